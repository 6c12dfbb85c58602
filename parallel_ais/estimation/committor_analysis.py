"""Shots against predictions: the statistics of the committor analysis."""

from typing import Any

import numpy as np
from scipy.stats import binomtest

from parallel_ais.arrays import Array
from parallel_ais.sampling.committor_shots import ENDED_IN_B, TIMED_OUT

_MEAN_TOLERANCE, _SPREAD_TOLERANCE, _BIAS_TOLERANCE, _MOST_TIMED_OUT = 0.03, 0.1, 0.1, 0.05


def compare(level: float, predicted: Array, outcomes: Array) -> dict[str, Any]:
    """From predicted[configuration] and outcomes[configuration, shot]."""
    ended, in_b = (outcomes != TIMED_OUT).sum(1), (outcomes == ENDED_IN_B).sum(1)
    row: dict[str, Any] = {
        "level": level,
        "configurations": len(predicted),
        "shots": outcomes.size,
        "timed_out": outcomes.size - int(ended.sum()),
        "observed": None,
    }
    usable = ended >= 2
    if usable.sum() < 2:
        return row
    predicted, ended, in_b = predicted[usable], ended[usable], in_b[usable]
    fraction = in_b / ended
    interval = binomtest(int(in_b.sum()), int(ended.sum())).proportion_ci(method="wilson")
    # Unbiased for the squared error of q: the binomial variance is taken out.
    squared = (fraction - predicted) ** 2 - fraction * (1 - fraction) / (ended - 1)
    return row | {
        "predicted": float(predicted @ ended / ended.sum()),
        "observed": float(in_b.sum() / ended.sum()),
        "interval": [interval.low, interval.high],
        "stderr": float(np.std(fraction - predicted, ddof=1) / np.sqrt(len(fraction))),
        "excess_spread": float(np.sqrt(max(squared.mean(), 0.0))),
        "squared_error_stderr": float(squared.std(ddof=1) / np.sqrt(len(squared))),
        "fractions": fraction.tolist(),
    }


def flux_bias(scale: float, signs: Array, predicted: Array, outcomes: Array) -> dict[str, float]:
    """The share of the flux that is due to the network's error, -E[(q_net - q) R] / C.

    One shot is an unbiased estimate of q. Starts are drawn by |R|, and `scale` is E|R| / C.
    """
    terms = -scale * (signs * (predicted - (outcomes == ENDED_IN_B)))[outcomes != TIMED_OUT]
    return {"value": terms.mean(), "stderr": terms.std(ddof=1) / np.sqrt(len(terms))}


def failures(levels: list[dict[str, Any]], bias: dict[str, float] | None) -> list[str]:
    """Misses that are both larger than a tolerance and beyond three standard errors."""
    found, cure = [], "Train longer (training.iterations), widen network.hidden or add features."
    for row in levels:
        where = f"At q = {row['level']:g}"
        if not row["configurations"]:
            found.append(f"{where} the run has no samples, so q was not tested there.")
        elif row["timed_out"] > _MOST_TIMED_OUT * row["shots"]:
            found.append(
                f"{where}, {row['timed_out']} of {row['shots']} shots timed out. Raise --max-steps."
            )
        elif row["observed"] is None:
            found.append(f"{where} there were too few configurations or shots to compare.")
        elif abs(row["observed"] - row["predicted"]) > max(_MEAN_TOLERANCE, 3.5 * row["stderr"]):
            found.append(
                f"{where}, {row['observed']:.3f} of the shots reached B, "
                f"not {row['predicted']:.3f}. {cure}"
            )
        elif row["excess_spread"] ** 2 > max(_SPREAD_TOLERANCE**2, 3 * row["squared_error_stderr"]):
            found.append(
                f"{where} single configurations are off by {row['excess_spread']:.2f} RMS. {cure}"
            )
    if bias and bias["value"] > max(_BIAS_TOLERANCE, 3 * bias["stderr"]):
        found.append(f"{bias['value']:.0%} of the flux is due to the network's error. {cure}")
    return found
