"""This module fits log k = log A - E / kT to rates at several temperatures."""

from typing import Any

import numpy as np
from scipy.stats import chi2

from parallel_ais.arrays import Array

_CHANCE_OF_A_BEND = 0.01
"""A line counts as bent if sound points would scatter so much with at most this chance."""


def arrhenius(beta: Array, rate: Array, stderr: Array) -> dict[str, Any]:
    """Fit by weighted least squares. The arrays have shape (points,), and E has the unit of 1 /
    beta. Points that scatter beyond their errors widen the errors of the fit."""
    logs, errors = np.log(rate), stderr / rate
    line, covariance = np.polyfit(beta, logs, 1, w=1 / errors, cov="unscaled")
    misfit, freedom = float(np.sum(((logs - np.polyval(line, beta)) / errors) ** 2)), len(beta) - 2
    spread = np.sqrt(np.diag(covariance) * max(misfit / freedom if freedom else 0.0, 1.0))
    chance = float(chi2.sf(misfit, freedom)) if freedom else None
    with np.errstate(over="ignore"):  # close temperatures can give any slope
        prefactor = float(np.exp(line[1]))
    return {
        "activation_energy": {"value": -line[0], "stderr": spread[0]},
        "prefactor": {"value": prefactor, "stderr": prefactor * float(spread[1])},
        "points": len(beta),
        "chi_squared": misfit,
        "p_value": chance,
        "straight": None if chance is None else chance > _CHANCE_OF_A_BEND,
    }
