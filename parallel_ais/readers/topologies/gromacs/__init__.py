"""These modules read GROMACS topologies as grompp does by default. Start with `system.py`."""
