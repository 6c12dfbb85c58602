"""Results in words, for the terminal and the report alike."""

import math
from typing import Any

_RATES = ("reactive_flux", "k_ab", "k_ba")
_LABELS = {
    "reactive_flux": "reactive flux",
    "k_ab": "rate A to B (k_ab)",
    "k_ba": "rate B to A (k_ba)",
    "free_energy_difference": "F(B) - F(A), in kT",
}


def with_error(value: float | None, stderr: float | None) -> str:
    """As many digits as the error bar supports."""
    if value is None or stderr is None:
        return "not computed" if value is None else f"{value:.3g} +- unknown"
    digits = 2 + math.floor(math.log10(abs(value) / stderr)) if value and stderr else 4
    return f"{value:#.{min(max(digits, 2), 12)}g} +- {stderr:#.2g}"


def answers(result: dict[str, Any]) -> list[tuple[str, str]]:
    """A label and a value with its error and unit, for each quantity."""
    per = result["units"].get("time")
    return [
        (
            _LABELS.get(name, name.replace("_", " ")),
            with_error(**result[name]) + (f" per {per}" if per and name in _RATES else ""),
        )
        for name in result["quantities"]
    ]
