"""Shots teach q, since each half ends in B with the chance that the true q gives its start.

The likelihood of those ends owes nothing to the windows' weights, so it cannot run away (compare
Jung et al., Nat. Comput. Sci. 3, 334, 2023). It joins the loss once shots have shown q to be poor.
"""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation.error_bars import SIGNIFICANT
from parallel_ais.training.objectives.base import Objective

_FEWEST, _MOST = 500, 2048
"""The fewest pairs can show an error of 0.2 in q, and the most can still be used at every step."""
_MOST_VALUES = 1_000_000
"""The labels hold about so many coordinates at most, since they are in every checkpoint."""
_POOR = 0.2
"""q is poor if its RMS error on the barrier clearly exceeds this. Good networks are ten times
better."""
_WEIGHT = 4.0
"""With this weight on the mean log likelihood, an error in q costs about as much as in log C."""
_LEAST_SPREAD = 0.05
"""The metric takes q (1 - q) as at least this. Where q is wrongly sure, the likelihood has no
curvature."""


@dataclass(frozen=True)
class Labels:
    x: Array
    """These are the pairs' starts, with shape (d, pairs)."""
    ends: Array
    """A half's end is 0 in A, 1 in B, or the q of the basin where it stopped, as (2, pairs)."""

    @property
    def _most(self) -> int:
        return min(max(_MOST_VALUES // len(self.x), _FEWEST), _MOST)

    @property
    def are_enough(self) -> bool:
        return bool(self.x.shape[1] >= self._most)

    def after(self, earlier: "Labels | None") -> "Labels":
        if earlier is None:
            return Labels(self.x[:, : self._most], self.ends[:, : self._most])
        both = np.hstack([earlier.x, self.x]), np.hstack([earlier.ends, self.ends])
        return Labels(*both).after(None)

    def show_poor(self, objective: Objective) -> bool:
        """The halves are independent, so their misses multiply to the squared error on average.
        With inertia they tend to opposite ends, and it takes a larger error to show."""
        if self.x.shape[1] < _FEWEST:
            return False
        products = np.prod(self.ends - objective.solution(self.x)[0], axis=0)
        return bool(
            products.mean() - SIGNIFICANT * products.std() / len(products) ** 0.5 > _POOR**2
        )

    def gradient(self, objective: Objective) -> Array:
        misses = objective.solution(self.x)[0] - self.ends.mean(0)
        return objective.model.pull_back(self.x, _WEIGHT * misses / len(misses), None)

    def anchors(
        self, objective: Objective, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return some points for the metric, and the root of the cost of moving z by 1 at each."""
        x = self.x[:, rng.permutation(self.x.shape[1])[:count]]
        q = objective.solution(x)[0]
        return x, np.sqrt(_WEIGHT / 2 * np.maximum(q * (1 - q), _LEAST_SPREAD) / len(q))
