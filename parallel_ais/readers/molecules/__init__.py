"""These modules read structures and trajectories, and match their atoms with a system's."""
