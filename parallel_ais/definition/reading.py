"""A problem file, a built-in's name or a dict is read here, with its overrides, to a definition."""

import contextlib
import functools
import math
import os
import tempfile
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from parallel_ais.compiler.backends.lazy_torch import torch, torch_is_loaded
from parallel_ais.definition.definition import (
    Definition,
    Document,
    flattened,
    keys_for_states,
    keys_marked,
    parse,
)
from parallel_ais.definition.key_hints import is_dynamical, meaning
from parallel_ais.definition.marks import LOCATIONS, TABLE, Location
from parallel_ais.definition.quantities import as_text
from parallel_ais.definition.references import make_references_absolute
from parallel_ais.definition.system import SystemSection
from parallel_ais.definition.unused import has_own_formulas, is_mentioned, warn_of_idle_parameters
from parallel_ais.definition.validation import validated
from parallel_ais.errors import FormulaError, InputError, under_key
from parallel_ais.problems.builtins import BUILTINS, builtin_named
from parallel_ais.problems.language.characters import plain
from parallel_ais.problems.language.formula import parse_formula
from parallel_ais.problems.language.suggestions import suggestion
from parallel_ais.readers.molecules.objects import as_a_file, kept_in, may_be_an_object
from parallel_ais.readers.tables import read_points
from parallel_ais.readers.text_files import from_system, read_toml

Source = str | os.PathLike[str] | Mapping[str, Any] | Definition
Overrides = Sequence[str] | Mapping[str, Any]
"""Overrides are a list of "section.key=value", or a mapping from "section.key" to values."""

_ALTERNATIVES = {"beta": "kT", "kT": "beta", "mobility": "masses", "masses": "mobility"}
_DEEPEST_TABLE = 16


def read_definition(
    source: Source, overrides: Overrides = (), seed: int | None = None, keep_in: Path | None = None
) -> Definition:
    """Read a built-in's name, a TOML file or a dict. The result is valid from any folder.

    Objects that stand for files are written below `keep_in`, or else to a temporary folder."""
    document = read_document(source, _with_objects_as_files(source, overrides, keep_in))
    if seed is not None:
        _override(document, "run.seed", _plain_data(seed))
    return parse(document)


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    """Return a temporary folder that lasts for as long as the process."""
    return tempfile.TemporaryDirectory(prefix="parallel_ais-")


def _with_objects_as_files(source: Source, overrides: Overrides, folder: Path | None) -> Overrides:
    pairs = overrides.items() if isinstance(overrides, Mapping) else map(split_setting, overrides)
    settings, files = dict(pairs), {}
    for key, value in (flattened(source if isinstance(source, Mapping) else {}) | settings).items():
        with under_key(key):
            if may_be_an_object(key) and (file := as_a_file(value)):
                files[key] = kept_in(folder or Path(_scratch().name), *file)
    return settings | files if files else overrides


def read_document(source: Source, overrides: Overrides = ()) -> Document:
    """Prepare a document for `parse`: apply overrides, make paths absolute, and read tables in."""
    document, folder = _read_source(source)
    _make_absolute(document, folder)
    pairs = overrides.items() if isinstance(overrides, Mapping) else map(split_setting, overrides)
    for key, value in pairs:
        _override(document, key, _plain_data(value))
    _make_absolute(document, Path.cwd())
    for name, section in document.items():
        if not isinstance(section, dict):
            raise InputError(
                f"'{name}' must be a section, [{name}]. If it is a key, put it below its "
                f"section's heading, such as [system]. {meaning(name)}".rstrip()
            )
    if "molecule" not in document:
        if "system" not in document:
            found = ", ".join(f"[{name}]" for name in document)
            content = f"has {found}" if found else "is empty"
            raise InputError(
                f"The problem has no [system] section; it {content}. "
                "`parallel-ais init` writes a file to start from."
            )
        _spell_infinite_bounds(document)
        _inline_tables(document)
    if not isinstance(source, Definition):  # or they have been given before
        warn_of_idle_parameters(document)
    return document


def _read_source(source: Any) -> tuple[Document, Path]:
    if isinstance(source, Definition):
        return source.document(), Path.cwd()
    if isinstance(source, Mapping):
        return _plain_data(source), Path.cwd()
    if isinstance(source, str) and source in BUILTINS:
        return {"system": {"builtin": source}}, Path.cwd()
    if not isinstance(source, str | os.PathLike):
        raise InputError("A problem is a built-in's name, a TOML file or a dict.")
    path = Path(source)
    if not os.path.exists(path):
        hint = "" if path.suffix else suggestion(str(source), BUILTINS)
        raise InputError(f"'{source}' is neither a file nor a built-in problem. {hint}".strip())
    document = _plain_data(read_toml(path))
    system = document.get("system")
    if isinstance(system, dict) and "builtin" not in system and "molecule" not in document:
        system.setdefault("name", from_system(path.stem))
    return document, path.absolute().parent


