"""The definition holds all that the user has asked for, typed and frozen."""

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any

from pydantic import BaseModel

from parallel_ais.definition import several
from parallel_ais.definition.dynamics import DynamicsSection, DynamicsWithUnits
from parallel_ais.definition.marks import Location, Role
from parallel_ais.definition.molecule import MolecularStates, MoleculeSection
from parallel_ais.definition.settings import Settings, read_settings
from parallel_ais.definition.system import FeaturesSection, StatesSection, SystemSection
from parallel_ais.definition.validation import validated
from parallel_ais.errors import InputError

Document = dict[str, Any]
"""A document is nested dicts, as a problem file and a run folder hold them."""

_SCHEMAS: tuple[tuple[str, type[BaseModel]], ...] = (
    ("system.", SystemSection),
    ("molecule.", MoleculeSection),
    ("states.", StatesSection),
    ("states.", MolecularStates),
    ("features.", FeaturesSection),
    ("dynamics.", DynamicsSection),
    ("", Settings),
)
_ONLY_ABSORBING = {"B": {"absorbing": True}}
"""These keys are all that a built-in problem needs in order to have an absorbing B."""


def _marks_by_key(prefix: str, schema: type[BaseModel], outer: list[Any]) -> Iterator[Any]:
    for name, each in schema.model_fields.items():
        marks, kind = outer + each.metadata, each.annotation
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            yield from _marks_by_key(f"{prefix}{name}.", kind, marks)
        else:
            yield prefix + name, marks


@functools.cache
def keys_marked(*wanted: Location | Role) -> tuple[str, ...]:
    """Return the dotted keys that have any of these marks, in the order of the sections."""
    found = (pair for prefix, schema in _SCHEMAS for pair in _marks_by_key(prefix, schema, []))
    return tuple(dict.fromkeys(key for key, marks in found if any(m in wanted for m in marks)))


def keys_for_states(keys: Sequence[str], names: Iterable[str]) -> list[str]:
    """Return the same keys, but with those of a state repeated for each of these names."""
    of_a = [key.removeprefix("states.A.") for key in keys if key.startswith("states.A.")]
    others = [key for key in keys if not key.startswith("states.")]
    return others + [f"states.{name}.{key}" for name in names for key in of_a]


def _copied(value: Any) -> Any:
    """Copy nested dicts and lists, but not the functions and torch modules in them."""
    if isinstance(value, dict):
        return {key: _copied(item) for key, item in value.items()}
    return [_copied(item) for item in value] if isinstance(value, list) else value


def flattened(tree: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return a document's values by their dotted keys."""
    flat: dict[str, Any] = {}
    for name, value in tree.items():
        is_table = isinstance(value, dict)
        flat |= flattened(value, f"{prefix}{name}.") if is_table else {prefix + name: value}
    return flat


@dataclass(frozen=True, kw_only=True)
class Definition:
    """It holds the parts that every problem has. `parse` returns one of the subclasses."""

    parameters: Mapping[str, Any]
    features: FeaturesSection
    dynamics: DynamicsSection
    settings: Settings
    _document: Document = field(repr=False)

    def document(self) -> Document:
        """Return a copy of what was given, without the defaults."""
        return _copied(self._document)

    def given(self, key: str) -> Any:
        """Return the value of a dotted key as it was given, or None."""
        value: Any = self._document
        for name in key.split("."):
            value = value.get(name) if isinstance(value, dict) else None
        return _copied(value)


@dataclass(frozen=True, kw_only=True)
class SystemDefinition(Definition):
    system: SystemSection
    states: StatesSection | None
    """This is None for a built-in problem that keeps its own states."""

    def with_start_for_b(self, start: list[float]) -> "SystemDefinition":
        assert self.states is not None
        document, b = self.document(), self.states.B.model_copy(update={"start": start})
        document["states"]["B"]["start"] = list(start)
        return replace(self, states=self.states.model_copy(update={"B": b}), _document=document)


@dataclass(frozen=True, kw_only=True)
class MoleculeDefinition(Definition):
    molecule: MoleculeSection
    states: MolecularStates


@dataclass(frozen=True, kw_only=True)
class SeveralDefinition(Definition):
    """The states are not just A and B. Each that does not absorb is run against all the others."""

    names: tuple[str, ...]
    sources: tuple[str, ...]
    """These states do not absorb, so a run starts from each."""
    basins: tuple[str, ...] = ()
    """These states were added by a run, and not by the user."""

    def with_basins(self, basins: list[dict[str, Any]]) -> "SeveralDefinition":
        """Return a copy that has these basins as further states, after the user's own."""
        document, added = self.document(), tuple(basin["name"] for basin in basins)
        for basin in basins:
            document["states"][basin["name"]] = basin["state"]
        names, sources = self.names + added, self.sources + added
        return replace(self, names=names, sources=sources, basins=added, _document=document)

    def from_state(self, name: str) -> Definition:
        return parse(several.from_state(self.document(), self.settings, name, name in self.basins))


def _refuse_a_direction_without_a_rate(document: Document, settings: Settings) -> None:
    if (direction := settings.estimate.direction) == "both":
        return
    b = document.get("states", {}).get("B")
    reasons = {
        "with several states, the goal is for the rate out of each": several.has_several_states(
            document
        ),
        "B absorbs, so there is no k_ba": direction == "ba"
        and isinstance(b, dict)
        and b.get("absorbing"),
        "this objective gives no rates": settings.objective.kind not in ("committor", "penalty"),
    }
    for reason in (reason for reason, holds in reasons.items() if holds):
        raise InputError(f"estimate.direction is '{direction}', but {reason}. Remove it.")


def parse(document: Document) -> Definition:
    """Check every key and type. This reads no file, imports nothing and evaluates no formula."""
    own = _copied(document)

    def section(name: str, schema: Any) -> Any:
        return validated(schema, _copied(own.get(name, {})), name)

    def shared(dynamics: type[DynamicsSection]) -> dict[str, Any]:
        _refuse_a_direction_without_a_rate(own, settings := read_settings(own))
        return {
            "settings": settings,
            "parameters": MappingProxyType(_copied(own.get("parameters", {}))),
            "features": section("features", FeaturesSection),
            "dynamics": section("dynamics", dynamics),
            "_document": own,
        }

    if several.has_several_states(own):
        sources = several.sources_of(own)
        parts = shared(DynamicsWithUnits if "molecule" in own else DynamicsSection)
        whole = SeveralDefinition(names=tuple(own["states"]), sources=sources, **parts)
        for name in sources:
            whole.from_state(name)
        return whole
    if "molecule" in own:
        if "system" in own:
            raise InputError("A [molecule] takes no [system] section. Remove it.")
        parts = shared(DynamicsWithUnits)
        molecule, states = section("molecule", MoleculeSection), section("states", MolecularStates)
        states.structures()
        return MoleculeDefinition(molecule=molecule, states=states, **parts)
    system, parts = section("system", SystemSection), shared(DynamicsSection)
    keeps_states = system.builtin is not None and own.get("states") in (None, _ONLY_ABSORBING)
    states = None if keeps_states else section("states", StatesSection)
    return SystemDefinition(system=system, states=states, **parts)
