"""Users' own engines import this class from here, so it must stay in this module."""

from typing import Any

import numpy as np
from ase import units

from parallel_ais.forces.baoab import Baoab
from parallel_ais.forces.baoab_engine import BaoabEngine
from parallel_ais.forces.calculator import CalculatorForces
from parallel_ais.forces.engine import GAS_CONSTANT
from parallel_ais.forces.workspace import Workspace


class AseEngine(BaoabEngine):
    def __init__(self, atoms: Any, calculator: Any, temperature: float, time_step: float) -> None:
        """`atoms` gives the elements, masses and cell, and no atom is fixed. Units are K and ps."""
        forces = CalculatorForces(atoms, lambda: calculator, Workspace())
        free, kT = np.zeros((len(atoms), 3), bool), GAS_CONSTANT * temperature
        box = atoms.cell.array / units.nm if atoms.pbc.any() else None
        super().__init__(Baoab(forces, atoms.get_masses(), free, kT, time_step), box)
