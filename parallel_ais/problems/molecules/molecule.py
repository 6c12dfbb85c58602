"""A molecule: a problem whose coordinates are atoms with names and bonds."""

from dataclasses import dataclass
from typing import Any

from parallel_ais.problems.molecules.descriptors import Descriptors
from parallel_ais.problems.problem import Problem


@dataclass(frozen=True, kw_only=True)
class Molecule(Problem):
    descriptors: Descriptors
    topology: Any
    """OpenMM's."""
