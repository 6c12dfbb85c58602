"""This module handles the files of `rmsd` and `table`, which formulas name, and not keys."""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from parallel_ais.definition.marks import PATH
from parallel_ais.errors import InputError
from parallel_ais.problems.language.quotes import has_rmsd_to_a, quotes_in
from parallel_ais.readers.tables.grids import digest_of_table
from parallel_ais.readers.text_files import read_bytes

_Place = tuple[str, Any, Any]
"""A place is a dotted key, the table or list that holds its formula, and the formula's index."""
_OF_THE_MODEL = (
    *(f"system.{kind}_potential" for kind in ("pair", "bond", "angle", "dihedral")),
    "system.mobility",
    "molecule.restraint",
)
_LARGEST_STRUCTURE = 2**30


def _tables_in(table: Any) -> dict[str, dict[str, Any]]:
    """The document has not been checked yet, so anything may stand where a table should."""
    entries = table.items() if isinstance(table, dict) else ()
    return {name: entry for name, entry in entries if isinstance(entry, dict)}


def _places(document: dict[str, Any]) -> Iterator[_Place]:
    """Yield every place that may hold a formula of the coordinates. Parameters come last."""
    sections = _tables_in(document)
    for name, state in _tables_in(sections.get("states")).items():
        yield f"states.{name}.condition", state, "condition"
        for part in (parts := _tables_in(state).get("parts", {})):
            yield f"states.{name}.parts.{part}", parts, part
    yield "system.potential", sections.get("system", {}), "potential"
    for key in _OF_THE_MODEL:
        section, name = sections.get(key.split(".")[0], {}), key.split(".")[1]
        if isinstance(given := section.get(name), dict | list):
            places = given if isinstance(given, dict) else range(len(given))
            yield from ((key, given, place) for place in places)
        yield key, section, name
    if isinstance(formulas := sections.get("features", {}).get("formulas"), list):
        yield from (("features.formulas", formulas, index) for index in range(len(formulas)))
    for name in sections.get("parameters", {}):
        yield f"parameters.{name}", sections["parameters"], name


def formulas_in(document: dict[str, Any]) -> Iterator[_Place]:
    for key, holder, place in _places(document):
        if isinstance(holder[place] if isinstance(holder, list) else holder.get(place), str):
            yield key, holder, place


def make_references_absolute(document: dict[str, Any], folder: Path) -> None:
    """Rewrite the files in its formulas, so that they are valid from any folder."""
    for key, holder, place in formulas_in(document):
        for quote in reversed([each for each in quotes_in(holder[place]) if each.is_file]):
            path, text = PATH.absolute(quote.content, folder), holder[place]
            mark = next((m for m in (quote.written[0], "'", '"') if m not in path), None)
            if mark is None:
                raise InputError(f"{key}: {path} has both kinds of quotation mark. Rename it.")
            end = quote.start + len(quote.written)
            holder[place] = f"{text[: quote.start]}{mark}{path}{mark}{text[end:]}"


def keys_with_references(document: dict[str, Any]) -> list[str]:
    """List the keys whose formulas read a file. An rmsd to A reads one only for a molecule, since a
    start, unlike a structure, is part of the definition."""
    found = (
        key
        for key, holder, place in formulas_in(document)
        if any(quote.is_file for quote in quotes_in(holder[place]))
        or ("molecule" in document and key not in _OF_THE_MODEL and has_rmsd_to_a(holder[place]))
    )
    return list(dict.fromkeys(found))


def keys_with_digests(document: dict[str, Any]) -> list[str]:
    """List the keys whose files are compared by a digest. An edit of one cell of a table may
    matter, and no sample of points would be sure to meet it."""
    found = (
        key
        for key, holder, place in formulas_in(document)
        for quote in quotes_in(holder[place])
        if quote.is_table or (quote.is_file and key in _OF_THE_MODEL)
    )
    return list(dict.fromkeys(found))


def digest_of(document: dict[str, Any], wanted: str) -> bytes:
    """Return a digest of a key's formulas, with the content of each file in place of its name."""
    digest = hashlib.sha256()
    for text in (holder[place] for key, holder, place in formulas_in(document) if key == wanted):
        for quote in (each for each in quotes_in(text) if each.is_file):
            text, path = text.replace(quote.written, "''"), quote.content
            is_table = quote.is_table
            digest.update(
                digest_of_table(path) if is_table else read_bytes(Path(path), _LARGEST_STRUCTURE)
            )
        digest.update(text.encode())
    return digest.digest()


def refuse_rmsd_to_a(document: dict[str, Any]) -> None:
    """Among several states each is A in turn, so the formula's meaning would change."""
    for key, holder, place in formulas_in(document):
        if has_rmsd_to_a(holder[place]):
            raise InputError(
                f"{key}: with several states, rmsd must be told which structure to measure from. "
                "Give its file, as in rmsd(all, 'folded.pdb')."
            )
