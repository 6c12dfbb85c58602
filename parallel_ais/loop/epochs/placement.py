"""These rules place and shape the windows, and give each of them its walkers.

A length u is laid along the coordinate, and window l is exp(F - (u - l)^2 / (2 sigma^2)), with F
the free energy along u as far as it is known. So each walker fills a bell curve in u, however the
landscape slopes or bends and whatever the coordinate's own scale is.
"""

import math

import numpy as np
import scipy
from scipy.special import expit, logsumexp

from parallel_ais.arrays import Array
from parallel_ais.definition.settings import Settings
from parallel_ais.estimation.crossings import Landed
from parallel_ais.loop.epochs.landscape import Landscape
from parallel_ais.models.coordinate import Barrier
from parallel_ais.movers.contract import LEVEL, Workload
from parallel_ais.parallel.seats import Seat
from parallel_ais.problems.progress import PROGRESS_RANGE
from parallel_ais.sampling.ladder import BINS_PER_SPAN, OUTER_SPANS, Ladder

_RISE, _LOGITS, _ON_LEVEL_GROUND = 4.0, 2.5, 5.0
"""A window spans at most the first in kT and the second in logit q, and flat ground gets the third
number of windows. Wider ones would hold walkers too loosely where the free energy is wrong."""
_NARROWEST = 4.0
"""A window spans at least this many steps of free flight, or it is too stiff for the time step."""
_WIDTH_TIMES_SHARPNESS = 2.0
"""sigma is this number over windows.sharpness. By default, about two swaps in five then succeed."""
_STEEPEST, _REACH = 3.0, 0.6
"""Both are distances in u. Beyond the first a window's pull grows no more, so it hurls no walker.
The second leads from a closed ladder's last window to its wall, or to a nearby ceiling."""
_WALL_WIDTH = 1.2
"""The wall is this many steps of free flight wide, which is as hard as the time step allows."""
_SMOOTHING = BINS_PER_SPAN / 6
"""The known free energy is smoothed over this many bins, since it is noisy on finer scales."""
_CROSSINGS, _STEPS = 3.0, (20, 200)
"""Between two swaps a walker could fly across its window this often, within this range of steps."""
_POINTS = 96
"""The density of windows is worked out at this many levels, which is about ten to a window."""
_PRIOR_PAIRS = 100
"""Once a window has this many pairs, they count as much as the shape of the barrier."""


def place(
    landscape: Landscape, barrier: Barrier, is_closed: bool, settings: Settings,
    wall_depth: float = math.inf,
) -> Ladder:  # fmt: skip
    """Lay windows from the floor of A to that of B, or only to the barrier if `is_closed`.

    The ceiling then lies `wall_depth` widths into the wall, or on the rim of B. An engine's pushes
    are not exact at a wall, so its wall stays well behind the barrier."""
    low = landscape.lowest(PROGRESS_RANGE[0], 0.0)
    high = barrier.centre if is_closed else landscape.lowest(1.0, PROGRESS_RANGE[1])
    ground = landscape.at(np.linspace(low, high, _POINTS))
    levels, q = ground.levels, expit(barrier.logit(ground.levels))
    flight = scipy.integrate.cumulative_trapezoid(1 / ground.speed, levels, initial=0)
    demands = (
        np.gradient(ground.free_energy, levels) / _RISE,
        4 * q * (1 - q) * barrier.steepness / _LOGITS,
        _ON_LEVEL_GROUND / ground.speed / flight[-1],
    )
    density = np.minimum(np.linalg.norm(demands, axis=0), 1 / (_NARROWEST * ground.speed))
    density = scipy.ndimage.gaussian_filter1d(density, _POINTS / 24, mode="nearest")
    length = scipy.integrate.cumulative_trapezoid(density, levels, initial=0)
    count = settings.windows.count or 1 + max(round(length[-1]), 1 if is_closed else 2)
    gaps = max(count - 1, 1)
    u = np.arange((count + 2 * OUTER_SPANS) * BINS_PER_SPAN + 1) / BINS_PER_SPAN - OUTER_SPANS - 0.5
    edges = _levels_at(u * length[-1] / gaps, length, levels, density)
    energy = landscape.at(edges).free_energy - np.log(np.gradient(edges))
    table = _table(u, energy, count, is_closed, settings.windows.sharpness)
    ceiling = math.inf
    if is_closed:
        width = _WALL_WIDTH * ground.speed[-1]
        reach = float(np.interp(count - 1 + _REACH, u, edges))
        wall = min(reach, max(1 - 2 * width, high))
        if wall_depth < math.inf:  # a fall into B would fill all the room up to a hard ceiling
            reach = min(reach, high + _LOGITS / barrier.steepness, max(1 - width / 2, high))
            wall = reach - wall_depth * width
        table -= _bounded_square(np.maximum(edges - wall, 0) / width) / 2
        ceiling = edges[edges > wall + wall_depth * width].min(initial=1.0)
    edges, table = _to_the_ends(edges, table)
    logs = logsumexp(table - energy, axis=1)
    steps = settings.sampling.leapfrog_steps or np.clip(_CROSSINGS * flight[-1] / gaps, *_STEPS)
    return Ladder(edges, table, logs - logs.max(), float(ceiling), int(steps))


