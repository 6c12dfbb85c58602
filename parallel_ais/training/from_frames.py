"""A run in epochs trains on kept frames and on the ends of shots.

A few hundred independent frames are easily learnt by heart. So a third of all data is held out,
and the network that does best on that third is kept. frame_losses.py has the loss.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from parallel_ais.arrays import Array
from parallel_ais.models.mlp import Perceptron
from parallel_ais.models.network import Network
from parallel_ais.training.frame_losses import Loss

_PRICE_OF_AN_INPUT, _ROUNDING = 0.5, 1e-3
"""An input's price is the first over the root of the number of labels, which is how noise gains.
_ROUNDING is added to each squared norm, so that the norm is smooth at 0."""
_PATIENCE = 30
"""Training ends after so many steps without a gain on the held-out data."""


def weights_of_a_line(
    network: Perceptron, offset: float, slope: float, unseen: slice, rng: np.random.Generator
) -> Array:
    """Return weights for z = offset + slope times the first input, with units ready to learn.

    Without a bypass the network can only start level."""
    network.randomise(rng)
    network.weights[0][:, unseen] = 0
    network.weights[-1][:], network.biases[-1][:] = 0, offset
    if network.bypass is not None:
        network.bypass[0] = slope
    return network.get_weights()


@dataclass(frozen=True)
class Freedom:
    """This says what training may do with each of the network's weights."""

    free: Array
    """This is 1 if a weight may change, and 0 if the network must not see its input."""
    inputs: Array
    """This numbers the input that a weight multiplies. It is 0 for all that multiply none."""

    @classmethod
    def of(cls, network: Network, unseen: slice) -> "Freedom":
        """The network's weights are overwritten."""
        count = len(network.get_weights())
        if not isinstance(network, Perceptron):
            return cls(np.ones(count), np.zeros(count, int))
        numbers = np.arange(network.weights[0].shape[1]) + 1
        network.set_weights(np.zeros(count))
        network.weights[0][:] = numbers
        if network.bypass is not None:
            network.bypass[:] = numbers
        inputs = network.get_weights().astype(int)
        return cls(1.0 - np.isin(inputs, numbers[unseen]), np.maximum(inputs - 1, 0))

    def price_of_inputs(self, weights: Array) -> tuple[float, Array]:
        """Return the sum of the norms of each input's weights but the first's, and its gradient.

        It drives those of an input that explains nothing to 0 (Yuan and Lin, J. R. Stat. Soc. B
        68, 49, 2006), where a sum of squares would only shrink them."""
        norms = np.sqrt(np.bincount(self.inputs, weights**2) + _ROUNDING)
        return float(norms[1:].sum()), weights / norms[self.inputs] * (self.inputs > 0)


def minimised(
    loss: Callable[[Array], Loss], start: Array, freedom: Freedom, labels: int, most_steps: int
) -> tuple[Array, int]:
    """Return the weights that did best on the held-out data, and the number of steps taken.

    A priori each weight is within about 1 of its start, and few inputs matter. Both count for
    less as `labels` grow.
    """
    if not most_steps:
        return start, 0
    ridge, lasso = 1 / (2 * labels + 2), _PRICE_OF_AN_INPUT / (labels + 1) ** 0.5
    tried, steps = [], 0

    def value_and_gradient(weights: Array) -> tuple[float, Array]:
        found, moved = loss(weights), weights - start
        tried.append((np.nan_to_num(found.held_out, nan=np.inf), steps, weights.copy()))
        tried[:] = [min(tried, key=lambda each: each[0])]
        price, pull = freedom.price_of_inputs(weights)
        gradient = found.gradient + ridge * moved + lasso * pull
        return found.value + ridge * (moved @ moved) / 2 + lasso * price, gradient * freedom.free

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
