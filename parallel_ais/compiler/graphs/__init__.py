"""Expression graphs: their derivatives, and their simplification."""
