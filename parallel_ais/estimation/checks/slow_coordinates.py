"""This check looks for a coordinate that the states do not name and that is too slow for the run.

Its figure is a description, or None if there is no such coordinate. It has `mixing`, from 0 to 1,
the `names` of the quantities that tell the sides apart, their `values` on each side, and a
configuration from each of the two `sides`.
"""

from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation.checks.check import LONGER, Figures, Finding
from parallel_ais.estimation.slow_motions import UNMIXED, mixing_of, slow_motions
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.observables import Observables, observables
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.states import contains
from parallel_ais.sampling.wells import Wells

SLOW, AVERAGED, UNTURNED = "slow_coordinate", "averaged_wells", "unturned_bonds"
"""These name the figures. SLOW is also the warning's code, and UNTURNED holds a list of names."""
Description = dict[str, Any]
_FROZEN = 0.05
"""If the mixing is above this, a run of five times the length would pass."""
_NAMED, _TELLING = 2, 0.6
"""At most _NAMED quantities are named. Each tells the sides apart _TELLING times as well as the
best one, or better."""
_NEAR, _VISITED = 0.25, 0.01
"""A frame is at a well if it lies within _NEAR of the way to the other. A well or a rotamer counts
as visited if it holds the share _VISITED of the frames."""
_ONE_ROTAMER = 1.0
"""A rotamer reaches so many radians from a dihedral's mean. The next lies twice as far away."""
_MOST_VALUES = 400_000
"""About so many coordinates of the snapshots are used. More would outlast the sampling."""


def _described(seen: Observables, sides: list[Array], spreads: Array, mixing: float) -> Description:
    """Describe two sides, each x[d, n]. `spreads` are the embedded values' widths within a side."""
    embedded, owners = zip(*map(seen.embedded, sides), strict=True)
    means = [each.mean(1) for each in embedded]
    squares = (np.bincount(owners[0], each**2) for each in (means[0] - means[1], spreads))
    gaps = np.sqrt(next(squares) / (next(squares) + 1e-300))
    named = np.flatnonzero(gaps >= _TELLING * gaps.max())
    named = named[named < seen.telling] if named.min() < seen.telling else named
    named = named[np.argsort(-gaps[named])[:_NAMED]]
    rows = np.isin(owners[0], named)
    typical = [
        side[:, np.argmin(np.linalg.norm((each.T - mean)[:, rows], axis=1))]
        for side, each, mean in zip(sides, embedded, means, strict=True)
    ]
    return {
        "mixing": mixing,
        "names": [seen.names[number] for number in named],
        "values": seen.values(np.column_stack(typical))[named].tolist(),
        "sides": [each.tolist() for each in typical],
    }


def _is_at_each(problem: Problem, pair: Array, x: Array, spreads: Array) -> Array:
    """Tell which frames x[d, n] lie at each well of pair[2, d], along the line through both.

    The result has shape (2, n)."""
    gap = problem.space.displacement(*pair) / spreads
    along = [problem.space.displacement(c, x.T) / spreads @ gap / (gap @ gap) for c in pair]
    return np.asarray(np.abs(along) < _NEAR)


def _unturned_bonds(seen: Observables, values: Array, owners: Array) -> list[str]:
    """Name the dihedrals that keep to one rotamer in a molecule's embedded frames."""
    names = []
    for number in range(seen.telling):
        arrows = [1, 1j] @ values[owners == number]
        if np.mean(np.abs(np.angle(arrows / arrows.mean())) > _ONE_ROTAMER) < _VISITED:
            names.append(seen.names[number].removesuffix(" in degrees"))
    return names


def _slowest_motion(
    seen: Observables, x: Array, values: Array, shape: tuple[int, ...]
) -> Description | None:
    """`values` embed the frames x[d, n], whose `shape` is (times, windows, walkers)."""
    if not (motion := next(slow_motions(values.T.reshape(*shape, -1)), None)):
        return None
    sides = motion.is_beyond.ravel(), ~motion.is_beyond.ravel()
    spreads = np.hypot(*(values[:, side].std(1) for side in sides))
    return _described(seen, [x[:, side] for side in sides], spreads, motion.mixing)


def _of_the_scouts_wells(
    problem: Problem, seen: Observables, snapshots: Array, wells: Wells, widths: Array
) -> Figures:
    """Describe the first two wells that the walkers have not mixed between, and the first two that
    they have."""
    x, averaged = snapshots.reshape(-1, problem.dimension).T, None

    def described(pair: Array, mixing: float = 0.0) -> Description:
        """A thermal cloud around the first well shows how much each quantity varies anyway."""
        shakes = widths[:, None] * np.hstack([np.eye(len(x)), -np.eye(len(x))])
        sides = [problem.space.fold(centre[:, None]) for centre in pair]
        spreads = seen.embedded(problem.space.fold(sides[0] + shakes))[0].std(1)
        return _described(seen, sides, spreads, mixing)

    for pair in wells.cut_off:
        if _is_at_each(problem, pair, x, widths)[1].any():
            return {SLOW: described(pair)}
    for number, pair in enumerate([*wells.apart, *wells.joined]):
        is_there = _is_at_each(problem, pair, x, widths).reshape(2, *snapshots.shape[:3])
        is_joined, shares = number >= len(wells.apart), is_there.mean((1, 2, 3))
        if not (is_joined or shares[1]):
            return {SLOW: described(pair), AVERAGED: averaged}
        is_in_a_state = any(contains(s.region, pair[1, :, None])[0] for s in problem.basins)
        if not (is_in_a_state and shares.min() > _VISITED):
            continue
        # Wells inside a state are known to matter, however they fill the windows.
        if (mixing := mixing_of(is_there[1])) < UNMIXED:
            return {SLOW: described(pair, mixing), AVERAGED: averaged}
        averaged = averaged or described(pair)
    return {AVERAGED: averaged}


@np.errstate(all="ignore")
def figures(problem: Problem, snapshots: Array, wells: Wells, widths: Array) -> Figures:
    """`snapshots` has shape (times, windows, walkers, d), and widths[d] are the thermal widths."""
    found: Figures = {SLOW: None, AVERAGED: None, UNTURNED: []}
    if not snapshots.size:
        return found
    fewer = snapshots[:, :, : max(_MOST_VALUES // snapshots[:, :, 0].size, 1)]
    x, seen = np.ascontiguousarray(fewer.reshape(-1, problem.dimension).T), observables(problem)
    values, owners = seen.embedded(x)
    if isinstance(problem, Molecule):
        found[UNTURNED] = _unturned_bonds(seen, values, owners)
    if motion := _slowest_motion(seen, x, values, fewer.shape[:3]):
        return found | {SLOW: motion}
    return found | _of_the_scouts_wells(problem, seen, snapshots, wells, widths)


def in_words(described: Description) -> str:
    pairs = zip(described["names"], described["values"], strict=True)
    return ", and ".join(f"{name} is near {a:.3g} or near {b:.3g}" for name, (a, b) in pairs)


def findings(figures: Figures) -> list[Finding]:
    if not (slow := figures.get(SLOW)):
        return []
    is_curable = slow["mixing"] > _FROZEN
    message = (
        f"A coordinate that the states do not name is slow: {in_words(slow)}. The run has seen too "
        "few passages between these two sides, so the rates may be far off. slow_sides.csv in the "
        "run folder has a configuration from each. Make the sides separate states, or narrow the "
        "conditions to one of them."
    )
    return [
        Finding(
            SLOW, f"{message} {LONGER} to wait for them." if is_curable else message, is_curable
        )
    ]
