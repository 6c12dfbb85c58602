"""Whether the walkers travel between the basins and the barrier, and so change their exits."""

from dataclasses import dataclass

import numpy as np

from parallel_ais.estimation.checks.sampling import FEWEST_ROUND_TRIPS
from parallel_ais.estimation.time_blocks import Tally

_MOST, _FOR_GOOD = 0.9, 6
"""Of the walkers that have come down, and times the rounds that they took. By chance, a walker
would stay up for half of that only once in a thousand times."""


@dataclass(frozen=True)
class Mixing:
    tally: Tally
    is_closed: bool
    """Whether the ladder ends on the barrier."""

    @property
    def round_trips(self) -> float:
        """Arrivals on the barrier from the basin that has sent the fewest.

        They are for each walker of a window, since each must forget how it was seated."""
        arrivals = self.tally.arrivals[: 1 if self.is_closed else 2].min()
        return float(arrivals / self.tally.walkers)

    @property
    def stuck_walkers(self) -> int:
        """Those that have never come down to a basin. Others count if they have stayed away for
        half of the time, unless it is a single one, as may happen by chance."""
        never, away = int(np.isinf(self.tally.renewals).sum()), self.tally.long_away
        return away if away > 1 else never

    @property
    def is_stuck_for_good(self) -> bool:
        """Whether walkers stay away for much longer than it took to renew all that ever were.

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
        """Until the last walker has come down to a basin, at the pace of the later half."""
        rounds, renewals = self.tally.rounds, self.tally.renewals
        left = np.isinf(renewals).sum()
        lately = np.sum(renewals >= rounds / 2) - left
        waiting = np.sum(np.clip(renewals, rounds / 2, rounds) - rounds / 2)
        return float(waiting / (lately + 0.5) * np.log1p(left))
