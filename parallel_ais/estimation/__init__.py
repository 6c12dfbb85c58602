"""Weights, rates, error bars and diagnostics."""
