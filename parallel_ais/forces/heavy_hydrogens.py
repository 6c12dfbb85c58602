"""OpenMM's walkers can take a longer step if their hydrogens are heavier.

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
"""Hydrogens get the mass _HEAVY, in daltons. One above _LIGHT has been made heavier already."""


def light_hydrogens(masses: Array, bonds: Array) -> Array:
    """Return rows of a hydrogen and the partner that can spare the mass. There are none unless
    every light atom has one, since a single one that is left would limit the step as before."""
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
    """Copy an OpenMM system with these `masses`, and make its `light_hydrogens`, `pairs`, heavy."""
    system, shifted = copy.deepcopy(system), _shifted(masses, pairs)
    for atom in np.unique(pairs).tolist():
        system.setParticleMass(atom, shifted[atom])
    return system
