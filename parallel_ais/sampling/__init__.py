"""Windows, random streams, compiled moves and the swap rule."""
