"""A definition is a problem file's content: nested dicts, with the overrides applied."""

import contextlib
import math
import os
import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from parallel_ais.compiler.lazy_torch import torch, torch_is_loaded
from parallel_ais.errors import FormulaError, InputError
from parallel_ais.inputs.doubts import warn
from parallel_ais.inputs.key_hints import is_dynamical, meaning
from parallel_ais.inputs.problem_builder import assemble, builtin_problem
from parallel_ais.inputs.python_objects import absolute_reference
from parallel_ais.inputs.quantities import as_text
from parallel_ais.inputs.schema import SystemSection
from parallel_ais.inputs.scope import under_key
from parallel_ais.inputs.tables import read_points
from parallel_ais.inputs.text_files import for_system, from_system, read_toml
from parallel_ais.inputs.validation import validated
from parallel_ais.problems.builtins import BUILTINS
from parallel_ais.problems.language.characters import plain
from parallel_ais.problems.language.formula import parse_formula
from parallel_ais.problems.language.suggestions import suggestion
from parallel_ais.problems.problem import Problem

PROBLEM_SECTIONS = ("system", "parameters", "states", "features", "molecule", "dynamics")

_ALTERNATIVES = {"beta": "kT", "kT": "beta", "mobility": "masses", "masses": "mobility"}
_DEEPEST_TABLE = 16


def read_definition(
    source: str | os.PathLike[str] | Mapping[str, Any],
    overrides: Sequence[str] | Mapping[str, Any] = (),
) -> dict[str, Any]:
    """Read a built-in's name, a TOML file or a dict. The result is valid from any folder."""
    definition, folder = _read_source(source)
    _make_absolute(definition, folder)
    pairs = overrides.items() if isinstance(overrides, Mapping) else map(_split, overrides)
    for key, value in pairs:
        _override(definition, key, _plain_data(value))
    _make_absolute(definition, Path.cwd())
    for name, section in definition.items():
        if not isinstance(section, dict):
            raise InputError(
                f"'{name}' must be a section, [{name}]. If it is a key, put it below its "
                f"section's heading, such as [system]. {meaning(name)}".rstrip()
            )
    if "molecule" not in definition:
        if "system" not in definition:
            found = ", ".join(f"[{name}]" for name in definition)
            content = f"has {found}" if found else "is empty"
            raise InputError(
                f"The problem has no [system] section; it {content}. "
                "`parallel-ais init` writes a file to start from."
            )
        _inline_tables(definition)
    _warn_of_idle_parameters(definition)
    return definition


def build_problem(definition: Mapping[str, Any], *, with_potential: bool = True) -> Problem:
    """Without the potential, none of its code is imported or compiled."""
    if "molecule" in definition:
        from parallel_ais.inputs.molecules import build_molecule

        return build_molecule(definition, with_potential=with_potential)
    sections = {name: definition[name] for name in PROBLEM_SECTIONS if name in definition}
    return assemble(_plain_data(sections), with_potential)


def _read_source(source: Any) -> tuple[dict[str, Any], Path]:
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
    definition = _plain_data(read_toml(path))
    system = definition.get("system")
    if isinstance(system, dict) and "builtin" not in system and "molecule" not in definition:
        system.setdefault("name", from_system(path.stem))
    return definition, path.absolute().parent


def _plain_data(value: Any, depth: int = 0) -> Any:
    """A copy made of what JSON can hold; functions and modules stay as they are."""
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


def _split(override: str) -> tuple[str, Any]:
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


def _override(definition: dict[str, Any], key: str, value: Any) -> None:
    *sections, last = key.split(".")
    if not sections or not all([*sections, last]):
        hint = meaning(last)
        raise InputError(
            f"The setting '{key}' needs its section, as in system.beta. {hint}".strip()
        )
    table = definition
    for name in sections:
        table = table.setdefault(name, {})
        if not isinstance(table, dict):
            raise InputError(f"Cannot set {key}: '{name}' is a value, not a table of keys.")
    if sections == ["parameters"] and last not in table and _has_own_formulas(definition):
        # Otherwise a misspelt sweep would run the same problem again and again.
        if not _is_mentioned(last, definition):
            hint = meaning(last) if is_dynamical(last) else ""
            raise InputError(
                f"The problem has no parameter '{last}'. {suggestion(last, table)} {hint}".strip()
            )
    if sections == ["system"] and last in _ALTERNATIVES:
        table.pop(_ALTERNATIVES[last], None)
    if last == "friction" and sections in (["dynamics"], ["molecule"]):  # they are one setting
        other, _ = _holder(definition, "dynamics." if sections == ["molecule"] else "molecule.")
        other.pop("friction", None)
    table[last] = value


