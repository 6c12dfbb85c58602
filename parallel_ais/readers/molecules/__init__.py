"""Structures and trajectories, and how their atoms match a system's."""
