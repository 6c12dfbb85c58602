"""Step sizes per window and coordinate, from the forces and acceptance that the walkers meet."""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.sampling.walkers import ACCEPTED, PROPOSED, SQUARED_FORCES


@dataclass(frozen=True)
class StepTuning:
    log_factor: Array
    log_widths: Array
    """Per window and coordinate: the width of a harmonic well of the same stiffness."""

    @classmethod
    def initial(cls, windows: int, widths: Array, step: float | None = None) -> "StepTuning":
        # The energy error of a leapfrog step grows as the fourth root of the dimension.
        factor = np.full(windows, np.log(step or 0.5 * len(widths) ** -0.25))
        return cls(factor, np.tile(np.log(widths), (windows, 1)))

    @property
    def step_sizes(self) -> Array:
        return np.exp(self.log_factor[:, None] + self.log_widths)

    def adapted(self, counters: Array, best: float, longest: Array, gain: float) -> "StepTuning":
        """`longest` bounds the width of a coordinate along which nothing pushes back."""
        proposed = counters[:, PROPOSED]
        miss = counters[:, ACCEPTED] / proposed - best
        log_factor = np.minimum(self.log_factor + 2 * gain * miss, np.log(10.0))
        stiffness = counters[:, SQUARED_FORCES:] / proposed[:, None]
        if not stiffness.any():
            return StepTuning(log_factor, self.log_widths)
        measured = -0.5 * np.log(stiffness + longest**-2)
        change = np.clip(np.nan_to_num(measured - self.log_widths), -2, 2)
        return StepTuning(log_factor, self.log_widths + 0.5 * gain * change)

    def taken_from(self, windows: Array) -> "StepTuning":
        return StepTuning(self.log_factor[windows], self.log_widths[windows])
