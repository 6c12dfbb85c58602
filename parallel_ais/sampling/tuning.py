"""Step sizes are tuned per window and coordinate, from the walkers' forces and acceptance."""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.sampling.walkers import ACCEPTED, PROPOSED, SQUARED_FORCES

_FIRST_STEP = 0.5
"""In 1-D the first step is this many thermal widths, a quarter of leapfrog's limit of stability."""
_LONGEST_STEP = 10.0
"""A step spans at most this many widths. Where the energy is flat every move is accepted, and the
step would otherwise grow for ever."""
_ACCEPTANCE_GAIN = 2
"""This gain suits an acceptance that, near its goal, falls by about 0.5 as log step rises by 1."""
_WIDTH_GAIN, _LARGEST_LOG_CHANGE = 0.5, 2
"""A log width follows its measured change with this gain, and the change is clipped to this size.
One walker against a steep wall can dominate the mean squared force, so widths follow slowly."""
_CROSSINGS, _FEWEST_STEPS = 2, 4
"""A trajectory is as long as `_CROSSINGS` crossings of a window, after which z has forgotten its
start. With under `_FEWEST_STEPS` steps, measuring a sample would cost the most."""


def steps_to_cross(widths: Array, z_per_step: Array, most: int) -> int:
    """Return the leapfrog steps that take a walker across a typical window. Replicas travel the
    ladder by one swap a round, so a longer trajectory only holds them up."""
    steps = _CROSSINGS * np.median(widths / np.maximum(z_per_step, 1e-300))
    return round(np.fmin(max(steps, _FEWEST_STEPS), most))


@dataclass(frozen=True)
class StepTuning:
    log_factor: Array
    """Each window has an entry, which is the log of its step in units of its widths."""
    log_widths: Array
    """Entry [window, axis] is the log of the width of a harmonic well of the same stiffness."""

    @classmethod
    def initial(cls, windows: int, widths: Array, step: float | None = None) -> "StepTuning":
        # The energy error of a leapfrog step grows as the fourth root of the dimension.
        factor = np.full(windows, np.log(step or _FIRST_STEP * len(widths) ** -0.25))
        return cls(factor, np.tile(np.log(widths), (windows, 1)))

    @property
    def step_sizes(self) -> Array:
        return np.exp(self.log_factor[:, None] + self.log_widths)

    def adapted(self, counters: Array, best: float, longest: Array, gain: float) -> "StepTuning":
        """Return the tuning moved towards the acceptance `best`, given a row of counters a window.
        longest[d] bounds the width of a coordinate along which nothing pushes back."""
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
