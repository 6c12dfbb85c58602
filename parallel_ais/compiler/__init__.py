"""This package turns mathematics into vectorised machine code that the numba kernels call."""
