"""The perceptron's weight gradient by hand. For such small layers torch is mostly overhead."""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.models.mlp import Perceptron


def _activate(name: str, t: Array) -> tuple[Array, Array, Array]:
    """The activation, its slope, and its curvature over its slope."""
    if name == "algebraic":
        inverse = 1 / (1 + t * t)
        root = np.sqrt(inverse)
        return t * root, root * inverse, -3 * t * inverse
    if name == "tanh":
        y = np.tanh(t)
        return y, 1 - y * y, -2 * y
    return np.maximum(t, 0), (t > 0).astype(float), np.zeros_like(t)


def weight_gradient(
    network: Perceptron, inputs: Array, on_value: Array, tangent: Array | None
) -> Array:
    """d/d(weights) of the sum over columns of on_value z + dz/d(inputs) . tangent."""
    weights = [weight.detach().numpy() for weight in network.weights.parameters()]
    biases = [bias.detach().numpy() for bias in network.biases.parameters()]
    signals, tangents, slopes, bends = [inputs], [tangent], [], []
    for weight, bias in zip(weights[:-1], biases[:-1], strict=True):
        signal, slope, bend = _activate(network.activation, weight @ signals[-1] + bias[:, None])
        signals.append(signal)
        slopes.append(slope)
        bends.append(bend)
        tangents.append(None if tangents[-1] is None else slope * (weight @ tangents[-1]))
    on_signal, on_tangent = on_value[None], np.ones((1, len(on_value)))

    def outer(layer: int) -> Array:
        part, moved = on_signal @ signals[layer].T, tangents[layer]
        return (part if moved is None else part + on_tangent @ moved.T).ravel()

    of_bypass = [] if network.bypass is None else [outer(0)]
    of_weights, of_biases = [], []
    for layer in reversed(range(len(weights))):
        of_weights.append(outer(layer))
        of_biases.append(on_signal.sum(1))
        if layer:
            on_signal = (weights[layer].T @ on_signal) * slopes[layer - 1]
            if (moved := tangents[layer]) is not None:
                on_tangent = weights[layer].T @ on_tangent
                on_signal += on_tangent * bends[layer - 1] * moved
                on_tangent *= slopes[layer - 1]
    return np.concatenate([*of_bypass, *of_weights[::-1], *of_biases[::-1]])
