"""A rank does its tasks in turn, or side by side if forces take a batch. Each has its own noise."""

import functools
from collections.abc import Callable, Mapping
from typing import TypeVar

from parallel_ais.movers.baoab_mover import BaoabMover
from parallel_ais.movers.contract import Mover

Task = TypeVar("Task")
Result = TypeVar("Result")
Kind = TypeVar("Kind", bound=Mover)


def do_all(
    mover: Kind, tasks: Mapping[int, Task], key_of: Callable[[int], int],
    work: Callable[[Kind, Task], Result],
) -> dict[int, Result]:  # fmt: skip
    """Tasks and results go by their numbers, from which `key_of` makes the keys of the noise."""

    def seeded(own: Kind, number: int) -> Result:
        own.seed(key_of(number))
        return work(own, tasks[number])

    if isinstance(mover, BaoabMover) and (gathered := mover.gathered_forces):
        works = [functools.partial(seeded, mover.twin(), number) for number in tasks]
        return dict(zip(tasks, gathered.side_by_side(works), strict=True))
    return {number: seeded(mover, number) for number in tasks}