def _is_mentioned(name: str, value: Any) -> bool:
    if isinstance(value, Mapping | list):
        items = value.values() if isinstance(value, Mapping) else value
        return any(_is_mentioned(name, item) for item in items)
    return isinstance(value, str) and bool(
        re.search(rf"(?<!\w){re.escape(name)}(?![A-Za-z0-9_])", value)
    )


def _warn_of_idle_parameters(definition: Mapping[str, Any]) -> None:
    """A friction under [parameters] would be ignored, and every rate be off by that factor."""
    for name in definition.get("parameters", {}) if _has_own_formulas(definition) else ():
        if is_dynamical(name) and not _is_mentioned(name, definition):
            warn(f"No formula uses parameters.{name}, so it has no effect. {meaning(name)}")


def _has_own_formulas(definition: Mapping[str, Any]) -> bool:
    system = definition.get("system")
    return "molecule" in definition or (isinstance(system, dict) and "builtin" not in system)


def _absolute_path(value: Any, folder: Path) -> Any:
    if isinstance(value, list):
        return [_absolute_path(item, folder) for item in value]
    if not isinstance(value, str) or not value:
        return value
    return os.path.abspath(folder / os.path.expanduser(for_system(value)))


def _absolute_table(value: Any, folder: Path) -> Any:
    return _absolute_path(value, folder) if isinstance(value, str) else value


def _absolute_if_local(value: Any, folder: Path) -> Any:
    """OpenMM finds its own force fields by bare name."""
    if isinstance(value, list):
        return [_absolute_if_local(item, folder) for item in value]
    path = _absolute_path(value, folder)
    return path if isinstance(path, str) and os.path.isfile(path) else value


_FILE_KEYS: dict[str, Callable[[Any, Path], Any]] = {
    "system.potential": absolute_reference,
    "system.gradient": absolute_reference,
    "system.path": _absolute_table,
    "features.function": absolute_reference,
    "network.module": absolute_reference,
    "network.start_from": _absolute_path,
    "objective.lagrangian": absolute_reference,
    "objective.lower": _absolute_path,
    **{
        f"molecule.{key}": _absolute_path
        for key in ("pdb", "prmtop", "system", "top", "include_dir", "psf", "parameters")
    },
    "molecule.calculator": absolute_reference,
    "molecule.engine": absolute_reference,
    "molecule.force_fields": _absolute_if_local,
    **{f"states.{name}.condition": absolute_reference for name in "AB"},
    **{f"states.{name}.start": _absolute_table for name in "AB"},
    **{f"states.{name}.structure": _absolute_path for name in "AB"},
}


def _holder(definition: dict[str, Any], key: str) -> tuple[dict[str, Any], str]:
    """The table that holds a dotted key, empty if there is none, and the key's last part."""
    *sections, last = key.split(".")
    table: Any = definition
    for name in sections:
        table = table.get(name)
        if not isinstance(table, dict):
            return {}, last
    return table, last


def _make_absolute(definition: dict[str, Any], folder: Path) -> None:
    for key, convert in _FILE_KEYS.items():
        table, last = _holder(definition, key)
        if last in table:
            table[last] = convert(table[last], folder)


def _periodic_cells(system: SystemSection) -> dict[str, tuple[float, float]]:
    """Those that need no parameter, as an angle's do not. Faulty ones are named later."""
    cells = {}
    for name, ends in system.periodic.items():
        if isinstance(ends, list) and len(ends) == 2:
            with contextlib.suppress(FormulaError):
                lower, upper = (parse_formula(str(end), {}).value for end in ends)
                cells[name] = (lower, upper)
    return cells


def _inline_tables(definition: dict[str, Any]) -> None:
    system = validated(SystemSection, definition["system"], "system")
    for name, ends in system.bounds.items():
        if isinstance(ends, list):  # Strict JSON has no infinity.
            spelt = [str(end) if end in (math.inf, -math.inf) else end for end in ends]
            definition["system"]["bounds"][name] = spelt
    for key in ("system.path", "states.A.start", "states.B.start"):
        table, last = _holder(definition, key)
        if not isinstance(table.get(last), str):
            continue
        if system.builtin is None:
            names = system.coordinate_names()
        else:
            names = builtin_problem(system, definition.get("parameters", {})).coordinates
        with under_key(key):
            points = read_points(table[last], names, _periodic_cells(system)).tolist()
            if last == "start" and len(points) != 1:
                raise InputError(
                    f"{table[last]} holds {len(points)} points; a start is one. Several "
                    "starting configurations go in system.path."
                )
        table[last] = points[0] if last == "start" else points
