"""The paper's network is a sigmoid of one layer of ReLU units. Here it is written in numpy.

Its batches are so small that torch would spend most of a step on its own bookkeeping.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from parallel_ais.arrays import Array
from parallel_ais.models.mlp import Perceptron
from parallel_ais.models.model import Model
from parallel_ais.problems.problem import Problem


@dataclass(frozen=True)
class Activity:
    """This is the state of the network at n points."""

    inputs: Array
    active: Array
    """This is 1 where a unit is on and 0 elsewhere, with shape (units, n)."""
    q: Array
    spread: Array
    """This is q (1 - q), with shape (n,)."""


def is_shallow(model: Model, problem: Problem) -> bool:
    network, features = model.network, model.features
    return (
        isinstance(network, Perceptron)
        and (len(network.sizes), network.activation, network.bypass) == (3, "relu", None)
        and model.squash
        and problem.particles is None
        and not features.chosen
        and features.names == problem.coordinates
    )


class ShallowNetwork:
    """It gives q = sigmoid(logit). Its arrays are the model's own, so they follow `set_weights`."""

    def __init__(self, model: Model) -> None:
        assert isinstance(model.network, Perceptron)
        self.centre, self.scale = model.centre[:, None], model.scale[:, None]
        self.inner, outer, self.biases, self.offset = model.network.parts
        self.outer = outer[0]

    def __call__(self, x: Array) -> Activity:
        inputs = (np.ascontiguousarray(x) - self.centre) / self.scale
        units = self.inner @ inputs
        units += self.biases[:, None]
        logit = self.outer @ np.maximum(units, 0.0, out=units) + self.offset
        q = expit(logit)
        return Activity(inputs, (units > 0).astype(float), q, q * expit(-logit))

    def logit_gradient(self, at: Activity) -> Array:
        return self.inner.T @ (at.active * self.outer[:, None]) / self.scale

    def pull_back(self, at: Activity, on_logit: Array, on_gradient: Array | float = 0.0) -> Array:
        """Return d/d(weights) of the sum of on_logit logit + on_gradient . grad logit, with the
        kinks held still as autograd holds them."""
        pulls = at.inputs * on_logit
        pulls += on_gradient / self.scale
        by_row = at.active @ pulls.T
        by_bias = at.active @ on_logit
        by_outer = np.einsum("ij,ij->i", by_row, self.inner) + by_bias * self.biases
        by_row *= self.outer[:, None]
        return np.concatenate([by_row.ravel(), by_outer, by_bias * self.outer, [on_logit.sum()]])
