"""The estimator gives the best values of a run with shots, and says where their errors arise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation import error_bars
from parallel_ais.estimation.diagnostics import Figures
from parallel_ais.estimation.shot_rates import FINE, ShotColumns, rates, step_correction
from parallel_ais.loop.phases.state import Shooting
from parallel_ais.training.objectives.base import Objective

_DISAGREEMENT, _SIGNIFICANT = 0.02, 4
"""Two estimates of the flux conflict if they differ by this share plus this many errors."""
_LOOSE = 0.5
"""The bound is loose if more than this share is excess. Shots under way only make it seem less."""


@dataclass(frozen=True)
class ShotEstimator:
    objective: Objective
    state: Shooting
    columns: ShotColumns
    levels: Array
    """These are the network's q in each core, with shape (cores,)."""
    means: Array
    replicates: Array
    """Each row has the same means, with one group of walkers left out."""

    def _logs(self, means: Array) -> Array:
        """Return the logs of the flux and of the two shares of time, with shape (rows, 3, 3). The
        middle axis has the best values, those by two-way shots alone, and the part of the best that
        comes from extrapolating to a zero time step."""
        both = self.columns.at_both_steps(means, self.levels)
        correction = step_correction(both, self.state.ledger.order)
        direct = both[FINE] + correction
        best = direct.copy()
        if self.state.tight:
            bound = [self.objective.quantities(row)["reactive_flux"] for row in means]
            best[:, 0], correction[:, 0] = np.log(bound * (1 - self.columns.excess(means))), 0.0
        return np.stack([best, direct, correction], axis=1)

    def quantities(self, means: Array) -> dict[str, Array]:
        """Return the flux, the rates and the free energy difference, for each row of `means`."""
        return rates(self._logs(means)[:, 0])

    @cached_property
    def _replicated_logs(self) -> Array:
        return self._logs(self.replicates)

    @cached_property
    def _whole_logs(self) -> Array:
        return self._logs(self.means[None])[0]

    @property
    def gave_rates(self) -> bool:
        return bool(np.isfinite(self._replicated_logs[:, 0]).all())

    def variances(self) -> tuple[float, float]:
        """Return the least certain rate's relative variances, from windows and from shots."""
        windows = self.replicates.copy()  # each beside all that the shots have found
        windows[:, self.columns.fired] = self.means[self.columns.fired]
        errors = []
        for part in (windows, self.replicates - windows + self.means):
            flux, after_a, after_b = self._logs(part)[:, 0].T
            errors.append(
                error_bars.standard_error(np.transpose([flux, flux - after_a, flux - after_b]))
            )
        worst = np.argmax(np.hypot(*errors))
        return float(errors[0][worst] ** 2), float(errors[1][worst] ** 2)

    def time_step_effect(self) -> tuple[float, float]:
        """Return the flux's relative extrapolation, or a clearly larger one, and its error."""
        effects = self._whole_logs[2]
        errors = error_bars.standard_error(self._replicated_logs[:, 2])
        beyond_noise = np.abs(effects) - _SIGNIFICANT * errors
        clearest = np.argmax(np.maximum(beyond_noise, abs(effects[0])))
        return float(effects[clearest]), float(errors[clearest])

    @property
    def bound_is_loose(self) -> bool:
        """With a loose bound the flux is a small difference, and counting is far cheaper."""
        return bool(self.columns.excess(self.means) > _LOOSE)

    def contradicts_the_bound(self) -> bool:
        """Return whether the two-way shots deny the flux that the bound's measured excess gives."""
        (best, direct, _), each = self._whole_logs, self._replicated_logs
        error = error_bars.standard_error(each[:, 0, 0] - each[:, 1, 0])
        return bool(abs(best[0] - direct[0]) > _DISAGREEMENT + _SIGNIFICANT * error)

    def figures(self) -> Figures:
        ledger, (effect, error) = self.state.ledger, self.time_step_effect()
        figures = {
            "shots_gave_rates": self.gave_rates,
            "pairs": ledger.finished,
            "reactive_pairs": ledger.reactive,
            "effective_pairs": ledger.effective_pairs,
            "pairs_ending_in_basins": ledger.in_basins,
            "abandoned_pairs": ledger.abandoned,
            "guessed_pairs": ledger.guessed,
            "unstable_pairs": ledger.unstable,
            "time_step_order": ledger.order,
            "shot_steps": ledger.steps,
            "time_step": self.state.time_step,
        }
        effects = {"time_step_effect": effect, "time_step_effect_error": error}
        return figures | effects if self.gave_rates else figures
