"""This package takes forces from other programs, and steps a system under them."""
