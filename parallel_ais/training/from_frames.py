"""Training on kept frames and on the ends of shots: where it starts, and when it stops.

A few hundred independent frames are easily learnt by heart. So a third of all data is held out,
and the network that does best on that third is kept. frame_losses.py has the loss.
"""

from collections.abc import Callable

import numpy as np
import scipy

from parallel_ais.arrays import Array
from parallel_ais.models.mlp import Perceptron
from parallel_ais.training.frame_losses import Loss

_PATIENCE = 25
"""Steps without a gain on the held-out data, after which training ends."""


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
