"""Evening out work that arises on a few ranks, as the gradient does around the barrier."""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.parallel.world import World


def even_owners(owners: Array, ranks: int) -> Array:
    """Who does each task, given who has it in rising order. As few as possible move."""
    quota = -(-len(owners) // ranks)
    surplus = np.arange(len(owners)) - np.searchsorted(owners, owners) >= quota
    room = np.maximum(quota - np.bincount(owners, minlength=ranks), 0)
    workers = owners.copy()
    workers[surplus] = np.repeat(np.arange(ranks), room)[: surplus.sum()]
    return workers


def pass_on(
    world: World, tasks: Array, owners: Array, held: dict[int, Array], shape: tuple[int, ...]
) -> list[Array]:
    """Send away surplus tasks' arrays, which leave `held`. Returns those that this rank got."""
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
