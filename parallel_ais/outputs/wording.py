"""This module puts results into words, for the terminal and the report alike."""

import math
import re
from collections.abc import Iterator
from typing import Any

MANUAL = "The manual's page docs/results.md explains each number and each warning."
WAITING_FOR = {
    "round_trips": "more walkers to travel the ladder",
    "stuck_walkers": "the last walkers to come down from the barrier",
    "few_shots": "more reactive shots",
    "drift": "the two halves of the estimate to agree",
    "effective_samples": "more samples in every window",
    "groups": "the groups of walkers to agree",
    "error": "an error bar that is small enough to hold",
    "uneven_flux": "enough samples to judge q",
    "shots": "the shots under way to land",
}
"""This says what a run waits for, by the code of a check that a longer estimate can cure."""
_RATES = ("reactive_flux", "k_ab", "k_ba", "variational_flux")
_EXITS_NAMED = 5
_SMALL = 0.01
"""A value smaller than this is written with an exponent whenever its error has one."""
_TIMES = ("ps", "ns", "us", "ms", "s")
_LABELS = {
    "reactive_flux": "reactive flux",
    "k_ab": "rate A to B (k_ab)",
    "k_ba": "rate B to A (k_ba)",
    "variational_flux": "flux, upper bound",
    "free_energy_difference": "F(B) - F(A), in kT",
}


def with_error(value: float | None, stderr: float | None) -> str:
    """Write the value with as many digits as its error bar supports."""
    if value is None or stderr is None:
        return "not computed" if value is None else f"{value:.3g} +- unknown"
    digits = 2 + math.floor(math.log10(abs(value) / stderr)) if value and stderr else 4
    digits, error = min(max(digits, 2), 12), f"{stderr:#.2g}"
    is_tiny = "e-" in error and abs(value) < _SMALL
    parts = f"{value:.{digits - 1}e}" if is_tiny else f"{value:#.{digits}g}", error
    plain = (f"{float(part):.0f}" if re.search(r"e\+0[23]", part) else part for part in parts)
    return " +- ".join(part.removesuffix(".") for part in plain)


def answers(result: dict[str, Any]) -> list[tuple[str, str]]:
    """Return for each quantity a label, and its value with its error and unit."""
    per = result["units"].get("time")
    rows = [
        (
            _LABELS.get(name, name.replace("_", " ")),
            with_error(**result[name]) + (f" per {per}" if per and name in _RATES else ""),
        )
        for name in result["quantities"]
    ]
    for way in ("ab", "ba") if per else ():
        if (time := result.get(f"passage_time_{way}")) is not None:
            rows.append((f"mean time {' to '.join(way.upper())}", duration(**time, unit=per)))
    return rows + list(_among_several(result) if "rates" in result else ())


def rate_in_words(rate: dict[str, float | None], per: str | None) -> str:
    limit = rate.get("upper_limit")
    text = f"below {limit:.2g}" if limit else with_error(rate["value"], rate["stderr"])
    return text + (f" per {per}" if per else "")


def _among_several(result: dict[str, Any]) -> Iterator[tuple[str, str]]:
    per = result["units"].get("time")
    for name, row in result["rates"].items():
        yield f"rate out of {name}", rate_in_words(result["escape_rates"][name], per)
        yield from ((f"  to {other}", rate_in_words(rate, per)) for other, rate in row.items())
    for name, share in (result["populations"] or {}).items():
        yield f"population of {name}", with_error(**share)


def exit_in_words(way: dict[str, Any], is_named: bool) -> str:
    """`is_named` says whether B stands for several states."""
    return "; ".join(filter(None, [f"to {way['to']}" * is_named, way["description"]]))


def _share_in_words(way: dict[str, Any], exits: int) -> str:
    if exits == 1:
        return "all the escapes that were seen"
    share, error = (100 * (way["share"][key] or 0.0) for key in ("value", "stderr"))
    rarity = ", and was seen once" if way["pairs"] == 1 else ""
    return f"{share:.0f} +- {error:.0f}% of the escapes{rarity}"


def exits(result: dict[str, Any]) -> list[str]:
    """Return a line for each of the largest exits. With several states, the rates say more."""
    ways, per = result.get("exits", ()), result["units"].get("time")
    if "rates" in result or not ways or (len(ways) == 1 and not ways[0]["atoms"]):
        return []
    lines = [
        f"Exit {number} has {_share_in_words(way, len(ways))}, at a rate of "
        f"{rate_in_words(way['rate'], per)}: {exit_in_words(way, 'parts' in result)}".rstrip(": ")
        + "."
        for number, way in enumerate(ways[:_EXITS_NAMED], 1)
    ]
    more = len(ways) - len(lines)
    return lines + [f"The report has {more} more."] * bool(more)


def duration(value: float | None, stderr: float | None, unit: str) -> str:
    """Picoseconds become the largest unit that keeps the printed value at 1 or more."""
    if unit == "ps" and value and stderr:
        printed = float(with_error(value, stderr).split()[0])
        thousands = min(max(math.floor(math.log10(printed) / 3), 0), len(_TIMES) - 1)
        value, stderr, unit = value / 1e3**thousands, stderr / 1e3**thousands, _TIMES[thousands]
    return f"{with_error(value, stderr)} {unit}"


def meaning_of_errors(result: dict[str, Any]) -> str:
    if result["method"].get("shots", "none") == "none":
        return "Each error is one standard error, and covers only the sampling."
    # A run in epochs does not extrapolate to a step of zero.
    if "coordinate" in result["method"] or result["method"].get("move") == "engine":
        return "Each error is one standard error, and leaves out any bias from the time step."
    return "Each error is one standard error, and covers the time step."


def routes(result: dict[str, Any]) -> str | None:
    if not (mechanism := result.get("mechanism")):
        return None
    unit = result["units"].get("time", "")
    shares = ["{value:.0%} +- {stderr:.0%}".format(**r["share"]) for r in mechanism["routes"]]
    what = "Transition paths" if mechanism["whole"] else "Steps between basins"
    text = f"{what} take {with_error(**mechanism['duration'])} {unit}".strip() + " on average."
    if len(shares) < 2:
        return text
    text = f"{text} {len(shares)} routes carry {', '.join(shares)} of the flux."
    names = [route.get("name") for route in mechanism["routes"]]
    return f"{text} They are: {'; '.join(names)}." if all(names) else text
