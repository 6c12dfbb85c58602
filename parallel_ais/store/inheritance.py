"""network.start_from: weights mean something only in the network that they were trained in."""

import json
from pathlib import Path
from typing import Any

from parallel_ais.config.settings import Settings, read_settings
from parallel_ais.engine.objective_builder import ObjectiveBuilder
from parallel_ais.errors import InputError
from parallel_ais.inputs.definition import read_definition
from parallel_ais.inputs.python_objects import NOT_STORED
from parallel_ais.inputs.schema import FeaturesSection
from parallel_ais.inputs.scope import under_key
from parallel_ais.inputs.validation import validated
from parallel_ais.store import storage
from parallel_ais.store.behaviour import FEATURES, LAGRANGIAN, NETWORK, setting
from parallel_ais.store.dependencies import Record
from parallel_ais.store.folder import RunFolder

_KEY = "network.start_from"
_INHERITED = ("network.activation", "network.bypass", NETWORK, "windows.spacing", "objective.kind")
_WITH_THE_KIND = (
    "objective.penalty",
    "objective.boundary_samples",
    "objective.reweight",
    "objective.charge_width",
    LAGRANGIAN,
)
"""Not objective.lower: those runs solve the earlier problem, which may differ from this one."""


def _value(settings: Settings, key: str) -> Any:
    section, name = key.split(".")
    return getattr(getattr(settings, section), name)


def _is_set(settings: Settings, key: str) -> bool:
    """By the user or by a preset."""
    section, name = key.split(".")
    return name in getattr(settings, section).model_fields_set and _value(settings, key) is not None


def _earlier(settings: Settings) -> tuple[RunFolder, dict[str, Any], Settings]:
    folder = RunFolder(Path(str(settings.network.start_from)))
    with under_key(_KEY):
        definition = folder.read_definition()
        return folder, definition, read_settings(definition)


def inherit(definition: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The definition with the earlier run's values where it has none, and those as text.

    They are written into it, so the new run opens without the earlier one.
    """
    ours = read_settings(definition)
    if ours.network.start_from is None:
        return definition, []
    folder, given, theirs = _earlier(ours)
    keys = _INHERITED + (() if _is_set(ours, "objective.kind") else _WITH_THE_KIND)
    taken = {
        key: _value(theirs, key)
        for key in keys
        if not _is_set(ours, key) and _value(theirs, key) != _value(ours, key)
    }
    if not definition.get("features"):
        taken |= {f"features.{key}": value for key, value in given.get("features", {}).items()}
    for key in (key for key, value in taken.items() if value == NOT_STORED):
        raise InputError(
            f"{_KEY}: the run in {folder.path} was given {key} as a Python object, which its "
            "folder cannot store. Give it again."
        )
    return read_definition(definition, taken), [f"{k} = {_shown(v)}" for k, v in taken.items()]


def _shown(value: Any) -> str:
    return "not set" if value is None else json.dumps(storage.plain(value), ensure_ascii=False)


def _shape(definition: dict[str, Any], settings: Settings) -> dict[str, tuple[Any, Any]]:
    """By key: its value, and the part of that which the weights' meaning depends on."""
    network, objective, spacing = settings.network, settings.objective, settings.windows.spacing
    features = validated(FeaturesSection, definition.get("features", {}), "features")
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
    if isinstance(names := setting(definition, "system.coordinates"), list):
        shape["system.coordinates"] = names, names
    return shape


def refuse_conflicts(definition: dict[str, Any], builder: ObjectiveBuilder) -> None:
    settings = builder.settings
    if settings.network.start_from is None:
        return
    folder, given, earlier = _earlier(settings)
    ours, theirs = _shape(definition, settings), _shape(given, earlier)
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
