"""This package holds what is solved: space, potential, dynamics, states and built-in problems."""
