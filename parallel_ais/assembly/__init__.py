"""These modules build a `Problem` from a `Definition`, and check that it is sound."""
