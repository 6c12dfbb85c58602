"""This module finds parameters that nothing uses. They change no rate, so a sweep would mislead."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from parallel_ais.definition.key_hints import is_dynamical, meaning
from parallel_ais.problems.language.formula import names_in
from parallel_ais.problems.language.functions import CONSTANTS
from parallel_ais.readers.doubts import warn
from parallel_ais.readers.molecules.reading import unpacked
from parallel_ais.readers.python_objects import is_python

_WITHOUT_FORMULAS = ("name", "units", "backend", "coordinates", "types", "bonds", "structure")
_CONSTANT_NAMES = {*CONSTANTS, "beta", "kT", "deg", "rad", "nm", "angstrom", "pN", "kcal", "eV"}
_OF_PARTICLES = re.compile(
    r"""["']|\b(distance|angle|dihedral|coordination\w*|contacts|nearest)\b"""
)


def has_own_formulas(document: Mapping[str, Any]) -> bool:
    system = document.get("system")
    return "molecule" in document or (isinstance(system, dict) and "builtin" not in system)


def is_mentioned(name: str, value: Any) -> bool:
    if isinstance(value, Mapping | list):
        items = value.values() if isinstance(value, Mapping) else value
        return any(is_mentioned(name, item) for item in items)
    return isinstance(value, str) and bool(
        re.search(rf"(?<!\w){re.escape(name)}(?![A-Za-z0-9_])", value)
    )


def _formulas(value: Any) -> Iterator[str]:
    if isinstance(value, Mapping):
        value = [item for key, item in value.items() if key not in _WITHOUT_FORMULAS]
    if isinstance(value, list):
        yield from (text for item in value for text in _formulas(item))
    elif isinstance(value, str) and not is_python(value):
        yield value


def used_parameters(document: Mapping[str, Any]) -> set[str]:
    """Name the parameters that the system, states, features or restraint use, even indirectly."""
    parameters, used = document.get("parameters", {}), set[str]()
    texts = list(_formulas([document.get(name) for name in ("system", "states", "features")]))
    texts += _formulas(document.get("molecule", {}).get("restraint"))
    while new := {name for name in parameters.keys() - used if is_mentioned(name, texts)}:
        used, texts = used | new, [parameters[name] for name in new]
    return used


def _may_be_a_measure(name: str, parameters: Mapping[str, Any]) -> bool:
    """Say whether a parameter may depend on the position, and so be of use for the report alone."""
    seen, pending = set(), [name]
    while pending:
        seen.add(current := pending.pop())
        if isinstance(text := parameters[current], str):
            names = names_in(text)
            if names - parameters.keys() - _CONSTANT_NAMES or _OF_PARTICLES.search(text):
                return True
            pending += names & parameters.keys() - seen
    return False


def _system_tree(document: Mapping[str, Any]) -> ElementTree.Element | None:
    """Return the XML of molecule.system, or None. A bad file is refused later, in better words."""
    if not isinstance(path := document.get("molecule", {}).get("system"), str):
        return None
    try:
        with unpacked(path) as plain:
            return ElementTree.fromstring(Path(plain).read_bytes())
    except Exception:
        return None


def _globals_of(tree: ElementTree.Element) -> tuple[list[ElementTree.Element], set[str]]:
    """Return the entries of an OpenMM System's global parameters, and the names that none reads."""
    entries = tree.findall(".//GlobalParameters/Parameter")
    readers = ("energy", "expression", "parameter")
    texts = list(
        {part.attrib[key] for part in tree.iter() for key in readers if key in part.attrib}
    )
    return entries, {e.attrib["name"] for e in entries if not is_mentioned(e.attrib["name"], texts)}


def system_without_idle_values(document: Mapping[str, Any]) -> tuple[bytes, set[str]] | None:
    """Return molecule.system's XML without the values that no force reads, and their names."""
    if (tree := _system_tree(document)) is None:
        return None
    entries, idle = _globals_of(tree)
    for entry in (entry for entry in entries if entry.attrib["name"] in idle):
        entry.set("default", "")
    return ElementTree.tostring(tree), idle


def why_it_is_idle(name: str, document: Mapping[str, Any]) -> str:
    tree = _system_tree(document)
    if tree is not None and any(entry.attrib["name"] == name for entry in _globals_of(tree)[0]):
        return (
            "[parameters] does not reach the global parameter of that name in molecule.system. "
            "Set it in the System."
        )
    if is_dynamical(name):
        return meaning(name)
    return "Only formulas can use a parameter, and neither Python code nor a force field can."


def warn_of_idle_parameters(document: Mapping[str, Any]) -> None:
    """A friction under [parameters] would be ignored, and every rate be off by that factor."""
    parameters = document.get("parameters", {}) if has_own_formulas(document) else {}
    for name in sorted(parameters.keys() - used_parameters(document)):
        is_read = is_mentioned(name, parameters)  # then the one that reads it is named
        if not (is_read or _may_be_a_measure(name, parameters)):
            warn(
                f"No formula uses parameters.{name}, so it has no effect. "
                f"{why_it_is_idle(name, document)}"
            )
    if (tree := _system_tree(document)) is not None:
        for name in sorted(_globals_of(tree)[1]):
            warn(f"No force in molecule.system uses its parameter '{name}', so it has no effect.")
