"""The root has the tasks, and all ranks share the work."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from parallel_ais.parallel.world import World

Task = TypeVar("Task")
Result = TypeVar("Result")


def deal(costs: Sequence[float], ranks: int) -> list[list[int]]:
    """Return each rank's tasks. The costliest go first, each to the rank with the least so far."""
    hands: list[list[int]] = [[] for _ in range(ranks)]
    loads = np.zeros(ranks)
    for task in np.argsort(-np.array(costs), kind="stable").tolist():
        rank = ranks - 1 - int(np.argmin(loads[::-1]))  # on a tie, spare the root
        hands[rank].append(task)
        loads[rank] += costs[task]
    return hands


def share_out(
    world: World, tasks: Sequence[Task] | None, work: Callable[[Task], Result],
    cost: Callable[[Task], float],
) -> list[Result]:  # fmt: skip
    """Do the root's tasks on all ranks. The root gets the results in order, and others get none."""
    return share_out_hands(world, tasks, lambda hand: {n: work(hand[n]) for n in hand}, cost)


def share_out_hands(
    world: World, tasks: Sequence[Task] | None,
    work: Callable[[dict[int, Task]], dict[int, Result]], cost: Callable[[Task], float],
) -> list[Result]:  # fmt: skip
    """Do as `share_out`, but give `work` all of a rank's tasks at once, by their numbers."""
    hands = None
    if world.is_root and tasks is not None:
        dealt = deal([cost(task) for task in tasks], world.size)
        hands = [{number: tasks[number] for number in hand} for hand in dealt]
    done = dict(world.gather(list(work(world.scatter(hands)).items())))
    return [done[number] for number in range(len(done))]
