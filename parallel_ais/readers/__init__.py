"""Users' files as data: text, tables, Python objects, structures and trajectories."""
