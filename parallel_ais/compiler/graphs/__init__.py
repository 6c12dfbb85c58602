"""These modules build expression graphs, differentiate them and simplify them."""
