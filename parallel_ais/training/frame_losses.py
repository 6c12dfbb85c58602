"""A run in epochs minimises these parts of the loss. None of them costs a force call.

Each knows q in a different place, and has a third of its data held out.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import expit

from parallel_ais.arrays import Array
from parallel_ais.training.objectives.committor import DIRICHLET, TERM_COUNT, CommittorObjective

_OF_GRADIENTS, _OF_BOUNDS = 0.25, 0.1
"""These weigh `GradientLoss` and `BoundLoss`, beside the mean surprise at one shot's end."""
SLACK = 1.0
"""Logit q may miss its bound by this much at no cost, since the free energy is noisy."""
_RUN = 8
"""Data are held out in runs of so many, since neighbours in time are alike."""


def is_held_out(numbers: Array) -> Array:
    return np.asarray(numbers // _RUN % 3 == 1)


def surprise(logits: Array, in_b: Array) -> Array:
    """Return -log of the chance of each pair's two ends, of which `in_b` were in B."""
    return np.asarray(in_b * np.logaddexp(0, -logits) + (2 - in_b) * np.logaddexp(0, logits))


@dataclass(frozen=True)
class Loss:
    """This is one part of the loss, with its gradient by the network's weights. Parts add up."""

    value: float
    held_out: float
    gradient: Array
    of_the_tube: float = 0.0
    """`TubeLoss` adds this to the held-out loss, before its weight is applied."""

    def __add__(self, other: "Loss") -> "Loss":
        return Loss(
            *(
                mine + theirs
                for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)
            )
        )


class Part(Protocol):
    """A part has some of the data of its kind, and other ranks may have more."""

    kind: str

    def sizes(self) -> Array:
        """Return the sizes of its training and held-out data, under the network before training."""

    def __call__(self, sizes: Array) -> Loss:
        """`sizes` are those of all parts of its kind together."""


class _AtPoints:
    def __init__(self, objective: CommittorObjective, x: Array) -> None:
        """Of the points x[d, n], only those outside the states have a logit."""
        a, b = objective.committor.distance_a, objective.committor.distance_b
        with np.errstate(all="ignore"):
            offsets = np.log(a.field(x)[0] / b.field(x)[0]) if x.size else np.zeros(0)
        self._model, self.outside = objective.model, np.isfinite(offsets)
        self._inputs, self._offsets = self._model.inputs(x[:, self.outside]), offsets[self.outside]

    def logits(self) -> Array:
        """Return logit q under the present weights. `loss` may follow once, and reuses the pass."""
        z, self._pull_back = self._model.network.values_and_pull_back(self._inputs)
        return np.asarray((expit(z) if self._model.squash else z) + self._offsets)

    def loss(self, each: Array, slopes: Array, shares: Array) -> Loss:
        """`each` is a point's loss, and `slopes` its derivative by the logit. The two rows of
        `shares` are the points' weights in training and held out."""
        gradient = self._pull_back(shares[0] * slopes)
        return Loss(float(shares[0] @ each), float(shares[1] @ each), gradient)


class LabelLoss:
    """On the barrier, the ends of the shots say what q is. Their starts lie outside the states."""

    def __init__(self, objective: CommittorObjective, x: Array, in_b: Array, is_new: Array) -> None:
        """Pairs start at x[d, n]. The new ones lie where the network is in use, so together they
        weigh at least as much as the rest."""
        self._points, self._in_b = _AtPoints(objective, x), in_b
        held_out = is_held_out(np.arange(len(in_b)))
        weights = np.where(is_new, max(np.sum(~is_new) / max(is_new.sum(), 1), 1), 1.0)
        parts = weights * [~held_out, held_out]
        self._shares = parts / (2 * np.maximum(parts.sum(1, keepdims=True), 1))

    def logits(self) -> Array:
        logits = np.zeros(len(self._in_b))
        logits[self._points.outside] = self._points.logits()
        return logits

    def __call__(self) -> Loss:
        logits, in_b = self._points.logits(), self._in_b[self._points.outside]
        shares = self._shares[:, self._points.outside]
        return self._points.loss(surprise(logits, in_b), 2 * expit(logits) - in_b, shares)


