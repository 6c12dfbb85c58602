"""Shots are trajectories of the true dynamics, which run until they arrive in a state."""
