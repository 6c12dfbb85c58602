"""What is solved: potential, states, formulas, built-ins."""
