"""Step sizes per window and coordinate, from the forces and acceptance that the walkers meet."""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.sampling.walkers import ACCEPTED, PROPOSED, SQUARED_FORCES

_FIRST_STEP = 0.5
"""In thermal widths, for one coordinate: a quarter of leapfrog's limit of stability."""
_LONGEST_STEP = 10.0
"""In widths. Where the energy is flat every move is accepted, and the step would grow for ever."""
_ACCEPTANCE_GAIN = 2
"""Near its goal, acceptance falls by about 0.5 as the log of the step rises by 1."""
_WIDTH_GAIN, _LARGEST_LOG_CHANGE = 0.5, 2
"""One walker against a steep wall can dominate the mean squared force, so widths follow slowly."""
_CROSSINGS, _FEWEST_STEPS = 2, 4
"""A walker's z has then forgotten its start. With fewer, measuring a sample costs the most."""


def steps_to_cross(widths: Array, z_per_step: Array, most: int) -> int:
    """The leapfrog steps that take a walker across a typical window. Replicas travel the ladder
    by one swap a round, so a longer trajectory only holds them up."""
    steps = _CROSSINGS * np.median(widths / np.maximum(z_per_step, 1e-300))
    return round(np.fmin(max(steps, _FEWEST_STEPS), most))


@dataclass(frozen=True)
class StepTuning:
    log_factor: Array
    log_widths: Array
    """Per window and coordinate: the width of a harmonic well of the same stiffness."""

    @classmethod
    def initial(cls, windows: int, widths: Array, step: float | None = None) -> "StepTuning":
        # The energy error of a leapfrog step grows as the fourth root of the dimension.
        factor = np.full(windows, np.log(step or _FIRST_STEP * len(widths) ** -0.25))
        return cls(factor, np.tile(np.log(widths), (windows, 1)))

    @property
    def step_sizes(self) -> Array:
        return np.exp(self.log_factor[:, None] + self.log_widths)

    def adapted(self, counters: Array, best: float, longest: Array, gain: float) -> "StepTuning":
        """`longest` bounds the width of a coordinate along which nothing pushes back."""
        proposed = counters[:, PROPOSED]
        miss = counters[:, ACCEPTED] / proposed - best
        log_factor = np.minimum(
            self.log_factor + _ACCEPTANCE_GAIN * gain * miss, np.log(_LONGEST_STEP)
        )
        stiffness = counters[:, SQUARED_FORCES:] / proposed[:, None]
        if not stiffness.any():
            return StepTuning(log_factor, self.log_widths)
        measured = -0.5 * np.log(stiffness + longest**-2)
        change = np.nan_to_num(measured - self.log_widths)
        change = np.clip(change, -_LARGEST_LOG_CHANGE, _LARGEST_LOG_CHANGE)
        return StepTuning(log_factor, self.log_widths + _WIDTH_GAIN * gain * change)

    def taken_from(self, windows: Array) -> "StepTuning":
        return StepTuning(self.log_factor[windows], self.log_widths[windows])
