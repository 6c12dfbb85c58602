"""Checks of a problem before any long work."""
