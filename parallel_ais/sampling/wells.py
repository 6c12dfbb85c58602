"""This module finds the wells that scouts see side by side, and the jumps that join them.

Walkers keep to the well in which they were seated if a ridge runs beside the way from A to B,
since the windows lift only the barrier across it. So scouts look inside each state and on the way
between them. Where a shift leads from one well into another, the walkers get it as a jump.
"""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import scipy

from parallel_ais.arrays import Array
from parallel_ais.sampling.annealing import CALLS_PER_SCOUT, FREE, Ground, Sightings, anneal
from parallel_ais.sampling.strings import lowest_pass

HOTTEST = 20.0
"""Scouts get up to this factor on the temperature. The hottest cross a ridge of 60 kT many times.
The coolest have the square root of the factor, and do not lose a narrow well among wide ones."""
_BETWEEN = 0.3, 0.5, 0.7
"""Scouts search these levels of the states' function. The barrier is seldom far from all three."""
_SCOUTS, _AT_HOME = 32, 4
"""Each level gets `_SCOUTS`. The first `_AT_HOME` stay cold, and mark the walkers' own well."""
MOST_CALLS = (3 + len(_BETWEEN)) * _SCOUTS * CALLS_PER_SCOUT
_RIDGE, _NODES = 3.0, 7
"""Two wells are apart if a straight line of `_NODES` points between them rises by over `_RIDGE` kT.
Walkers cross a lower ridge by themselves."""
_WORTH_A_JUMP, _WORTH_A_DOUBT, _BOTTOMLESS = 12.0, 5.0, 100.0
"""These are in kT from the walkers' own well. Wells up to the first height get a jump, and those up
to the second may matter if none reaches them. One as deep as the third shows a flawed potential."""
_WORTH_A_NAME = 2.0
"""A basin outside a state, and at most this many kT above it, would hold a tenth of its time."""
_OUTSIDE = 0.8
"""A basin has at least this share of its samples outside the states. A scout may stray into one."""
_MOST_WELLS, _MOST_SHIFTS = 5, 8
"""One level keeps at most `_MOST_WELLS`, and all levels together `_MOST_SHIFTS`. A walker tries one
shift at a time, so each further one slows all."""
_USEFUL = 3.0
"""Of up to 64 trials of a jump, so many must succeed in the easier direction."""
_SAME_SHIFT = 2.0
"""Two shifts count as one if their squared distance, in thermal widths, is at most this."""
_SURE, _LEAST_GAP, _MEMORY = 4.0, 0.1, 4
"""Two wells differ if a trait does by `_SURE` standard errors and `_LEAST_GAP` more. One sample in
`_MEMORY` is taken to be independent."""
_QUENCH = 200
"""The search for a well's floor may take about this many force calls."""
_Pair = tuple[Array, Array]


def _no_pairs() -> Array:
    return np.zeros((0, 2, 0))


@dataclass(frozen=True)
class Wells:
    """Pairs of wells are given by their centres, with shape (pairs, 2, d)."""

    shifts: Array = field(default_factory=lambda: np.zeros((0, 0)))
    joined: Array = field(default_factory=_no_pairs)
    """These pairs lie inside a state, and a jump joins them."""
    apart: Array = field(default_factory=_no_pairs)
    """No jump leads to the second well of these pairs, though it may matter and is no copy."""
    cut_off: Array = field(default_factory=_no_pairs)
    """Each pair is a state, and a deep basin behind higher passes than the way from A to B has.
    Neither training nor shots can tell for which state the time in that basin counts."""
    basins: Array = field(default_factory=lambda: np.zeros((0, 0)))
    """The centres of all basins outside the states, with shape (basins, d)."""
    excuse: str = ""
    """This says why there was no search, if one was due."""


@dataclass(frozen=True)
class _Well:
    centre: Array
    samples: Array
    """These positions in the well have the shape (d, n)."""
    energies: Array
    """Each sample has an energy here, in kT."""
    traits: Array
    """The traits are the mean energy and the log mean squared force, which no symmetry changes."""
    errors: Array

    def may_rival(self, lowest: "_Well") -> bool:
        """A softer well has more room, which can make up for its energy."""
        rise, stiffening = self.traits - lowest.traits
        return bool(rise < _WORTH_A_DOUBT + len(self.centre) / 2 * max(-stiffening, 0))


def _well_of(ground: Ground, seen: Sightings, scouts: Array) -> _Well:
    x = seen.x[:, :, scouts].transpose(0, 2, 1).reshape(-1, seen.x.shape[1])
    centre = x[0] + ground.problem.space.displacement(x[0], x).mean(0)
    energies, forces = seen.energies[:, scouts].ravel(), seen.forces[:, scouts].ravel() + 1e-300
    traits = np.array([energies.mean(), np.log(forces.mean())])
    errors = np.array([energies.std(), forces.std() / forces.mean()]) / np.sqrt(len(x) / _MEMORY)
    every = 1 + len(x) // (2 * _SCOUTS)
    return _Well(centre, x[::every].T, energies[::every], traits, errors)


