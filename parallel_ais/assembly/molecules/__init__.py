"""These modules build a [molecule]. Lengths are in nm, energies in kJ/mol and times in ps."""
