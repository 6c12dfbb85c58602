"""Weights, rates, error bars, diagnostics and shooting."""
