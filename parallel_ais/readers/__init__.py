"""These modules read users' text, tables, Python objects, structures and trajectories as data."""