class GradientLoss:
    """The mean of |grad q|^2, which the true q minimises, says which way its levels run."""

    kind = "gradients"

    def __init__(
        self, objective: CommittorObjective, x: Array, weights: Array, held_out: Array
    ) -> None:
        self._objective = objective
        self._x = [np.ascontiguousarray(x[:, part]) for part in (~held_out, held_out)]
        self._weights = [weights[part] for part in (~held_out, held_out)]

    def sizes(self) -> Array:
        return np.array([self._squared_gradient(0), self._squared_gradient(1)])

    def _squared_gradient(self, part: int) -> float:
        if not len(self._weights[part]):
            return 0.0
        return float(self._objective.measure(self._x[part]).terms[DIRICHLET] @ self._weights[part])

    def __call__(self, sizes: Array) -> Loss:
        held_out = _OF_GRADIENTS * self._squared_gradient(1) / sizes[1]
        if not len(weights := _OF_GRADIENTS * self._weights[0] / sizes[0]):
            return Loss(0.0, held_out, np.zeros(len(self._objective.model.get_weights())))
        at = self._objective.measure(self._x[0])
        gradient = self._objective.gradient(at, weights, np.ones(TERM_COUNT), False)
        return Loss(at.terms[DIRICHLET] @ weights, held_out, gradient)


class BoundLoss:
    """On the flanks all shots end alike, so z would level off and give the windows nothing to lift
    a walker by. This holds logit q at least as far from 0 as the known `bounds` on it."""

    kind = "bounds"

    def __init__(self, objective: CommittorObjective, x: Array, bounds: Array) -> None:
        self._count, is_known = len(bounds), np.abs(bounds) > SLACK
        self._points = _AtPoints(objective, x[:, is_known])
        self._bounds = bounds[is_known][self._points.outside]

    def sizes(self) -> Array:
        return np.full(2, self._count)

    def __call__(self, sizes: Array) -> Loss:
        sides = np.sign(self._bounds)
        misses = np.maximum(sides * (self._bounds - self._points.logits()) - SLACK, 0)
        softened, shares = np.hypot(misses, 1), np.outer(_OF_BOUNDS / sizes, np.ones(len(sides)))
        return self._points.loss(softened - 1, -sides * misses / softened, shares)


class TubeLoss:
    """Transition paths spend their time in proportion to 2 q (1 - q) times the Boltzmann density
    (Hummer, J. Chem. Phys. 120, 516, 2004), and the windows' frames have a known density too. So q
    gives the odds that a point is from a path, and learning to tell the two apart gives q.

    That lowers z along valleys that lead nowhere, and raises it on the way to a steep exit."""

    def __init__(
        self, objective: CommittorObjective, x: Array, log_odds: Array, masses: Array,
        held_out: Array, is_of_paths: bool, weight: float,
    ) -> None:  # fmt: skip
        """`log_odds` would hold where q (1 - q) is 1. Points at -inf only add to the sizes."""
        self.kind, self._side = ("paths", -1) if is_of_paths else ("frames", 1)
        is_used, masses = np.isfinite(log_odds), masses * [~held_out, held_out]
        self._points, self._sizes, self._weight = (
            _AtPoints(objective, x[:, is_used]),
            masses.sum(1),
            weight,
        )
        self._masses = masses[:, is_used][:, self._points.outside]
        self._log_odds = log_odds[is_used][self._points.outside]

    def sizes(self) -> Array:
        return np.asarray(self._sizes)

    def __call__(self, sizes: Array) -> Loss:
        logits, shares = self._points.logits(), self._masses / sizes[:, None]
        against = self._side * (self._log_odds - surprise(logits, np.ones(1)))
        each, slopes = np.logaddexp(0, against), -self._side * expit(against) * np.tanh(logits / 2)
        loss = self._points.loss(each, slopes, self._weight * shares)
        return Loss(loss.value, loss.held_out, loss.gradient, float(shares[1] @ each))
