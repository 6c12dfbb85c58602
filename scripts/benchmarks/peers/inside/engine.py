"""An engine for infretis that keeps frames in memory. Its own engines pass them through files."""

from typing import Any

import numpy as np
from flight import compile_flight
from infretis.classes.path import Path

LONGEST = 100_000
"""In frames. No path comes near it, so it biases nothing."""


class Frame:
    """The part of infretis's System that its moves use, and much cheaper to copy."""

    __slots__ = ("order", "phase", "vel_rev")
    config = ("", 0)

    def __init__(self, phase: np.ndarray, order: list[float], vel_rev: bool) -> None:
        self.phase, self.order, self.vel_rev = phase, order, vel_rev

    def copy(self) -> "Frame":
        return Frame(self.phase, self.order, self.vel_rev)


class Engine:
    order_function = None

    def __init__(self, job: dict[str, Any]) -> None:
        self.fly = compile_flight(job["problem"])
        self.dynamics = job["time_step"], job["subcycles"], job["beta"], job["friction"]
        self.subcycles, self.thermal_speed = job["subcycles"], job["beta"] ** -0.5
        self.frames, self.orders = np.empty((LONGEST, 2, len(job["start"]))), np.empty(LONGEST)
        self.rgen = np.random.default_rng([job["seed"], 1])
        self.steps = 0

    def advance(self, phase: np.ndarray, low: float, high: float, most: int = LONGEST) -> int:
        """Fill `frames` and `orders`, and return how many there are."""
        self.frames[0] = phase
        count = self.fly(self.frames, self.orders[:most], low, high, *self.dynamics, self.rgen)
        self.steps += (count - 1) * self.subcycles
        return count

    def propagate(
        self, path: Path, ensemble: dict[str, Any], start: Frame, reverse: bool = False
    ) -> tuple[bool, str]:
        low, _, high = ensemble["interfaces"]
        phase = start.phase if reverse == start.vel_rev else start.phase * [[1], [-1]]
        count = self.advance(phase, low, high, path.maxlen)
        new = zip(self.frames[:count].copy(), self.orders[:count, None].tolist(), strict=True)
        path.phasepoints += [Frame(phase, order, reverse) for phase, order in new]
        return count < path.maxlen, ""

    def modify_velocities(self, frame: Frame, _: object = None) -> tuple[float, float]:
        """infretis accepts Maxwellian velocities without looking at the energies returned."""
        frame.phase = frame.phase.copy()
        frame.phase[1] = self.rgen.normal(0, self.thermal_speed, frame.phase.shape[1])
        return 0.0, 0.0

    def calculate_order(self, frame: Frame) -> list[float]:
        """Asked only after new velocities, on which neither order parameter depends."""
        return frame.order

    def _no_files(self, *_: object) -> None:
        pass

    set_mdrun = clean_up = dump_phasepoint = _no_files
