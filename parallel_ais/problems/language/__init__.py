"""Formulas and conditions, parsed as mathematics."""
