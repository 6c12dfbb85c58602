"""This package parses formulas and conditions as mathematics."""
