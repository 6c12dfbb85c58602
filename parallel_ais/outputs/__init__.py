"""These modules make what a run gives back: results, the report, exports and trajectories."""
