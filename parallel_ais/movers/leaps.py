"""A window pushes a system once in each leap, which is a run of many steps without a look.

The push comes halfway through a step, where the leapfrog's velocities are the true ones. Its work
is then simply the kinetic energy that it adds, and no force is needed to know it.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from parallel_ais.arrays import Array
from parallel_ais.compiler.kernels import helper, kernel

_TOLERANCE, _MOST_SWEEPS = 1e-4, 200
"""Constraints are solved to this relative tolerance, in at most so many sweeps. Bonds to hydrogen
need a few sweeps, and rigid rings a hundred."""
_HARDEST = 6.0
"""A push adds at most this many thermal speeds. A harder one could only be refused, and might blow
the system up."""


class Pushed(NamedTuple):
    """A push can reach these atoms: the watched ones first, and then those tied to them."""

    atoms: Array
    per_mass: Array
    constrained: Array
    """Each rigid bond has a row, which holds two indices into `atoms`."""

    @classmethod
    def of(cls, watched: Array, per_mass: Array, constrained: Array) -> "Pushed":
        count = len(per_mass)
        ties = scipy.sparse.coo_array((np.ones(len(constrained)), constrained.T), (count, count))
        pieces = scipy.sparse.csgraph.connected_components(ties, directed=False)[1]
        is_reached = np.isin(pieces, pieces[watched])
        atoms = np.append(watched, np.setdiff1d(np.flatnonzero(is_reached), watched))
        places = np.zeros(count, np.int64)
        places[atoms] = np.arange(len(atoms))
        pairs = constrained[is_reached[constrained[:, 0]] & (per_mass[constrained].sum(1) > 0)]
        return cls(atoms, per_mass[atoms], places[pairs])


@helper
def _keep_the_constraints(change: Array, halfway: Array, pushed: Pushed) -> None:
    """Take out of these velocities whatever would stretch a rigid bond, as RATTLE does."""
    small = _TOLERANCE * np.abs(change).max()
    for _ in range(_MOST_SWEEPS):
        largest = 0.0
        for a, b in pushed.constrained:
            at_a, at_b, rate, square = halfway[pushed.atoms[a]], halfway[pushed.atoms[b]], 0.0, 0.0
            for axis in range(3):
                rate += (change[b, axis] - change[a, axis]) * (at_b[axis] - at_a[axis])
                square += (at_b[axis] - at_a[axis]) ** 2
            largest = max(largest, abs(rate) / math.sqrt(square))
            pull = rate / square / (pushed.per_mass[a] + pushed.per_mass[b])
            for axis in range(3):
                change[a, axis] += pull * pushed.per_mass[a] * (at_b[axis] - at_a[axis])
                change[b, axis] -= pull * pushed.per_mass[b] * (at_b[axis] - at_a[axis])
        if largest <= small:
            return


@helper
def _log_weight(level: float, edges: Array, values: Array) -> float:
    bin_ = np.searchsorted(edges[1:-1], level)
    slope = (values[bin_ + 1] - values[bin_]) / (edges[bin_ + 1] - edges[bin_])
    return float(values[bin_] + slope * (level - edges[bin_]))


@kernel
def push_halfway(
    positions: Array, velocities: Array, halfway: Array, level: float, slope: Array, edges: Array,
    values: Array, leap: int, time_step: float, kT: float, atoms: Array, per_mass: Array,
    constrained: Array,
) -> tuple[float, float]:  # fmt: skip
    """Change positions[atoms, 3] and velocities as if the window had pushed at `halfway`, where the
    coordinate has this level and slope[d]. Return the work in kT, and the coordinate's mean squared
    change in a step.

    The window's force is its mean over the way of one leap, so that a wall is felt in time."""
    pushed = Pushed(atoms, per_mass, constrained)  # Passing it whole from Python would be slow.
    change, inertia = np.zeros((len(pushed.atoms), 3)), 0.0
    for n in range(len(slope)):
        change[n // 3, n % 3] = pushed.per_mass[n // 3] * slope[n]
    _keep_the_constraints(change, halfway, pushed)
    for n in range(len(slope)):
        inertia += change[n // 3, n % 3] * slope[n]
    if not inertia > 0:
        return 0.0, 0.0
    speed = math.sqrt(kT * inertia)
    reach = leap * time_step * speed / 2
    rise = _log_weight(level + reach, edges, values) - _log_weight(level - reach, edges, values)
    impulse, work = min(max(rise, -_HARDEST), _HARDEST) * kT / speed, 0.0
    for place, atom in enumerate(pushed.atoms):
        for axis in range(3 if pushed.per_mass[place] > 0 else 0):
            gain = impulse * change[place, axis]
            work += gain * (velocities[atom, axis] + gain / 2) / pushed.per_mass[place]
            velocities[atom, axis] += gain
            positions[atom, axis] += gain * time_step / 2
    return work / kT, (speed * time_step) ** 2
