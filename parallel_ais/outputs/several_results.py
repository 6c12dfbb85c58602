"""This module combines the runs from each of several states into one result."""

from collections import Counter
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.definition.definition import SeveralDefinition
from parallel_ais.definition.several import in_the_users_names
from parallel_ais.estimation.kinetics import Kinetics, ways_out_of_basins
from parallel_ais.outputs.epoch_notes import ONE_WAY
from parallel_ais.outputs.exits import UNSEEN

Result = dict[str, Any]
_CHANCE_OF_IMBALANCE = 1e-4
"""Detailed balance counts as broken if the imbalance has a smaller chance than this. Error bars are
themselves noisy, so sound runs fall below it somewhat more often than that."""
_OF_TWO_STATES = "k_ab", "k_ba", "reactive_flux", "free_energy_difference"
_SHARED = "problem", "objective", "beta", "dynamics", "units", "version"
_IMBALANCE = (
    "Around a cycle of states, the rates break detailed balance beyond their error bars, so at "
    "least one of them is wrong. Most often the run from one state has missed an exit, or a state "
    "holds several basins that do not mix. Try another seed, or split that state."
)
_NO_WAY_OUT = (
    "Shots fall into basins from which no way to a named state was seen, so there are no rates. "
    "`basins` in result.json says where they lie. Name them as one state."
)


def _kinetics(names: tuple[str, ...], results: dict[str, Result]) -> Kinetics:
    totals, shares = np.zeros((2, len(names))), np.zeros((2, len(names), len(names)))
    for name, result in results.items():
        row = names.index(name)
        totals[:, row] = result["k_ab"]["value"], result["k_ab"]["stderr"]
        for other, part in result["parts"].items():
            shares[:, row, names.index(other)] = part["share"]["value"], part["share"]["stderr"]
    return Kinetics(*totals, *shares)


def _by_name(names: tuple[str, ...], values: Array, errors: Array) -> Result:
    return {n: {"value": v, "stderr": e} for n, v, e in zip(names, values, errors, strict=True)}


def _rows(names: tuple[str, ...], sources: tuple[str, ...], values: Array, errors: Array) -> Result:
    rows = {name: _by_name(names, values[n], errors[n]) for n, name in enumerate(names)}
    return {name: {to: each for to, each in rows[name].items() if to != name} for name in sources}


def _of_the_whole(
    definition: SeveralDefinition, results: dict[str, Result], basins: list[dict[str, Any]]
) -> Result:
    """Return the rates, and the quantities that need the rates out of every state."""
    names, sources = definition.names, definition.sources
    found: Result = {
        "rates": {
            n: {to: results[n]["parts"][to]["rate"] for to in names if to != n} for n in sources
        },
        "escape_rates": {name: results[name]["k_ab"] for name in sources},
        **dict.fromkeys(("populations", "passage_times", "detailed_balance")),
        "basins": [
            {"name": basin["name"], **basin["state"], "leads_to": dict.fromkeys(names, np.nan)}
            for basin in basins
        ],
    }
    kinetics = None
    if all(result["k_ab"]["stderr"] is not None for result in results.values()):
        kinetics = _kinetics(definition.with_basins(basins).names, results)
    if not (kinetics and kinetics.leads_to_the_first(len(names))):
        if basins:  # a part of each rate is missing
            unknown = np.full((2, len(names), len(names)), np.nan)
            found["rates"] = _rows(names, sources, *unknown)
            found["escape_rates"] = _by_name(sources, *unknown[:, 0, : len(sources)])
        return found
    if basins:
        chances = ways_out_of_basins(kinetics.rates, len(names))[0]
        for basin, row in zip(found["basins"], chances, strict=True):
            basin["leads_to"] = dict(zip(names, row, strict=True))
        kinetics, errors = kinetics.among_the_first(len(names))
        totals = _by_name(names, kinetics.totals, kinetics.total_errors)
        found["escape_rates"] = {name: totals[name] for name in sources}
        found["rates"] = _rows(names, sources, kinetics.rates, errors)
        for rate in (k for row in found["rates"].values() for k in row.values() if not k["value"]):
            rate["upper_limit"] = UNSEEN * rate["stderr"]
    populations = kinetics.populations()
    return found | {
        "populations": populations and _by_name(names, *populations),
        "passage_times": _rows(names, sources, *kinetics.passage_times()),
        "detailed_balance": kinetics.chance_of_the_imbalance(),
    }


def _notes(results: dict[str, Result]) -> list[str]:
    """Return the notes of all runs. A note that every state has is given once."""
    counts = Counter(note for result in results.values() for note in result["notes"])
    notes = [
        note if counts[note] == len(results) else in_the_users_names(note, name)
        for name, result in results.items()
        for note in result["notes"]
        if note != ONE_WAY
    ]
    return list(dict.fromkeys(notes))


def combined(
    definition: SeveralDefinition, results: dict[str, Result], basins: list[dict[str, Any]]
) -> Result:
    first, whole = next(iter(results.values())), _of_the_whole(definition, results, basins)
    warnings = [
        (code, in_the_users_names(text, name))
        for name, result in results.items()
        for code, text in zip(result["warning_codes"], result["warnings"], strict=True)
    ]
    if (chance := whole["detailed_balance"]) is not None and chance < _CHANCE_OF_IMBALANCE:
        warnings.append(("detailed_balance", _IMBALANCE))
    if basins and whole["passage_times"] is None:
        warnings.append(("long_shots", _NO_WAY_OUT))
    notes = _notes(results)
    if (
        whole["passage_times"]
        and not whole["populations"]
        and definition.sources == definition.names
    ):
        notes.append(
            "The populations are unknown, since some states are linked by rates that were seen in "
            "one direction only. A smaller estimate.relative_error may show the others."
        )
    notes += [
        f"Shots lingered in a basin, which was run as the further state {basin['name']}. The rates "
        "include the ways through it, and `basins` in result.json says where it lies."
        for basin in basins
    ]
    lost = sum(basin["force_calls"] for basin in basins)
    calls = Counter({"total": lost, "finding basins": lost} if basins else {})
    for result in results.values():
        calls.update(result["force_calls"])
    return {
        **dict.fromkeys(_OF_TWO_STATES),
        "states": definition.names,
        **whole,
        "exits": [{"from": name} | way for name, each in results.items() for way in each["exits"]],
        "trusted": not warnings,
        "warnings": [text for _, text in warnings],
        "warning_codes": [code for code, _ in warnings],
        "notes": notes,
        "quantities": [],
        **{key: first[key] for key in _SHARED},
        "seed": definition.settings.run.seed,
        "force_calls": dict(calls),
        "failed_force_calls": sum(result["failed_force_calls"] for result in results.values()),
        "method": {
            **{key: first["method"][key] for key in ("path", "move", "shots")},
            "coordinate": {name: each["method"]["coordinate"] for name, each in results.items()},
        },
    }
