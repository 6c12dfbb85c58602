"""All ranks share the update of the Gauss-Newton metric, since it is most of a step's cost."""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.parallel.panels import Panels
from parallel_ais.parallel.world import World
from parallel_ais.training.objectives.base import Objective
from parallel_ais.training.optimisers import Memory

_POINTS_AT_ONCE = 64
"""A part of the work has so many points. That is fixed, so the bits do not depend on the ranks."""
LARGE = 1200
"""From so many weights on, a factorisation costs more than an iteration's sampling."""
_LARGEST_ENTRY = 1e15
"""Larger entries are set to 0, since an entry's square must fit in float32."""
_FIRST_STEPS, _EARLY_STEPS = 4, 100
"""The running mean is filled at each of the first steps, and changes fastest in the early ones."""
_INTERVAL, _EARLY_INTERVAL_IF_LARGE, _INTERVAL_IF_LARGE = 2, 4, 8
"""So many steps lie between updates. A stale metric slows the descent, but keeps the minimum."""
_DAMPING_RETRY = 4
"""The damping grows by this factor if rounding has outweighed it. The factor is large, since each
try costs a factorisation."""


@dataclass(frozen=True)
class MetricUpdate:
    """The root hands this to every rank."""

    points: Array
    """These are collocation points, with shape (d, n)."""
    anchors: Array
    """At these points, with shape (d, anchors), z is held because the loss does not hold it."""
    stiffness: Array
    """This is the root of the cost of moving z by 1 at each anchor."""
    means: Array
    seed: int
    share: float
    """The new rows get this share in the running mean."""
    damping: float


def is_due(memory: Memory, size: int) -> bool:
    """A large metric is updated less often."""
    count = memory.get("count", 0)
    if_large = _EARLY_INTERVAL_IF_LARGE if count < _EARLY_STEPS else _INTERVAL_IF_LARGE
    interval = _INTERVAL if size < LARGE else if_large
    return bool(count < _FIRST_STEPS or count % interval == 0)


def _rows(objective: Objective, update: MetricUpdate, part: int, parts: int) -> Array:
    if part == parts:
        rows = objective.model.pull_back_each(update.anchors, update.stiffness, None)
    else:
        points, rng = update.points[:, part::parts], np.random.default_rng([update.seed, part])
        rows = objective.metric_rows(points, update.means, rng)
        rows *= np.sqrt(points.shape[1] / update.points.shape[1])
    return np.where(np.abs(rows) < _LARGEST_ENTRY, rows, 0.0).astype(np.float32, order="C")


def _as_columns(world: World, mine: dict[int, Array], size: int) -> Array:
    """Return all ranks' rows as columns, in order. One part at a time keeps the memory low."""
    lengths = world.everyones({part: len(rows) for part, rows in mine.items()})
    parts = sorted(
        (part, count, rank) for rank, its in enumerate(lengths) for part, count in its.items()
    )
    columns, filled = np.empty((size, sum(count for _, count, _ in parts)), np.float32), 0
    for part, count, rank in parts:
        rows = mine.pop(part) if part in mine else np.empty((count, size), np.float32)
        world.share(rows, rank)
        columns[:, filled : filled + count] = rows.T
        filled += count
    return columns


def update_metric(world: World, objective: Objective, update: MetricUpdate, memory: Memory) -> None:
    """Update the metric and its factor in the root's memory."""
    parts = -(-update.points.shape[1] // _POINTS_AT_ONCE)
    with np.errstate(all="ignore"):
        mine = {
            part: _rows(objective, update, part, parts)
            for part in range(world.rank, parts + 1, world.size)
        }
    columns = _as_columns(world, mine, len(objective.model.get_weights()))
    size, metric, factor = len(columns), None, None
    if world.is_root:
        for name in () if "metric" in memory else ("metric", "factor"):
            memory[name] = np.zeros((size, size), np.float32)
        metric, factor = memory["metric"], memory["factor"]
    panels, damping = Panels(world, size, metric), update.damping
    panels.blend(columns, update.share)
    del columns
    panels.collect(metric)
    while not panels.factorise(damping, factor):
        damping *= _DAMPING_RETRY
