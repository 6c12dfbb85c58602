"""These modules make the text of `check`, and the short form with which a run begins."""
