"""These modules hold what differs between the kinds of force, apart from moving the walkers."""
