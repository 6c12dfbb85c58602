"""This module turns a walker about single bonds, where every energy costs a force call.

Two routes over a barrier often differ in two dihedrals at once, and a window allows only a small
part of all turns. The window's weight costs no force call. So many turned copies are weighed first,
and energies are spent only on those that it favours.

The angles are uniform, so the walker itself is one more copy like the others. Metropolis steps
among them are therefore exact, as in Neal's ensemble methods (arXiv:1101.0387).
"""

import math
from collections.abc import Callable

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.kernels import kernel
from parallel_ais.movers.jumps import Jumps, turn

_COPIES = 128
"""This many turned copies are weighed. With two bonds they lie about 30 degrees apart, which is the
width of a rotamer's well."""


@kernel
def _turn_each(x: Array, bond: Array, turned: Array, angles: Array) -> None:
    for i in range(len(angles)):
        turn(x, i, bond, turned, angles[i])


def turned_copies(positions: Array, jumps: Jumps, chance: np.random.Generator) -> Array:
    """Return turned copies[copies, atoms, 3] of positions[atoms, 3]. The first is unchanged.

    All are turned about one bond, or about two that meet in an atom."""
    first = chance.integers(len(jumps.bonds))
    second = chance.choice(np.flatnonzero(np.isin(jumps.bonds, jumps.bonds[first]).any(1)))
    x = np.tile(np.reshape(positions, (-1, 1)).astype(np.float64), _COPIES)
    for bond in sorted({first, second}):
        angles = np.append(0.0, chance.uniform(0, 2 * math.pi, _COPIES - 1))
        _turn_each(x, jumps.bonds[bond], jumps.turned[bond], angles)
    return np.asarray(x.T.reshape(_COPIES, -1, 3))


def chosen_copy(
    log_weights: Array, energy: Callable[[int], float], trials: int, chance: np.random.Generator
) -> int:
    """Return the copy to which so many Metropolis steps lead from copy 0. Each draws a copy by its
    weight in the window, and accepts it by its energy in kT, which is asked for only once."""
    odds, now = np.exp(log_weights - log_weights.max()), 0
    drawn = chance.choice(len(odds), trials, p=odds / odds.sum()).tolist()
    energies = {copy: energy(copy) for copy in sorted({0, *drawn})} if any(drawn) else {0: 0.0}
    for copy, allowed in zip(drawn, chance.exponential(size=trials), strict=True):
        if energies[copy] - energies[now] < allowed:
            now = copy
    return now
