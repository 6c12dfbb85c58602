"""Shots fly here under an `Engine`, with the true dynamics and no window."""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.forces.engine import Engine
from parallel_ais.models.coordinate import BETWEEN, Coordinate
from parallel_ais.movers.shots import END, FLAW, LOST, POSITION, SEEN_AT, STEPS, record_frame
from parallel_ais.problems.molecules.molecule import Molecule


@dataclass(frozen=True)
class Flight:
    engine: Engine
    molecule: Molecule
    coordinate: Coordinate
    steps_per_look: int

    def fly(self, shots: Array, looks: int, edges: Array, frames: Array) -> Array:
        """The shots pool their looks, and fly one after another. So a pair takes as long as any
        other until both of its shots have landed, and no rank waits for a slower one."""
        in_bins, left = np.zeros((len(shots), len(edges) - 1)), looks * len(shots)
        for shot, its_bins, its_frames in zip(shots, in_bins, frames, strict=True):
            if shot[END] == BETWEEN:
                before, levels = shot[STEPS], self._fly_one(shot, left, its_frames)
                left -= int(shot[STEPS] - before) // self.steps_per_look
                np.add.at(its_bins, edges[1:-1].searchsorted(levels), 1)
        return in_bins

    def _fly_one(self, shot: Array, looks: int, frames: Array) -> list[float]:
        """Fly one shot, and return the levels at which it was seen between the states."""
        x, state = np.split(shot[POSITION:], [self.molecule.dimension])
        steps, levels = self.steps_per_look, list[float]()
        shot[END] = self.coordinate.side(x)
        if not looks:
            return levels
        self.engine.load(state)
        while shot[END] == BETWEEN and len(levels) < looks:
            self.engine.advance(steps, self.molecule.dynamics.friction)
            shot[STEPS] += steps
            if not np.isfinite(seen := self.molecule.watch(self.engine.frame())).all():
                shot[FLAW] = LOST
                return levels
            x[:], shot[END] = seen, self.coordinate.side(seen)
            if shot[END] == BETWEEN:
                shot[SEEN_AT] = self.coordinate.at(x)[0]
                levels.append(shot[SEEN_AT])
                record_frame(frames, int(shot[STEPS]) // steps, x)
        state[:] = self.engine.save()
        return levels
