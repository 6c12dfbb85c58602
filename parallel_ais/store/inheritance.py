"""This module serves network.start_from. Weights have a meaning only in their own network."""

import json
from pathlib import Path
from typing import Any

from parallel_ais.definition.definition import Definition, flattened, keys_marked
from parallel_ais.definition.marks import Role
from parallel_ais.definition.reading import read_definition
from parallel_ais.definition.settings import Settings
from parallel_ais.errors import InputError, under_key
from parallel_ais.loop.objective_builder import ObjectiveBuilder
from parallel_ais.readers.python_objects import NOT_STORED
from parallel_ais.store import storage
from parallel_ais.store.behaviour import FEATURES, NETWORK
from parallel_ais.store.dependencies import Record
from parallel_ais.store.folder import RunFolder

_KEY = "network.start_from"


def _value(settings: Settings, key: str) -> Any:
    section, name = key.split(".")
    return getattr(getattr(settings, section), name)


def _is_set(settings: Settings, key: str) -> bool:
    """Say whether the user or a preset has given the key a value."""
    section, name = key.split(".")
    return name in getattr(settings, section).model_fields_set and _value(settings, key) is not None


def _earlier(settings: Settings) -> tuple[RunFolder, Definition]:
    folder = RunFolder(Path(str(settings.network.start_from)))
    with under_key(_KEY):
        return folder, folder.read_definition()


def inherit(definition: Definition) -> tuple[Definition, list[str]]:
    """Fill the definition's gaps with the earlier run's values, and list those as text too.

    They are written into it, so the new run opens without the earlier one.
    """
    ours = definition.settings
    if ours.network.start_from is None:
        return definition, []
    folder, earlier = _earlier(ours)
    theirs, keys = earlier.settings, keys_marked(Role.INHERITED)
    if not _is_set(ours, "objective.kind"):
        keys += keys_marked(Role.INHERITED_WITH_KIND)
    taken = {
        key: _value(theirs, key)
        for key in keys
        if not _is_set(ours, key) and _value(theirs, key) != _value(ours, key)
    }
    if not definition.features.model_fields_set:
        taken |= flattened(earlier.given("features") or {}, "features.")
    for key in (key for key, value in taken.items() if value == NOT_STORED):
        raise InputError(
            f"{_KEY}: the run in {folder.path} was given {key} as a Python object, which its "
            "folder cannot store. Give it again."
        )
    return read_definition(definition, taken), [f"{k} = {_shown(v)}" for k, v in taken.items()]


def _shown(value: Any) -> str:
    return "not set" if value is None else json.dumps(storage.plain(value), ensure_ascii=False)


def _shape(definition: Definition) -> dict[str, tuple[Any, Any]]:
    """Return by key its value, and the part of that on which the weights' meaning depends."""
    settings, features = definition.settings, definition.features
    network, objective, spacing = settings.network, settings.objective, settings.windows.spacing
    shape: dict[str, tuple[Any, Any]] = {
        "objective.kind": (objective.kind, objective.kind),
        "objective.lower": (objective.lower, len(objective.lower)),
        "windows.spacing": (spacing, spacing == "adaptive"),  # the others squash z
        NETWORK: (network.module, network.module is None),
    }
    if network.module is None:
        shape["network.activation"] = network.activation, network.activation
        shape["network.bypass"] = network.bypass, network.bypass
    for name, value in features:
        same = value is None if name == "function" else "".join(str(value or "").split())
        shape[f"features.{name}"] = value, same
    if not any(value for name, value in features if name != "coordinates"):
        shape["features.coordinates"] = True, "True"  # they are all that the network has
    if isinstance(names := definition.given("system.coordinates"), list):
        shape["system.coordinates"] = names, names
    return shape


def refuse_conflicts(builder: ObjectiveBuilder) -> None:
    settings = builder.settings
    if settings.network.start_from is None:
        return
    folder, earlier = _earlier(settings)
    ours, theirs = _shape(builder.definition), _shape(earlier)
    if settings.network.hidden is not None and settings.network.module is None:
        with under_key(_KEY):
            hidden = folder.read_model()[1].hidden  # training may have widened it
        ours["network.hidden"] = settings.network.hidden, settings.network.hidden
        theirs["network.hidden"] = hidden, tuple(hidden)
    # Features come before the coordinates that they imply, which only explain a conflict last.
    for key in sorted(ours, key=lambda key: key == "features.coordinates"):
        if key in theirs and ours[key][1] != theirs[key][1]:
            raise InputError(
                f"{_KEY}: {key} is {_shown(ours[key][0])} here, but {_shown(theirs[key][0])} in "
                f"{folder.path}, whose weights would mean something else. Use that run's value, "
                f"or remove {_KEY}."
            )
    record = Record.read(folder)
    for key in (FEATURES, NETWORK):
        if record and key in record.values and len(record.points) == builder.problem.dimension:
            if not record.holds_for(key, builder):
                raise InputError(
                    f"{_KEY}: {key} here, {_shown(ours[key][0])}, does not give the values that "
                    f"{_shown(theirs[key][0])} gave for {folder.path}. Use the original, or "
                    f"remove {_KEY}."
                )
