"""The ensemble of transition paths: reactive pairs of shots, joined and thinned."""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array


@dataclass(frozen=True)
class TransitionPath:
    """From one core to a later one. Reversed, it is a path of the opposite transition."""

    x: Array
    """(frames, d)."""
    time: Array
    """Of each frame, from 0."""
    q: Array
    """At each frame."""
    weight: float
    """In proportion to the flux that it stands for."""
    ends: tuple[int, int]
    """0 is A, then come any basins in which shots were stopped, and last B."""
    route: int = -1
    """Its place in the result's list of routes, or -1."""
    group: int = -1
    """Of the walkers that it was shot from, if known. Only different groups are independent."""
    borderline: bool = False
    """Whether it runs close to the border between two routes."""
    exit: int = -1
    """Its place in the result's list of exits, or -1."""

    @property
    def duration(self) -> float:
        """From leaving one core to entering the other."""
        return float(self.time[-1])


def thinned(time: Array, q: Array, most: int) -> Array:
    """Which frames to keep: half are spread evenly in time, and half in the way covered in q."""
    covered = np.append(0.0, np.cumsum(np.abs(np.diff(q))))
    progress = time / (time[-1] or 1.0) + covered / (covered[-1] or 1.0)
    marks = np.searchsorted(progress, np.linspace(0, progress[-1], most))
    return np.unique([*np.minimum(marks, len(time) - 1), len(time) - 1])


def representatives(paths: list[TransitionPath], count: int) -> list[TransitionPath]:
    """About so many, evenly through the weight of routes and durations, and one of every route."""
    chosen: list[TransitionPath] = []
    for route in sorted({path.route for path in paths}):
        its = sorted(
            (path for path in paths if path.route == route), key=lambda path: path.duration
        )
        cumulative = np.cumsum([path.weight for path in its])
        marks = np.linspace(0, cumulative[-1], 2 * max(round(count * cumulative[-1]), 1) + 1)[1::2]
        chosen += [its[index] for index in np.unique(np.searchsorted(cumulative, marks)).tolist()]
    return chosen
