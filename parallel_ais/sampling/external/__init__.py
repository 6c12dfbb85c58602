"""Moves, shots and first paths for a system that an engine integrates."""
