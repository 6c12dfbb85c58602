"""The windows' weights follow from how often each window's walkers were in each bin.

The overlap matrix is that of EMUS (Thiede et al., J. Chem. Phys. 145, 084115, 2016), with each
window divided by the last estimate of its weight. Its stationary vector corrects that estimate, and
a few such corrections give the solution of MBAR.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from parallel_ais.arrays import Array
from parallel_ais.estimation.weights import log_stationary

_MOST_CORRECTIONS, _CONVERGED = 50, 1e-6
"""Connected windows need fewer than ten corrections. They end once the log weights change by less
than _CONVERGED, which is far below any noise."""


@dataclass(frozen=True)
class Weights:
    log_windows: Array
    """This is log E[W_l] for each window, or NaN if the windows are not connected."""
    per_sample: Array
    """This is the weight of one sample in each bin. Those of all samples add up to 1."""
    in_bins: Array
    """This is the probability of each bin in equilibrium."""
    overlap: Array
    """This is the overlap of each window with the next, with shape (windows - 1,)."""


def _as_band(matrix: Array) -> Array:
    count = len(matrix)
    band = np.zeros((count, 2 * count - 1))
    rows, columns = np.indices(matrix.shape)
    band[rows, columns - rows + count - 1] = matrix
    return band


@np.errstate(all="ignore")
def solve(
    counts: Array, log_values: Array, guess: Array, corrections: int = _MOST_CORRECTIONS
) -> Weights:
    """`counts` and log W, `log_values`, have shape (windows, bins). `guess` is of log E[W].

    From a good guess, one correction is exact to first order, which is all that an error bar needs.
    """
    samples = counts.sum(1)
    logs, log_samples = guess, np.log(samples)
    for _ in range(corrections):
        shares = softmax(log_values + (log_samples - logs)[:, None], axis=0)
        matrix = counts @ shares.T / samples[:, None]
        change = log_stationary(_as_band(matrix)) - log_samples
        logs = logs + change - change.mean()
        if not np.ptp(change) > _CONVERGED:
            break
    per_sample = -logsumexp(log_values + (log_samples - logs)[:, None], axis=0)
    total = logsumexp(per_sample + np.log(counts.sum(0)))
    per_sample = np.where(counts.any(0), np.exp(per_sample - total), 0.0)
    overlap = np.sqrt(np.diag(matrix, 1) * np.diag(matrix, -1))
    return Weights(logs - total, per_sample, per_sample * counts.sum(0), overlap)
