"""These shots serve the test of q where another program moves the system.

A run stores only the watched atoms of its samples, and a shot needs all of them. So new
configurations are drawn: a walker goes on in the window on the barrier, trajectories run down from
it, and each level of q gets a frame of those. They are the places that transitions pass through.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.models.coordinate import BETWEEN, IN_B, Coordinate
from parallel_ais.movers.contract import Bias, position_of
from parallel_ais.movers.engine_mover import EngineMover
from parallel_ais.movers.shots import END, FLAW, FRAMES, POSITION, SEEN_AT, SOUND, STEPS
from parallel_ais.sampling.committor_shots import ENDED_IN_A, ENDED_IN_B, TIMED_OUT
from parallel_ais.sampling.ladder import Ladder

_TOLERANCE = 0.05
"""A frame stands for a level if its q lies within this much of it, as for stored samples."""
_ROUNDS, _MOST_PAIRS = 3, 16
"""The walker takes `_ROUNDS` rounds in its window before each pair. At most `_MOST_PAIRS` are shot,
since a few transition paths meet every level."""


@dataclass(frozen=True)
class WholeShots:
    coordinate: Coordinate
    ladder: Ladder
    window: int
    """This is the number of the window on the barrier."""
    q: Callable[[Array], Array]
    """This function gives the committor at the rows of x[n, d]."""
    dimension: int
    max_steps: int

    def _fly(self, mover: EngineMover, shot: Array, looks: int) -> bool:
        """Fly the shot for so many looks, and return whether it is still under way."""
        no_frames = np.zeros((1, FRAMES, self.dimension))
        mover.fly(shot[None], self.coordinate, looks, self.ladder.edges, no_frames)
        return bool(shot[END] == BETWEEN and shot[FLAW] == SOUND and shot[STEPS] < self.max_steps)

    def draw(self, mover: EngineMover, walker: Array, levels: Sequence[float]) -> dict[int, Array]:
        """Return a walker near each level of q that was met, keyed by that level's index."""
        walkers, bias, found = walker[None], self.ladder.bias(self.window), dict[int, Array]()
        for _ in range(_MOST_PAIRS):
            walkers = self._rounds(mover, walkers, bias)
            for shot in mover.launch(walkers):
                while len(found) < len(levels) and self._fly(mover, shot, 1):
                    here = np.append(shot[SEEN_AT], shot[POSITION:])
                    gaps = np.abs(
                        self.q(position_of(here[None], self.dimension)) - np.array(levels)
                    )
                    if gaps.min() <= _TOLERANCE:
                        found.setdefault(int(gaps.argmin()), here)
            if len(found) == len(levels):
                break
        return found

    def _rounds(self, mover: EngineMover, walkers: Array, bias: Bias) -> Array:
        for _ in range(_ROUNDS):
            steps, ceiling = self.ladder.steps, self.ladder.ceiling
            walkers = mover.advance(walkers, self.coordinate, bias, steps, ceiling).walkers
        return walkers

    def outcome(self, mover: EngineMover, walker: Array) -> int:
        """Return how a shot with new velocities ends. One that fails counts as timed out."""
        shot = mover.launch(mover.with_new_velocities(walker)[None])[0]
        self._fly(mover, shot, max(self.max_steps // mover.workload.steps_per_look, 1))
        if shot[END] == BETWEEN:
            return TIMED_OUT
        return ENDED_IN_B if shot[END] == IN_B else ENDED_IN_A