def _wells_on(ground: Ground, seen: Sightings, level: float) -> list[_Well]:
    """Return a level's wells, with the cold scouts' first and then the lowest. Scouts share a well
    if no ridge lies between their mean positions. A well from which none finds its way into a state
    is a trap, and is left out."""
    means, heights = seen.x.mean(0), seen.energies.mean(0)
    is_sound = np.isfinite(heights) & (heights > heights[:_AT_HOME].mean() - _BOTTOMLESS)
    left, wells = np.flatnonzero((seen.levels == level) & is_sound), list[_Well]()
    left = np.concatenate([left[:1], left[1:][np.argsort(heights[left[1:]])]])
    while len(left) and len(wells) < _MOST_WELLS:
        first = 0
        if level == FREE and wells:
            # A scout that changed basins has its mean on the ridge, and would join both into one.
            first = int(ground.at(means.take(left, axis=1), np.array(level))[0].argmin())
        gaps = ground.problem.space.displacement(means[:, left[first]], means[:, left].T).T
        lines = means[:, left[[first]], None] + gaps[:, :, None] * np.linspace(0, 1, _NODES)
        along = ground.at(lines.reshape(len(means), -1), np.array(level))[0].reshape(-1, _NODES)
        is_near = along.max(1) <= along[:, [0, -1]].max(1) + _RIDGE
        is_near[first] = True
        if seen.drains[left[is_near]].any():
            wells.append(_well_of(ground, seen, left[is_near]))
        left = left[~is_near]
    return wells


def _is_useful(ground: Ground, level: float, one: _Well, other: _Well, shift: Array) -> bool:
    for well, way in ((one, shift), (other, -shift)):
        rises = ground.at(well.samples + way[:, None], np.array(level))[0] - well.energies
        if np.exp(-np.maximum(rises, 0)).sum() > _USEFUL:
            return True
    return False


def _floor(ground: Ground, level: float, well: _Well, widths: Array) -> float:
    def at(shift: Array) -> tuple[float, Array]:
        energy, slope, _ = ground.at((well.centre + widths * shift)[:, None], np.array(level))
        return energy[0], widths * slope[:, 0]

    options = {"maxfun": _QUENCH}
    return float(
        scipy.optimize.minimize(at, 0 * widths, jac=True, method="L-BFGS-B", options=options).fun
    )


def _are_copies(ground: Ground, level: float, one: _Well, other: _Well, widths: Array) -> bool:
    """Say whether two wells are copies, in which case either gives the same rate as both."""
    noise = _SURE * np.hypot(one.errors, other.errors)
    if np.any(np.abs(one.traits - other.traits) > noise + _LEAST_GAP):
        return False
    first, second = (_floor(ground, level, well, widths) for well in (one, other))
    return abs(first - second) < _LEAST_GAP


def _outside_the_states(ground: Ground, seen: Sightings) -> list[tuple[_Well, int]]:
    """Return the basins of the free scouts, each with the number of the state that is nearer.

    The samples decide, since the centre of a curved state's own samples may lie outside it."""
    basins = _wells_on(ground, seen, FREE)
    levels = (ground.at(basin.samples, np.array(FREE))[2] for basin in basins)
    return [
        (basin, round(s.mean()))
        for basin, s in zip(basins, levels, strict=True)
        if np.mean((s > 0) & (s < 1)) > _OUTSIDE
    ]


def _unnamed_basins(
    ground: Ground, basins: list[tuple[_Well, int]], in_states: list[list[_Well]], widths: Array,
    shifts: list[Array],
) -> tuple[list[_Pair], list[_Pair]]:  # fmt: skip
    """Find the deep basins outside both states, and pair each with the nearer state. Return those
    that walkers must visit, since the rates count the time spent there, and those that are cut off.

    A basin that surely drains into one state has that state's q, so no window lifts the pass
    between them, and a jump is added to `shifts`. Other basins get none, since walkers that jumped
    there would not teach the network their q."""
    weighty, cut_off = list[_Pair](), list[_Pair]()
    if not (basins and all(in_states)):
        return weighty, cut_off
    problem, centres = ground.problem, [wells[0].centre for wells in in_states]
    floors = np.array([min(_floor(ground, FREE, w, widths) for w in each) for each in in_states])
    between = functools.cache(lambda: lowest_pass(problem, centres[0], centres[1], widths))
    for basin, nearer in basins:
        floor = _floor(ground, FREE, basin, widths)
        if not (floor < floors + _WORTH_A_DOUBT).any():
            continue
        passes = np.array([lowest_pass(problem, basin.centre, c, widths) for c in centres])
        if passes.min() < floor + _RIDGE:
            continue
        if np.ptp(passes) > _WORTH_A_DOUBT:
            _join(ground, FREE, in_states[passes.argmin()][0], basin, widths, shifts)
        if (outweighs := floor < floors + _WORTH_A_NAME).any():
            pair = centres[nearer], basin.centre
            weighty += [pair] * bool(outweighs[passes < passes.min() + _RIDGE].any())
            cut_off += [pair] * bool(passes.min() > between() + _RIDGE)
    return weighty, cut_off


