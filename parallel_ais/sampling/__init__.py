"""This package holds the windows, moves, swaps and shots, and the searches that precede them."""
