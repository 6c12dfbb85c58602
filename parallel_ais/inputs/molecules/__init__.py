"""Molecules, read through OpenMM. Lengths are in nm, energies in kJ/mol and times in ps."""

from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

from parallel_ais.errors import InputError
from parallel_ais.problems.problem import Problem


def build_molecule(definition: Mapping[str, Any], *, with_potential: bool = True) -> Problem:
    if find_spec("openmm") is None:
        raise InputError("Molecules need OpenMM. Install the package's `molecules` extra.")
    from parallel_ais.inputs.molecules.builder import assemble

    return assemble(definition, with_potential)
