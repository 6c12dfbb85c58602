"""Any ASE calculator will do. This one is small enough to be written as a formula too."""

import numpy as np
from ase.calculators.calculator import Calculator


class Trimer(Calculator):
    """Two springs, and a third bond that is 3 or 4.6 angstrom long. Energies are in eV."""

    implemented_properties = ("energy", "forces")

    def calculate(self, atoms=None, properties=None, system_changes=None):
        super().calculate(atoms, properties, system_changes)
        gaps = atoms.positions - atoms.positions[[1, 2, 0]]
        r = np.linalg.norm(gaps, axis=1)
        t = (r[2] - 3.8) / 0.8
        energy = 0.5 * np.sum((r[:2] - 3) ** 2) + 0.15 * (t * t - 1) ** 2
        pulls = gaps * (np.append(r[:2] - 3, 0.75 * t * (t * t - 1)) / r)[:, None]
        self.results = {"energy": energy, "forces": pulls[[2, 0, 1]] - pulls}
