"""Renewing the Gauss-Newton metric. It is most of a step's cost, so all ranks share the work."""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.parallel.panels import Panels
from parallel_ais.parallel.world import World
from parallel_ais.training.objectives.base import Objective
from parallel_ais.training.optimisers import Memory

_PROBES_AT_ONCE = 64
_LARGEST_ENTRY = 1e15  # its square must fit in float32


@dataclass(frozen=True)
class Renewal:
    """What the root hands to every rank."""

    probes: Array
    anchors: Array
    stiffness: Array
    """Per anchor: the root of the cost of moving z there by 1."""
    means: Array
    seed: int
    share: float
    """Of the new rows in the running mean."""
    damping: float


def is_due(memory: Memory, size: int) -> bool:
    """A large metric is renewed less often."""
    count = memory.get("count", 0)
    interval = 2 if size < 1200 else 4 if count < 100 else 8
    return bool(count < 4 or count % interval == 0)


def _rows(objective: Objective, renewal: Renewal, part: int, parts: int) -> Array:
    if part == parts:
        rows = objective.model.pull_back_each(renewal.anchors, renewal.stiffness, None)
    else:
        probes, rng = renewal.probes[:, part::parts], np.random.default_rng([renewal.seed, part])
        rows = objective.metric_rows(probes, renewal.means, rng)
        rows *= np.sqrt(probes.shape[1] / renewal.probes.shape[1])
    return np.where(np.abs(rows) < _LARGEST_ENTRY, rows, 0.0).astype(np.float32)


def renew(world: World, objective: Objective, renewal: Renewal, memory: Memory | None) -> None:
    """Update the metric and its factor in the root's memory."""
    parts = -(-renewal.probes.shape[1] // _PROBES_AT_ONCE)
    with np.errstate(all="ignore"):
        mine = {
            part: _rows(objective, renewal, part, parts)
            for part in range(world.rank, parts + 1, world.size)
        }
    rows = {part: some for theirs in world.everyones(mine) for part, some in theirs.items()}
    columns = np.ascontiguousarray(np.concatenate([rows[part] for part in sorted(rows)]).T)
    size, metric, factor = len(columns), None, None
    if memory is not None:
        for name in () if "metric" in memory else ("metric", "factor"):
            memory[name] = np.zeros((size, size), np.float32)
        metric, factor = memory["metric"], memory["factor"]
    panels, damping = Panels(world, size, metric), renewal.damping
    panels.blend(columns, renewal.share)
    panels.collect(metric)
    while not panels.factorise(damping, factor):
        damping *= 4  # rounding has outweighed it
