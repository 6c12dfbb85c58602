"""This module evens out work that arises on few ranks, as the gradient does around the barrier."""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.parallel.world import World


def even_owners(owners: Array, ranks: int) -> Array:
    """Return the rank that does each task, given the owners in rising order. The fewest move."""
    quota = -(-len(owners) // ranks)
    surplus = np.arange(len(owners)) - np.searchsorted(owners, owners) >= quota
    room = np.maximum(quota - np.bincount(owners, minlength=ranks), 0)
    workers = owners.copy()
    workers[surplus] = np.repeat(np.arange(ranks), room)[: surplus.sum()]
    return workers


def pass_on(
    world: World, tasks: Array, owners: Array, held: dict[int, Array], shape: tuple[int, ...]
) -> list[Array]:
    """Send surplus tasks' arrays away, out of `held`, and return those that this rank got."""
    sent, received = [], []
    for task, owner, worker in np.column_stack(
        [tasks, owners, even_owners(owners, world.size)]
    ).tolist():
        if owner == world.rank != worker:
            sent.append((worker, held.pop(task)))
        elif worker == world.rank != owner:
            received.append((owner, np.empty(shape)))
    world.post("reduction", sent, received)
    return [array for _, array in received]


def even_shares(world: World, count: int, laps: int = 1) -> dict[int, Array]:
    """Map each rank to the indices of our tasks that it gets, so that all get about as many.

    The ranks' tasks are cut into runs, and those are dealt out in so many laps. One lap keeps their
    order. More give each rank a mix, in case neighbouring tasks are alike in cost."""
    counts = world.everyones(count)
    numbers = sum(counts[: world.rank]) + np.arange(count)
    workers = numbers * (world.size * laps) // max(sum(counts), 1) % world.size
    return {rank: np.flatnonzero(workers == rank) for rank in np.unique(workers).tolist()}
