"""These modules turn other programs' topologies into OpenMM Systems. What could change the physics
is honoured, or refused by its name."""
