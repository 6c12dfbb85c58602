"""Read files of one structure: Amber's and CHARMM's coordinates, an OpenMM State, and an array."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import openmm
from openmm import app
from openmm.app.internal.amber_file_parser import PrmtopLoader

from parallel_ais.readers.molecules.cells import in_nm
from parallel_ais.readers.molecules.contents import Spelling, Structure
from parallel_ais.readers.molecules.formats.endings import CutShort
from parallel_ais.readers.molecules.records import Record, structure_of

_AMBER_WIDTH = 12
_RESIDUE_ID = re.compile(r"(-?\d+)(\w?)")


def _charmm(path: str) -> Structure:
    """The second column only counts the residues. Their own numbers are in the ninth."""
    file = app.CharmmCrdFile(path)
    lines = [line for line in Path(path).read_text("latin-1").splitlines() if line.strip()]
    rows = [line.split() for line in lines if not line.lstrip().startswith("*")][1 : 1 + file.natom]
    records = []
    for row in rows:
        own = _RESIDUE_ID.fullmatch(row[8])
        number, code = own.groups() if own else (row[1], "")
        records.append(Record(number, row[2], row[3], code, segment=row[7]))
    return replace(structure_of(records, in_nm(file.positions)), is_of_charmm=True)


def amber_or_charmm(path: str) -> Structure:
    content = Path(path).read_bytes()
    if content.startswith(b"*"):
        return _charmm(path)
    file = app.AmberInpcrdFile(path)
    is_text = not content.startswith((b"CDF", b"\x89HDF"))
    if is_text and len(content.rpartition(b"\n")[2].rstrip()) % _AMBER_WIDTH:
        raise CutShort
    return Structure(in_nm(file.getPositions())).with_cell(file.boxVectors or None)


def names_in_prmtop(path: str) -> tuple[Spelling, ...]:
    """Amber's coordinates have no names, and OpenMM's topology has lost Amber's own."""
    file = PrmtopLoader(path)
    names = file.getAtomNames()
    return tuple((file.getResidueLabel(n).strip(), name.strip()) for n, name in enumerate(names))


def state(path: str) -> Structure:
    saved = openmm.XmlSerializer.deserialize(Path(path).read_text("utf-8-sig"))
    held = saved.getDataTypes() & openmm.State.Parameters
    parameters = dict(saved.getParameters()) if held else {}
    found = Structure(in_nm(saved.getPositions()), parameters=parameters)
    return found.with_cell(saved.getPeriodicBoxVectors())


def array(path: str) -> Structure:
    positions = np.load(path, allow_pickle=False).astype(np.float64).squeeze()
    if positions.ndim != 1 and positions.shape[1:] != (3,):
        raise ValueError(f"its shape is {positions.shape}, and must be (atoms, 3)")
    return Structure(positions.reshape(-1, 3))