def _plain_data(value: Any, depth: int = 0) -> Any:
    """Return a copy made of what JSON can hold. Functions and modules stay as they are."""
    if depth > _DEEPEST_TABLE:
        raise InputError(f"The problem's tables and lists nest more than {_DEEPEST_TABLE} deep.")
    value = as_text(value)
    if isinstance(value, np.ndarray | np.generic) or (torch_is_loaded() and torch.is_tensor(value)):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain_data(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain_data(item, depth + 1) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def split_setting(override: str) -> tuple[str, Any]:
    key, equals, text = (part.strip() for part in plain(from_system(override)).partition("="))
    if not equals or not text:
        raise InputError(f"The setting '{override}' must have the form section.key=value.")
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        pass
    try:
        return key, float(text)  # TOML refuses .5 and 5.
    except ValueError:
        return key, text


def _override(document: Document, key: str, value: Any) -> None:
    *sections, last = key.split(".")
    if not sections or not all([*sections, last]):
        hint = meaning(last)
        raise InputError(
            f"The setting '{key}' needs its section, as in system.beta. {hint}".strip()
        )
    table = document
    for name in sections:
        table = table.setdefault(name, {})
        if not isinstance(table, dict):
            raise InputError(f"Cannot set {key}: '{name}' is a value, not a table of keys.")
    if sections == ["parameters"] and last not in table and has_own_formulas(document):
        # Otherwise a misspelt sweep would run the same problem again and again.
        if not is_mentioned(last, document):
            hint = meaning(last) if is_dynamical(last) else ""
            raise InputError(
                f"The problem has no parameter '{last}'. {suggestion(last, table)} {hint}".strip()
            )
    if sections == ["system"] and last in _ALTERNATIVES:
        table.pop(_ALTERNATIVES[last], None)
    if last == "friction" and sections in (["dynamics"], ["molecule"]):  # they are one setting
        other, _ = _holder(document, "dynamics." if sections == ["molecule"] else "molecule.")
        other.pop("friction", None)
    table[last] = value


def _holder(document: Document, key: str) -> tuple[dict[str, Any], str]:
    """Return the table that holds a dotted key, or an empty one, and the key's last part."""
    *sections, last = key.split(".")
    table: Any = document
    for name in sections:
        table = table.get(name)
        if not isinstance(table, dict):
            return {}, last
    return table, last


def _keys(document: Document, location: Location) -> list[str]:
    states = document.get("states")
    return keys_for_states(keys_marked(location), states if isinstance(states, dict) else ())


def _make_absolute(document: Document, folder: Path) -> None:
    for location in LOCATIONS:
        for table, last in (_holder(document, key) for key in _keys(document, location)):
            if last in table:
                table[last] = location.absolute(table[last], folder)
    make_references_absolute(document, folder)


def _periodic_cells(system: SystemSection) -> dict[str, tuple[float, float]]:
    """Return the periodic ranges that need no parameter, as an angle's. Faults are named later."""
    cells = {}
    for name, ends in system.periodic.items():
        if isinstance(ends, list) and len(ends) == 2:
            with contextlib.suppress(FormulaError):
                lower, upper = (parse_formula(str(end), {}).value for end in ends)
                cells[name] = (lower, upper)
    return cells


def _spell_infinite_bounds(document: Document) -> None:
    """Write infinite bounds as text, since strict JSON has no infinity."""
    bounds = document["system"].get("bounds")
    for name, ends in bounds.items() if isinstance(bounds, dict) else ():
        if isinstance(ends, list):
            bounds[name] = [str(end) if end in (math.inf, -math.inf) else end for end in ends]


def _inline_tables(document: Document) -> None:
    for key in _keys(document, TABLE):
        table, last = _holder(document, key)
        if not isinstance(table.get(last), str):
            continue
        system = validated(SystemSection, document["system"], "system")
        if system.builtin is None:
            names = system.coordinate_names()
        else:
            names = builtin_named(system.builtin).coordinates_for(document.get("parameters", {}))
        with under_key(key):
            points = read_points(table[last], names, _periodic_cells(system)).tolist()
            if last == "start" and len(points) != 1:
                raise InputError(
                    f"{table[last]} holds {len(points)} points; a start is one. Several "
                    "starting configurations go in system.path."
                )
        table[last] = points[0] if last == "start" else points
