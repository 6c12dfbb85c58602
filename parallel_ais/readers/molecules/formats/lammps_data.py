"""Read LAMMPS's data files, as the manual's page on `read_data` describes them.

ASE's reader takes every file to be in angstroms, and takes each element from the nearest mass, or
else from the type's number.
"""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.readers.molecules.cells import upright
from parallel_ais.readers.molecules.contents import Structure
from parallel_ais.readers.molecules.formats.endings import CutShort, may_be_cut
from parallel_ais.readers.molecules.formats.lammps_atoms import by_id, typed_structure, units_named

_STYLES = {
    "atomic": "id type x y z",
    "charge": "id type q x y z",
    **dict.fromkeys(("molecular", "bond", "angle"), "id mol type x y z"),
    "full": "id mol type q x y z",
}
_HARMLESS = ("Atoms", "Masses", "Velocities")
_OF_A_FORCE_FIELD = re.compile(r".* Coeffs|Bonds|Angles|Dihedrals|Impropers|CMAP")
_HEADER_LINE = re.compile(r"((?:[-+.\d][^\s]*\s+)+)([a-z].*)")
_COUNTS = re.compile(rb"^\s*\d+\s+atoms\b.*^\s*\d+\s+atom\s+types", re.MULTILINE | re.DOTALL)


def is_data_file(start: bytes) -> bool:
    return bool(_COUNTS.search(start) or re.search(rb"\satom\s+types\b[\s\S]*\sxlo\s+xhi", start))


@dataclass
class _Section:
    comment: str
    rows: list[list[str]] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)


def _parts(lines: list[str]) -> tuple[dict[str, list[float]], dict[str, _Section]]:
    """Return the header's numbers by their keywords, and the sections by their titles."""
    header: dict[str, list[float]] = {}
    sections: dict[str, _Section] = {}
    section = None
    for line in lines:
        text, _, comment = (part.strip() for part in line.partition("#"))
        if not text:
            continue
        if text[0].isalpha() and not any(map(str.isdigit, text.replace("BondBond13", ""))):
            section = sections[" ".join(text.split())] = _Section(comment)
        elif section is not None:
            section.rows.append(text.split())
            section.comments.append(comment)
        elif match := _HEADER_LINE.fullmatch(text):
            header[" ".join(match[2].split())] = [float(word) for word in match[1].split()]
        else:
            raise ValueError(f"this line of its header is not understood: {text}")
    return header, sections


def _cell(header: dict[str, list[float]]) -> Array:
    if "avec" in header:
        return np.array([header[f"{side}vec"] for side in "abc"])
    sides = [np.diff(header.get(f"{axis}lo {axis}hi", [0.0, 0.0]))[0] for axis in "xyz"]
    box = np.diag(sides)
    box[[1, 2, 2], [0, 0, 1]] = header.get("xy xz yz", 0.0)
    return upright(box)


def _are_whole_numbers(words: Array) -> bool:
    return all(word.lstrip("+-").isdecimal() for word in words.ravel().tolist())


def _columns(atoms: _Section, table: Array, type_names: set[str]) -> list[str]:
    """Name the columns by the style that follows `Atoms #`, or else by the only one that fits."""

    def fits(names: list[str]) -> bool:
        if table.shape[1] not in (len(names), len(names) + 3):
            return False
        whole = [n for n, name in enumerate(names) if name == "mol"]
        whole += range(len(names), table.shape[1])
        kinds = set(table[:, names.index("type")].tolist())
        return kinds <= type_names and _are_whole_numbers(table[:, whole])

    style = (atoms.comment.split() or [""])[0].removesuffix("/kk")
    if style and style not in _STYLES:
        raise ValueError(
            f"its atom style is {style}, and only {', '.join(_STYLES)} are read: the others have "
            "shapes, dipoles or spins, which no integrator here moves"
        )
    layouts = {_STYLES[style]} if style else set(_STYLES.values())
    fitting = [layout.split() for layout in layouts if fits(layout.split())]
    if len(fitting) == 1:
        return fitting[0]
    if style:
        raise ValueError(f"its Atoms do not have the columns of style {style}: {_STYLES[style]}")
    raise ValueError(
        "its atom style cannot be told from the columns. Name it, as in 'Atoms # full'"
    )


def _other_sections(sections: dict[str, _Section]) -> tuple[str, ...]:
    others = [t for t in sections if t not in _HARMLESS and not t.endswith("Type Labels")]
    for title in others:
        if not _OF_A_FORCE_FIELD.fullmatch(title):
            raise ValueError(f"its section {title} cannot be honoured. Write the file without it")
    return (f"has {', '.join(others)}, which give no forces here",) * bool(others)


def _table(lines: list[str], atoms: _Section, count: int, is_last: bool) -> Array:
    rows = atoms.rows
    if is_last and (len(rows) < count or may_be_cut(lines[-1], lines[-2:-1])):
        raise CutShort
    if len(rows) != count:
        raise ValueError(f"its header says {count} atoms, and it lists {len(rows)}")
    width = max(map(len, rows), default=0)
    for row in (row for row in rows if len(row) < width):
        raise ValueError(f"this atom lacks a column: {' '.join(row)}")
    return by_id(np.array(rows), 0)


def structure(path: str) -> Structure:
    with open(path, encoding="latin-1") as file:
        title, *lines = file.readlines()
    header, sections = _parts(lines)
    if "Atoms" not in sections or "atoms" not in header:
        raise CutShort
    named_units = re.search(r"\bunits\s*=\s*(\w+)", title)
    units, remarks = units_named(named_units and named_units[1]), _other_sections(sections)
    count, is_last = int(header["atoms"][0]), list(sections)[-1] == "Atoms"
    table = _table(lines, sections["Atoms"], count, is_last)

    labels = {int(n): label for n, label in sections.get("Atom Type Labels", _Section("")).rows}
    numbers = {str(n): n for n in range(1, int(header["atom types"][0]) + 1)}
    numbers |= {label: n for n, label in labels.items()}
    names = _columns(sections["Atoms"], table, set(numbers))
    column = dict(zip(names, table.T, strict=False))
    types, arrays = np.array([numbers[word] for word in column["type"].tolist()]), {}
    if weights := sections.get("Masses"):
        masses = {numbers[row[0]]: units.mass * float(row[1]) for row in weights.rows}
        if lacking := [n for n in types.tolist() if not masses.get(n, 0) > 0]:
            raise ValueError(f"its section Masses has no positive mass for type {lacking[0]}")
        arrays["masses"] = np.array([masses[n] for n in types.tolist()])
        noted = zip(weights.rows, weights.comments, strict=True)
        labels = {numbers[row[0]]: text.split()[0] for row, text in noted if text} | labels
    if "q" in column:
        arrays["initial_charges"] = units.charge * column["q"].astype(float)
    if "mol" in column:
        arrays["mol-id"] = column["mol"].astype(int)

    box, positions = _cell(header), np.column_stack([column[axis] for axis in "xyz"]).astype(float)
    if table.shape[1] > len(names):
        positions += table[:, -3:].astype(int) @ np.nan_to_num(box)
    found = typed_structure(
        units.length * positions, column["id"].astype(int), types, labels, arrays
    )
    return replace(found, remarks=remarks).with_cell(units.length * box)
