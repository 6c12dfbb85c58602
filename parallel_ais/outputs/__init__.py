"""What a run gives back: results, the report, exports and trajectories."""
