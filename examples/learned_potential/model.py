"""CHGNet (Deng et al., Nat. Mach. Intell. 5, 1031, 2023), as a function of a batch and as an ASE
calculator. `pip install chgnet` brings its weights, and it takes a GPU if there is one."""

import numpy as np
from chgnet.model import CHGNet, CHGNetCalculator
from pymatgen.core import Structure

EV, NM = 96.485332, 10.0  # in kJ/mol, and in angstroms
model = CHGNet.load(verbose=False)


def forces(positions, cells, numbers):
    crystals = [
        Structure(NM * cell, numbers, NM * x, coords_are_cartesian=True)
        for x, cell in zip(positions, cells, strict=True)
    ]
    found = model.predict_structure(crystals, task="ef", batch_size=len(crystals))
    found = found if len(crystals) > 1 else [found]
    energies = len(numbers) * np.array(
        [each["e"] for each in found], float
    )  # it gives them per atom
    return EV * energies, EV * NM * np.array([each["f"] for each in found], float)


def calculator():
    return CHGNetCalculator(model)