def _join(
    ground: Ground, level: float, one: _Well, other: _Well, widths: Array, shifts: list[Array]
) -> bool:
    """Return whether a jump joins two wells. Its shift is added, unless a like one is there."""
    space = ground.problem.space
    shift = space.displacement(one.centre, other.centre)
    if not _is_useful(ground, level, one, other, shift):
        return False
    gaps = (space.displacement(known, way * shift) for known in shifts for way in (1, -1))
    if all(np.sum((gap / widths) ** 2) > _SAME_SHIFT for gap in gaps):
        if len(shifts) == _MOST_SHIFTS:
            return False
        shifts.append(shift)
    return True


def _joined_pairs(
    ground: Ground, level: float, wells: list[_Well], widths: Array, shifts: list[Array]
) -> tuple[list[_Pair], Array]:
    """Return the pairs of a level's wells that jumps join, and a mask of those the first reaches.

    The shifts that this needs are added to `shifts`."""
    groups, joined = np.arange(len(wells)), []
    for (i, one), (j, other) in itertools.combinations(enumerate(wells), 2):
        if groups[i] != groups[j] and _join(ground, level, one, other, widths, shifts):
            groups[groups == groups[j]] = groups[i]
            joined.append((one.centre, other.centre))
    return joined, groups == groups[:1]


def _rivals(
    ground: Ground, level: float, wells: list[_Well], is_reached: Array, widths: Array
) -> Iterator[_Pair]:
    """Yield a pair for each well out of reach that may matter: the lowest within reach, then it."""
    for well in itertools.compress(wells, ~is_reached):
        lowest = min(itertools.compress(wells, is_reached), key=lambda each: each.traits[0])
        if well.may_rival(lowest) and not _are_copies(ground, level, lowest, well, widths):
            yield lowest.centre, well.centre


@np.errstate(all="ignore")
def find_wells(ground: Ground, widths: Array, heat: float, rng: np.random.Generator) -> Wells:
    """Send out scouts, up to `heat` times hotter than the problem. The widths[d] are thermal."""
    problem, d = ground.problem, len(widths)
    states = [0.0, 1.0][: len(problem.basins)]
    levels = np.repeat([*states, *_BETWEEN, *[FREE] * (not problem.b.absorbing)], _SCOUTS)
    sides = np.where(np.isin(levels, states), levels.astype(int), np.arange(len(levels)))
    starts = np.column_stack([state.start for state in problem.basins])[:, sides % len(states)]
    at_home = np.arange(len(levels)) % _SCOUTS < _AT_HOME
    heats = np.where(at_home, 1.0, heat ** rng.uniform(0.5, 1, len(levels)))
    seen = anneal(ground, starts, levels, heats, widths, rng)
    found = {level: _wells_on(ground, seen, level) for level in (*states, *_BETWEEN)}
    floors = {level: min((w.traits[0] for w in found[level]), default=-np.inf) for level in found}
    top = max(_BETWEEN, key=floors.__getitem__)
    shifts, joined, apart = list[Array](), list[_Pair](), list[_Pair]()
    for level in sorted(found, key=lambda level: (level not in states, level != top)):
        wells = [w for w in found[level] if w.traits[0] < found[level][0].traits[0] + _WORTH_A_JUMP]
        linked, is_reached = _joined_pairs(ground, level, wells, widths, shifts)
        joined += linked if level in states else []
        if level in (*states, top):
            apart += _rivals(ground, level, wells, is_reached, widths)
    basins = _outside_the_states(ground, seen)
    weighty, cut_off = _unnamed_basins(ground, basins, [found[s] for s in states], widths, shifts)
    apart += weighty
    tables: list[Array] = [np.array(pairs).reshape(-1, 2, d) for pairs in (joined, apart, cut_off)]
    centres = np.reshape([basin.centre for basin, _ in basins], (-1, d))
    return Wells(np.reshape(shifts, (-1, d)), tables[0], tables[1], tables[2], centres)
