"""Walkers change their exits only by travelling between the basins and the barrier."""

from dataclasses import dataclass

import numpy as np

from parallel_ais.estimation.checks.sampling import FEWEST_ROUND_TRIPS
from parallel_ais.estimation.time_blocks import Tally

_MOST, _FOR_GOOD = 0.9, 6
"""The usual time to come down to a basin is the quantile _MOST of those seen. A walker is stuck for
good after _FOR_GOOD times that. By chance, one in a thousand would stay up for half as long."""


@dataclass(frozen=True)
class Mixing:
    tally: Tally
    is_closed: bool
    """This is true if the ladder ends on the barrier."""

    @property
    def round_trips(self) -> float:
        """Return the arrivals on the barrier from the basin that has sent the fewest.

        They are counted per walker of a window, since each must forget how it was seated."""
        arrivals = self.tally.arrivals[: 1 if self.is_closed else 2].min()
        return float(arrivals / self.tally.walkers)

    @property
    def stuck_walkers(self) -> int:
        """Count the walkers that have never come down to a basin. Others count if they have stayed
        away for half of the time, unless there is only one, as may happen by chance."""
        never, away = int(np.isinf(self.tally.renewals).sum()), self.tally.long_away
        return away if away > 1 else never

    @property
    def is_stuck_for_good(self) -> bool:
        """Tell whether some walkers stay away for much longer than the others took to come down.

        They are then in a place that they do not leave, and only a new coordinate will help."""
        renewals = self.tally.renewals
        usual = np.quantile(renewals[np.isfinite(renewals)], _MOST) if self.round_trips else np.inf
        has_mixed = self.round_trips > 2 * FEWEST_ROUND_TRIPS
        never = np.isinf(renewals).any()
        return bool(
            (never or self.stuck_walkers > 2)
            and has_mixed
            and self.tally.rounds > _FOR_GOOD * usual
        )

    @property
    def rounds_to_renew(self) -> float:
        """Predict the rounds until the last walker has come down, at the pace of the later half."""
        rounds, renewals = self.tally.rounds, self.tally.renewals
        left = np.isinf(renewals).sum()
        lately = np.sum(renewals >= rounds / 2) - left
        waiting = np.sum(np.clip(renewals, rounds / 2, rounds) - rounds / 2)
        return float(waiting / (lately + 0.5) * np.log1p(left))
