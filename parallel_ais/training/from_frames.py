"""Training on kept frames and on the ends of shots. It costs no force call.

The loss has three parts. The ends of the shots say where q is a half. The mean of |grad q|^2 over
the weighted frames, which the true q minimises, says which way its levels run. Neither of those
sees the flanks, where z would level off and leave the windows nothing to lift a walker by. But the
free energy says how small q must be there, and the third part holds it at least so small.

A few hundred independent frames are easily learnt by heart. So a third of all data is held out,
and the network that does best on that third is kept.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from parallel_ais.arrays import Array
from parallel_ais.models.mlp import Perceptron
from parallel_ais.training.objectives.committor import DIRICHLET, TERM_COUNT, CommittorObjective

_OF_GRADIENTS, _OF_THE_FLANKS = 0.25, 0.1
"""The weights of the second and third parts, beside the mean surprise at one shot's end."""
_SLACK = 1.0
"""In logit q, for the noise in the free energy."""
_PATIENCE = 25
"""Steps without a gain on the held-out data, after which training ends."""
_RUN = 8
"""Data are held out in runs of so many, since neighbours in time are alike."""


def is_held_out(numbers: Array) -> Array:
    return np.asarray(numbers // _RUN % 3 == 1)


def weights_of_a_line(
    network: Perceptron, offset: float, slope: float, unseen: slice, rng: np.random.Generator
) -> Array:
    """z = offset + slope times the first input, with hidden units that are ready to learn.

    Without a bypass the network can only start level."""
    network.randomise(rng)
    network.weights[0][:, unseen] = 0
    network.weights[-1][:], network.biases[-1][:] = 0, offset
    if network.bypass is not None:
        network.bypass[0] = slope
    return network.get_weights()


def free_weights(network: Perceptron, unseen: slice) -> Array:
    """1 for each weight that may change, and 0 for those on the unseen inputs.

    The network is left with these as its weights."""
    network.set_weights(np.ones(len(network.get_weights())))
    network.weights[0][:, unseen] = 0
    if network.bypass is not None:
        network.bypass[unseen] = 0
    return network.get_weights()


@dataclass(frozen=True)
class Loss:
    """A part of it. Parts add up."""

    value: float
    held_out: float
    gradient: Array

    def __add__(self, other: "Loss") -> "Loss":
        sums = self.value + other.value, self.held_out + other.held_out
        return Loss(*sums, self.gradient + other.gradient)


@np.errstate(all="ignore")
def _offsets(objective: CommittorObjective, x: Array) -> Array:
    """Logit q less z, at x[d, n]. It is infinite inside the states."""
    a, b = objective.committor.distance_a, objective.committor.distance_b
    return np.log(a.field(x)[0] / b.field(x)[0]) if x.size else np.zeros(0)


class FrameLoss:
    """The part from some frames x[d, n], which their rank keeps."""

    def __init__(
        self, objective: CommittorObjective, x: Array, weights: Array, bounds: Array,
        chosen: Array, held_out: Array,
    ) -> None:  # fmt: skip
        """Logit q should be at least as far from 0 as `bounds`. Only the `chosen` frames give
        gradients."""
        offsets = _offsets(objective, x)
        bounded = np.isfinite(offsets) & (np.abs(bounds) > _SLACK)
        self._objective, self._inputs = objective, objective.model.inputs(x[:, bounded])
        self._sides, self._frames = np.sign(bounds[bounded]), len(bounds)
        self._least = (bounds - offsets)[bounded] * self._sides - _SLACK
        self._x = [np.ascontiguousarray(x[:, chosen & h]) for h in (~held_out, held_out)]
        self._weights = [weights[chosen & h] for h in (~held_out, held_out)]

    def sizes(self) -> Array:
        """The sums of |grad q|^2 for training and held out, and the number of frames."""
        return np.array([self._squared_gradient(0), self._squared_gradient(1), self._frames])

    def _squared_gradient(self, part: int) -> float:
        if not len(self._weights[part]):
            return 0.0
        return float(self._objective.measure(self._x[part]).terms[DIRICHLET] @ self._weights[part])

    def __call__(self, sizes: Array) -> Loss:
        """`sizes` are those of all frames together, under the network that training began with."""
        model, sizes = self._objective.model, np.where(sizes > 0, sizes, np.inf)
        misses = np.maximum(self._least - self._sides * model.values_at(self._inputs), 0)
        softened, share = np.hypot(misses, 1), _OF_THE_FLANKS / sizes[2]
        value = of_flanks = float(share * (softened - 1).sum())
        gradient = model.network.pull_back(self._inputs, -share * self._sides * misses / softened)
        if len(weights := _OF_GRADIENTS * self._weights[0] / sizes[0]):
            at = self._objective.measure(self._x[0])
            value += at.terms[DIRICHLET] @ weights
            gradient += self._objective.gradient(at, weights, np.ones(TERM_COUNT), False)
        return Loss(
            value, of_flanks + _OF_GRADIENTS * self._squared_gradient(1) / sizes[1], gradient
        )


class LabelLoss:
    """The part from pairs of shots that started at x[d, n], outside the states."""

    def __init__(self, objective: CommittorObjective, x: Array, in_b: Array) -> None:
        self._model, self._inputs, self._in_b = objective.model, objective.model.inputs(x), in_b
        self._offsets = _offsets(objective, x)
        self.held_out = is_held_out(np.arange(len(in_b)))

    def logits(self) -> Array:
        return self._model.values_at(self._inputs) + self._offsets

    def __call__(self) -> Loss:
        logits, held_out = self.logits(), self.held_out
        each = surprise(logits, self._in_b)
        shares = [part / (2 * max(part.sum(), 1)) for part in (~held_out, held_out)]
        pulls = shares[0] * (2 * scipy.special.expit(logits) - self._in_b)
        gradient = self._model.network.pull_back(self._inputs, pulls)
        return Loss(float(shares[0] @ each), float(shares[1] @ each), gradient)


def surprise(logits: Array, in_b: Array) -> Array:
    """-log of the chance of each pair's ends, of which `in_b` were in B."""
    return np.asarray(in_b * np.logaddexp(0, -logits) + (2 - in_b) * np.logaddexp(0, logits))


def minimised(
    loss: Callable[[Array], Loss], start: Array, free: Array | float, labels: int, most_steps: int
) -> tuple[Array, int]:
    """The weights that did best on the held-out data, and the number of steps taken.

    A priori each weight is within about 1 of its start, which counts for less as `labels` grow."""
    if not most_steps:
        return start, 0
    ridge, tried, steps = 1 / (2 * labels + 2), [], 0

    def value_and_gradient(weights: Array) -> tuple[float, Array]:
        found, moved = loss(weights), weights - start
        tried.append((np.nan_to_num(found.held_out, nan=np.inf), steps, weights.copy()))
        tried[:] = [min(tried, key=lambda each: each[0])]
        return found.value + ridge * (moved @ moved) / 2, (found.gradient + ridge * moved) * free

    def after_a_step(_: Array) -> None:
        nonlocal steps
        steps += 1
        if steps > tried[0][1] + _PATIENCE:
            raise StopIteration

    options = {"maxiter": most_steps}
    scipy.optimize.minimize(
        value_and_gradient,
        start,
        jac=True,
        method="L-BFGS-B",
        options=options,
        callback=after_a_step,
    )
    return tried[0][2], steps
