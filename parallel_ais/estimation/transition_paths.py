"""Transition paths are reactive pairs of shots, joined and thinned."""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array


@dataclass(frozen=True)
class TransitionPath:
    """A path leads from one state or basin to a later one. Reversed, it leads the way back."""

    x: Array
    """These are the coordinates, with shape (frames, d)."""
    time: Array
    """This is the time of each frame since the first, in the problem's unit of time."""
    q: Array
    """This is the network's committor at each frame."""
    weight: float
    """The weight is in proportion to the flux that the path stands for."""
    ends: tuple[int, int]
    """These number its two ends: 0 is A, then come any basins that stop shots, and last B."""
    route: int = -1
    """This is its place in the result's list of routes, or -1."""
    group: int = -1
    """It was shot from this group of walkers, which is -1 if that is not known. Only paths of
    different groups are independent."""
    borderline: bool = False
    """This is true if it runs close to the border between two routes."""
    exit: int = -1
    """This is its place in the result's list of exits, or -1."""

    @property
    def duration(self) -> float:
        """This is the time from leaving one state or basin to entering the other."""
        return float(self.time[-1])


def thinned(time: Array, q: Array, most: int) -> Array:
    """Return the frames to keep: half spread evenly in time, and half in the way covered in q."""
    covered = np.append(0.0, np.cumsum(np.abs(np.diff(q))))
    progress = time / (time[-1] or 1.0) + covered / (covered[-1] or 1.0)
    marks = np.searchsorted(progress, np.linspace(0, progress[-1], most))
    return np.unique([*np.minimum(marks, len(time) - 1), len(time) - 1])


def representatives(paths: list[TransitionPath], count: int) -> list[TransitionPath]:
    """Pick about `count` paths, evenly through the weight of routes and durations.

    Every route gets at least one."""
    chosen: list[TransitionPath] = []
    for route in sorted({path.route for path in paths}):
        its = sorted(
            (path for path in paths if path.route == route), key=lambda path: path.duration
        )
        cumulative = np.cumsum([path.weight for path in its])
        marks = np.linspace(0, cumulative[-1], 2 * max(round(count * cumulative[-1]), 1) + 1)[1::2]
        chosen += [its[index] for index in np.unique(np.searchsorted(cumulative, marks)).tolist()]
    return chosen
