"""Molecules are as OpenMM describes them. Lengths are in nm, energies in kJ/mol and times in ps."""
