"""These modules draw the report's plots and write its page."""
