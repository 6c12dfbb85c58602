"""Problems with a [molecule] section. Lengths are in nm, energies in kJ/mol and times in ps."""
