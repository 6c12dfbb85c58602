"""What evaluates a graph: vectorised machine code, numpy or torch."""
