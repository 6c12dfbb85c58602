"""The committor analysis compares the ends of shots with the q that the network predicts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import binomtest

from parallel_ais.arrays import Array
from parallel_ais.estimation.error_bars import SIGNIFICANT
from parallel_ais.sampling.committor_shots import ENDED_IN_B, TIMED_OUT

_MEAN_TOLERANCE, _SPREAD_TOLERANCE = 0.03, 0.1
"""A level's mean q may be off by the first, and single configurations by the second as an RMS. Less
changes no conclusion about a mechanism, and a finite time step may cause it."""
_BIAS_TOLERANCE = 0.1
"""A bias below this share of the flux is only reported, and can be subtracted."""
_SIGNIFICANT_MEAN = 3.5
"""A mean must miss by more standard errors than usual, since each level's is another chance of a
false alarm, on either side."""
_MOST_TIMED_OUT = 0.05
"""At most this share of the shots may time out. Slow shots may favour one state, so leaving out
more could move a mean past its tolerance."""
_CURE = "Train longer (training.iterations), widen network.hidden or add features."


@dataclass(frozen=True)
class Failure:
    message: str
    level: float | None
    """This is the level of q that failed, or None if the flux's bias did."""
    refutes: bool
    """This is true if the shots contradict q, and false if they were too few to tell."""


def compare(level: float, predicted: Array, outcomes: Array) -> dict[str, Any]:
    """Return one level's statistics, from predicted[n] and the outcomes[n, shots] of its shots."""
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
    # Taking out the binomial variance leaves an unbiased estimate of the squared error of q.
    squared = (fraction - predicted) ** 2 - fraction * (1 - fraction) / (ended - 1)
    # A few fractions can scatter less than chance alone allows, which would raise a false alarm.
    variance = max(
        np.var(fraction - predicted, ddof=1), np.mean(predicted * (1 - predicted) / ended)
    )
    return row | {
        "predicted": float(predicted @ ended / ended.sum()),
        "observed": float(in_b.sum() / ended.sum()),
        "interval": [interval.low, interval.high],
        "stderr": float(np.sqrt(variance / len(fraction))),
        "excess_spread": float(np.sqrt(max(squared.mean(), 0.0))),
        "squared_error_stderr": float(squared.std(ddof=1) / np.sqrt(len(squared))),
        "fractions": fraction.tolist(),
    }


def flux_bias(scale: float, signs: Array, predicted: Array, outcomes: Array) -> dict[str, float]:
    """Return the share of the flux that is due to the network's error, -E[(q_net - q) R] / C.

    One shot is an unbiased estimate of q. Starts are drawn by |R|, and `scale` is E|R| / C.
    """
    terms = -scale * (signs * (predicted - (outcomes == ENDED_IN_B)))[outcomes != TIMED_OUT]
    if len(terms) < 2:
        return {"value": np.nan, "stderr": np.nan}
    return {"value": terms.mean(), "stderr": terms.std(ddof=1) / np.sqrt(len(terms))}


def _untested(row: dict[str, Any]) -> str | None:
    if not row["configurations"]:
        return " the run has no samples, so q was not tested there."
    if row["timed_out"] > _MOST_TIMED_OUT * row["shots"]:
        return f", {row['timed_out']} of {row['shots']} shots timed out. Raise --max-steps."
    if row["observed"] is None:
        return " there were too few configurations or shots to compare."
    return None


def _miss(row: dict[str, Any]) -> str | None:
    """The comparisons are written so that a NaN is a miss."""
    allowed = max(_MEAN_TOLERANCE, _SIGNIFICANT_MEAN * row["stderr"])
    if not abs(row["observed"] - row["predicted"]) <= allowed:
        return f", {row['observed']:.3f} of the shots reached B, not {row['predicted']:.3f}."
    allowed = max(_SPREAD_TOLERANCE**2, SIGNIFICANT * row["squared_error_stderr"])
    if not row["excess_spread"] ** 2 <= allowed:
        return f" single configurations are off by {row['excess_spread']:.2f} RMS."
    return None


def failures(levels: list[dict[str, Any]], bias: dict[str, Any] | None) -> list[Failure]:
    """List the misses that are both large and significant, and what went untested."""
    found = []
    for row in levels:
        where = f"At q = {row['level']:g}"
        if reason := _untested(row):
            found.append(Failure(where + reason, row["level"], refutes=False))
        elif miss := _miss(row):
            found.append(Failure(f"{where}{miss} {_CURE}", row["level"], refutes=True))
    if not bias:
        return found
    value, stderr = np.array([bias["value"], bias["stderr"]], dtype=float)
    if not np.isfinite(value + stderr):
        message = "The flux's bias could not be computed. Raise --max-steps or --shots."
        found.append(Failure(message, None, refutes=False))
    elif value > max(_BIAS_TOLERANCE, SIGNIFICANT * stderr):
        message = f"{value:.0%} of the variational flux is due to the network's error. {_CURE}"
        # Where many shots time out, those that are left are a biased few.
        complete = not any(row["timed_out"] > _MOST_TIMED_OUT * row["shots"] for row in levels)
        found.append(Failure(message, None, refutes=complete))
    return found


def refutations(test: dict[str, Any]) -> list[dict[str, Any]]:
    """List what the shots of one validation.json found against q, and with how much effort."""
    return [
        {"message": found.message, "level": found.level, "time_step": test["time_step"]}
        | _effort(test, found.level)
        for found in failures(test["levels"], test["flux_bias"])
        if found.refutes
    ]


def _effort(test: dict[str, Any], level: float | None) -> dict[str, int]:
    rows = [row for row in test["levels"] if level in (None, row["level"]) and not _untested(row)]
    if level is None and not test["flux_bias"]:
        rows = []
    return {name: sum(row[name] for row in rows) for name in ("configurations", "shots")}


def unanswered(earlier: dict[str, Any], test: dict[str, Any]) -> list[dict[str, Any]]:
    """List an earlier test's refutations that this test has not looked at again as closely."""
    return [
        old
        for old in earlier.get("earlier_failures", []) + refutations(earlier)
        if test["time_step"] > old["time_step"] * (1 + 1e-6)
        or any(effort < old[name] for name, effort in _effort(test, old["level"]).items())
    ]
