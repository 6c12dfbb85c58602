"""The built-in networks' activations are given here for arrays and for tensors."""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.lazy_torch import Tensor, torch
from parallel_ais.compiler.kernels import inverse_root, kernel

_LEVEL_FROM = 1e18
"""Arguments are clipped at this size, whose square still fits in float32."""


def activate(name: str, t: Array) -> tuple[Array, Array]:
    """Return the activation and its slope."""
    if name == "algebraic":  # It is as smooth as tanh, and several times cheaper in vector code.
        signal, slope = np.empty((2, *t.shape))
        _algebraic(np.ascontiguousarray(t).reshape(-1), signal.reshape(-1), slope.reshape(-1))
        return signal, slope
    if name == "tanh":
        signal = np.tanh(t)
        return signal, 1 - signal * signal
    return np.maximum(t, 0), (t > 0).astype(float)


def bend(name: str, t: Array, signal: Array) -> Array | float:
    """Return the activation's second derivative over its first."""
    if name == "algebraic":
        return -3 * t * (1 - signal * signal)
    return -2 * signal if name == "tanh" else 0.0


def activate_in_torch(name: str, t: Tensor) -> Tensor:
    if name == "algebraic":
        return t * torch.rsqrt(1 + t * t)
    return torch.tanh(t) if name == "tanh" else torch.relu(t)


@kernel
def _algebraic(t: Array, signal: Array, slope: Array) -> None:
    for i in range(len(t)):
        bounded = min(max(t[i], -_LEVEL_FROM), _LEVEL_FROM)
        root = inverse_root(1.0 + bounded * bounded)
        signal[i], slope[i] = bounded * root, root * root * root
