"""These modules evaluate a graph, by vectorised machine code, by numpy or by torch."""