def _levels_at(wanted: Array, length: Array, levels: Array, density: Array) -> Array:
    """Turn lengths into levels. Beyond both ends the density of windows stays what it is there."""
    before, beyond = np.minimum(wanted, 0), np.maximum(wanted - length[-1], 0)
    return np.asarray(
        np.interp(wanted, length, levels) + before / density[0] + beyond / density[-1]
    )


def _table(u: Array, energy: Array, count: int, is_closed: bool, sharpness: float) -> Array:
    """Return log W, with shape (windows, edges).

    The outer windows are open towards their basins, and leave those as they are. Behind a wall, any
    known fall into B is undone too, or it would pull walkers through."""
    last = count - 1 + _REACH if is_closed else count - 1
    energy = scipy.ndimage.gaussian_filter1d(energy, _SMOOTHING, mode="nearest")
    lifted = np.interp(np.clip(u, 0, last), u, energy)
    if is_closed:
        lifted[u > last] = np.minimum.accumulate(np.minimum(lifted, energy)[u > last])
    away = u - np.arange(count)[:, None]
    away[0] = np.maximum(away[0], 0)
    if not is_closed:
        away[-1] = np.minimum(away[-1], 0)
    table = lifted - _bounded_square(away) * (sharpness / _WIDTH_TIMES_SHARPNESS) ** 2 / 2
    return np.asarray(table - table.max(axis=1, keepdims=True))


def _bounded_square(distance: Array) -> Array:
    beyond = np.maximum(np.abs(distance) - _STEEPEST, 0)
    return np.asarray(distance**2 - beyond**2)


def _to_the_ends(edges: Array, table: Array) -> tuple[Array, Array]:
    """The outermost spans are stretched over the rest of the range, with their slopes unchanged."""
    edges, table, n = edges.copy(), table.copy(), BINS_PER_SPAN
    for part, inner, outer, end in ((np.s_[: n + 1], n, 0, -1), (np.s_[-n - 1 :], -n - 1, -1, 1)):
        reach = PROGRESS_RANGE[end > 0] - edges[inner]
        stretch = max(reach / (edges[outer] - edges[inner]), 1.0)
        edges[part] = edges[inner] + stretch * (edges[part] - edges[inner])
        table[:, part] = table[:, [inner]] + stretch * (table[:, part] - table[:, [inner]])
    return edges, table


def _nearest(walkers: Array, level: float, ceiling: float) -> Array:
    levels = walkers[:, LEVEL]
    return np.asarray(walkers[np.lexsort([np.abs(levels - level), levels > ceiling])[0]])


def seated(ladder: Ladder, sources: list[Array], workload: Workload) -> list[Seat]:
    """Each place gets the nearest row of one source. Neighbouring windows take different sources,
    so that if those have found different exits, the swaps can let the better one win."""
    seats = []
    for window, centre in enumerate(ladder.centres):
        nearest = np.array([_nearest(rows, centre, ladder.ceiling) for rows in sources])
        walkers = nearest[(window + np.arange(workload.walkers)) % len(sources)]
        walkers = np.tile(np.hsplit(walkers, workload.copies)[0], workload.copies)
        seats += [
            Seat(block, np.zeros(len(block)), np.full(len(block), -np.inf))
            for block in np.split(walkers, workload.seats)
        ]
    return seats


def seat_on_the_barrier(
    seats: list[Seat], walkers: Array, ladder: Ladder, barrier: Barrier
) -> None:
    """Put these walkers in place of those of the window nearest the barrier. One that now lies
    beyond the ceiling can only move down, and so climbs its pass from the far side."""
    per_window = len(seats) // ladder.count
    first = per_window * int(np.argmin(np.abs(ladder.centres - barrier.centre)))
    for seat, block in zip(seats[first:], np.split(walkers, per_window), strict=False):
        seat.walkers = np.where(block[:, [LEVEL]] < 1, block, seat.walkers)


def shares_of_shots(ladder: Ladder, barrier: Barrier, pairs: Landed, is_searching: bool) -> Array:
    """Return each window's share of new pairs, given those that have landed on this ladder.

    Pairs should be reactive most often where half of all shots end in B. But on a poor coordinate
    those may be a mixture of pairs that are all decided, so the pairs have the last word. While
    the search for the best place goes on, half of them are spread over all inner windows."""
    logits = np.abs(barrier.logit(ladder.centres))
    odds = np.exp(logits.min() - logits) / (1 + np.exp(-logits)) ** 2
    tried, reactive = (np.bincount(pairs.window, w, ladder.count) for w in (None, pairs.in_b == 1))
    odds *= (reactive.sum() + 1) / (tried @ odds + 1)
    odds = (reactive + _PRIOR_PAIRS * odds) / (tried + _PRIOR_PAIRS)
    odds *= odds > odds.max() / 2
    between = (ladder.centres > 0) & (ladder.centres < 1) & is_searching
    odds = odds / odds.sum() + between / max(between.sum(), 1)
    return np.asarray(odds / odds.sum())
