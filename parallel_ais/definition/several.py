"""A problem with several states becomes one problem for each: that state against the rest."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import quote

from parallel_ais.definition.molecule import MolecularState
from parallel_ais.definition.references import refuse_rmsd_to_a
from parallel_ais.definition.settings import Settings
from parallel_ais.definition.system import StateSection
from parallel_ais.definition.validation import validated
from parallel_ais.errors import InputError
from parallel_ais.readers.python_objects import is_python

BY_STATE = "by-state"
"""This folder, inside a run's own, holds the run from each state."""
_SEEDS_APART = 1_000_003
"""The states' seeds lie so far apart. Two that mirror each other must not get the same noise."""


def folder_of(name: str) -> str:
    return os.path.join(BY_STATE, quote(name, safe=""))


def has_several_states(document: dict[str, Any]) -> bool:
    states = document.get("states", {})
    is_of_tables = all(isinstance(each, dict) for each in states.values())
    return len(states) > 1 and set(states) != {"A", "B"} and is_of_tables


def sources_of(document: dict[str, Any]) -> tuple[str, ...]:
    """List the states that do not absorb. Faults are named here, while the names are the user's."""
    refuse_rmsd_to_a(document)
    states: dict[str, dict[str, Any]] = document["states"]
    schema, place = StateSection, "start"
    if "molecule" in document:
        schema, place = MolecularState, "structure"  # type: ignore[assignment]
    folded = [name.casefold() for name in states]
    for name, given in states.items():
        if not name.strip() or "." in name or folded.count(name.casefold()) > 1:
            raise InputError(
                f"'{name}' cannot name a state. A name has no full stop, and differs from the "
                "others by more than capitals."
            )
        key, state = f"states.{name}", validated(schema, given, f"states.{name}")
        if state.parts or state.returns:
            raise InputError(f"{key}.parts: make each part a state of its own.")
        if state.condition is None:
            raise InputError(f"'{key}.condition' is missing.")
        if not isinstance(state.condition, str) or is_python(state.condition):
            raise InputError(
                f"{key}.condition must be a formula. Only two states, A and B, can be given by "
                "Python functions."
            )
        if not (state.absorbing or place in given):
            raise InputError(f"'{key}.{place}' is missing. Only an absorbing state needs none.")
    if len({str(given.get("max_energy")) for given in states.values()}) > 1:
        raise InputError("With several states, all must have the same max_energy, or none.")
    if sources := tuple(name for name, given in states.items() if not given.get("absorbing")):
        return sources
    raise InputError("Every state absorbs, so there is no rate. Leave it off for one of them.")


def from_state(
    document: dict[str, Any], settings: Settings, name: str, is_a_basin: bool
) -> dict[str, Any]:
    """Change the document, so that this state is A and the others are the parts of B."""
    states, run = document["states"], document.setdefault("run", {})
    b: dict[str, Any] = {
        "parts": {other: each["condition"] for other, each in states.items() if other != name}
    }
    b["returns"] = not any(each.get("absorbing") for each in states.values())
    known = [s for other, s in states.items() if other != name and not s.get("absorbing")]
    if known and "start" in known[0]:  # it only gives a scale, and spares a search
        b["start"] = known[0]["start"]
    if "max_energy" in states[name]:
        b["max_energy"] = states[name]["max_energy"]
    run["seed"] = settings.run.seed + _SEEDS_APART * list(states).index(name)
    if budget := settings.run.max_force_calls:
        run["max_force_calls"] = budget / sum(not s.get("absorbing") for s in states.values())
    if earlier := document.get("network", {}).pop("start_from", None):
        if not is_a_basin:
            document["network"]["start_from"] = os.path.join(earlier, folder_of(name))
    return document | {"states": {"A": states[name], "B": b | {"absorbing": True}}}


def in_the_users_names(text: str, name: str) -> str:
    """Put the user's names of the states into a message from the run that leaves this state."""

    def key(match: re.Match[str]) -> str:
        return f"states.{match[1]}.condition" if match[1] else f"states.{name}."

    has_letters = re.search(r"[a-z,] A\b|(?<![.\w])B\b|states\.B\.(?!parts)", text)
    text = re.sub(r"states\.B\.parts\.([^\s:,.]+)|states\.A\.", key, text)
    return f"From {name}{' (called A here, and the others B)' * bool(has_letters)}: {text}"


@contextmanager
def about_state(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (in_the_users_names(str(error), name),)
        raise
