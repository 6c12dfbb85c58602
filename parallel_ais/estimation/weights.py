"""The tallies of all windows give the windows' weights and the means in equilibrium."""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.kernels import helper, kernel, log
from parallel_ais.estimation.tally import BAND, COUNT, HISTOGRAM, OVERLAP, REACH, TERMS, WEIGHT
from parallel_ais.sampling.windows import BINS_PER_WINDOW


def log_stationary(band: Array) -> Array:
    """Return the log of the stationary vector of a stochastic matrix, up to a constant.

    band[..., l, j] is the entry (l, l + j - half_width). The elimination of Grassmann, Taksar and
    Heyman (1985) never subtracts, so the smallest weights are as accurate as the largest. A matrix
    that is not connected gives non-finite values.
    """
    bands = np.array(band, dtype=np.float64, order="C").reshape(-1, *band.shape[-2:])
    result = np.zeros(bands.shape[:2])
    _eliminate_each(bands, result)
    return result.reshape(band.shape[:-1])


@kernel
def _eliminate_each(bands: Array, out: Array) -> None:
    for index in range(len(bands)):
        _eliminate(bands[index], out[index])


@helper
def _eliminate(band: Array, out: Array) -> None:
    count, half = len(band), band.shape[1] // 2
    for last in range(count - 1, 0, -1):
        near = range(max(last - half, 0), last)
        leaving = 0.0
        for j in near:
            leaving += band[last, half + j - last]
        for i in near:
            band[i, half + last - i] /= leaving
            for j in near:
                band[i, half + j - i] += band[i, half + last - i] * band[last, half + j - last]
    for last in range(1, count):
        ratio = 0.0
        for i in range(max(last - half, 0), last):
            ratio += np.exp(out[i] - out[last - 1]) * band[i, half + last - i]
        out[last] = out[last - 1] + log(ratio)


@dataclass(frozen=True)
class Equilibrium:
    log_weights: Array
    """This is log E[W_l] for each window."""
    sample_weights: Array
    """A sample's weight is its window's entry times its factor. All weights add up to 1."""
    means: Array
    histogram: Array
    """This is the probability of each bin of `Windows.bin_edges`."""


def overlap_band(rows: Array) -> Array:
    return rows[..., OVERLAP:HISTOGRAM] / np.maximum(rows[..., COUNT, None], 1.0)


@np.errstate(all="ignore")
def _weights(rows: Array, log_weights: Array, least_overlap: float) -> tuple[Array, Array]:
    """Return the fields `log_weights` and `sample_weights`, from rows[..., window, column]."""
    band = overlap_band(rows)
    band[..., [BAND - 1, BAND + 1]] += least_overlap
    logs = log_stationary(band) + log_weights
    is_connected = np.isfinite(logs).all(-1, keepdims=True)
    logs = np.where(is_connected, logs - logs.max(-1, keepdims=True), np.nan)
    per_sample = np.exp(logs) / np.maximum(rows[..., COUNT], 1.0)
    norm = (per_sample * rows[..., WEIGHT]).sum(-1, keepdims=True)
    return logs - np.log(norm), per_sample / norm


def means_of_each(tallies: Array, log_weights: Array) -> Array:
    """Return the means that `solve` would, for all tallies[..., window, column] at once."""
    per_sample = _weights(tallies, log_weights, 0.0)[1]
    return (per_sample[..., None, :] @ tallies[..., TERMS:])[..., 0, :]


def solve(rows: Array, log_weights: Array, least_overlap: float = 0.0) -> Equilibrium:
    """Join one tally row per window, made with these log weights. Disconnected windows give NaN.

    `least_overlap` bridges gaps between neighbours, which lets training go on until they close.
    """
    logs, per_sample = _weights(rows, log_weights, least_overlap)
    bins = rows[:, HISTOGRAM:TERMS] * per_sample[:, None]
    places = np.arange(len(rows))[:, None] * BINS_PER_WINDOW + np.arange(bins.shape[1])
    margin = REACH * BINS_PER_WINDOW
    histogram = np.bincount(places.ravel(), bins.ravel())[margin:-margin]
    return Equilibrium(logs, per_sample, per_sample @ rows[:, TERMS:], histogram)
