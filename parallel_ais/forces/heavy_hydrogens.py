"""Masses under which OpenMM's walkers can take a longer step.

The Boltzmann density of the positions does not depend on the masses. Hydrogens set the fastest
motions, so making them heavier at the cost of their partners lets the step be doubled (Hopkins et
al., J. Chem. Theory Comput. 11, 1864, 2015). Shots keep the true masses.
"""

import copy
from typing import Any

import numpy as np

from parallel_ais.arrays import Array

LONGER_BY = 2.0
_HEAVY, _LIGHT = 3.024, 1.5
"""In dalton. A hydrogen that is not light has been made heavier already."""


def light_hydrogens(masses: Array, bonds: Array) -> Array:
    """Rows of a hydrogen and the partner that can spare the mass. There are none unless every light
    atom has one, since a single one that is left would limit the step as before."""
    is_light = (masses > 0) & (masses < _LIGHT)
    pairs = np.vstack([bonds, bonds[:, ::-1]]).reshape(-1, 2)
    pairs = pairs[is_light[pairs[:, 0]] & (masses[pairs[:, 1]] > _HEAVY)]
    pairs = pairs[np.unique(pairs[:, 0], return_index=True)[1]]
    is_enough = _shifted(masses, pairs)[pairs[:, 1]] > _HEAVY
    return pairs if len(pairs) == is_light.sum() and is_enough.all() else pairs[:0]


def _shifted(masses: Array, pairs: Array) -> Array:
    hydrogens, partners = pairs.T
    shifted = masses - np.bincount(partners, _HEAVY - masses[hydrogens], len(masses))
    shifted[hydrogens] = _HEAVY
    return np.asarray(shifted)


def with_heavy_hydrogens(system: Any, masses: Array, pairs: Array) -> Any:
    """A copy of an OpenMM system that has these masses. The pairs are its `light_hydrogens`."""
    system, shifted = copy.deepcopy(system), _shifted(masses, pairs)
    for atom in np.unique(pairs).tolist():
        system.setParticleMass(atom, shifted[atom])
    return system
