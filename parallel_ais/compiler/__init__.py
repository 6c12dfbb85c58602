"""Turns mathematics into vectorised machine code that the numba kernels call."""
