"""What a run does differently for each kind of force, apart from moving its walkers."""
