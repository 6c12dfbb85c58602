"""These modules study a stored run: the user's own measures, their free energies, and fits."""
