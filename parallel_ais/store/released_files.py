"""This module reads a molecule's files as the releases before format 4 did, where that differs.

Those dropped the atoms of a PDB file whose names repeat, guessed elements from names alone, and
passed over parts of a topology. Such a run can be opened with that reading, but not continued.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np
from openmm import app, unit

from parallel_ais.arrays import Array
from parallel_ais.assembly.molecules.systems import box_vectors, given_box, has_solvent, options_for
from parallel_ais.definition.definition import Definition, MoleculeDefinition, parse
from parallel_ais.definition.molecule import OF_A_TOPOLOGY, MoleculeSection
from parallel_ais.definition.reading import read_definition
from parallel_ais.problems.molecules.atoms import bonds_of
from parallel_ais.readers.molecules.names import element_of
from parallel_ais.readers.molecules.reading import suffix_of, unpacked
from parallel_ais.readers.molecules.structures import cell, read_structure
from parallel_ais.store.released_systems import openmms_reading, released_system, topology_path

_IONS = {"SOD": "Na", "CLA": "Cl", "POT": "K", "CAL": "Ca", "CES": "Cs", "LIT": "Li"}


def _as_a_model(topology: Any, positions: Array) -> SimpleNamespace:
    return SimpleNamespace(topology=topology, positions=positions * unit.nanometer)


def _guessed_element(atom: Any) -> Any:
    letters = "".join(filter(str.isalpha, atom.name)).upper()
    is_long = len(atom.residue) == 1 or letters.startswith(("CL", "BR"))
    long = element_of(_IONS.get(letters, letters[:2])) if is_long else None
    return long or element_of(letters[:1])


def _structure(path: str) -> Any:
    """Return an object for the file, or its path if it states its elements or has no names."""
    if suffix_of(path) in (".pdb", ".ent"):
        with unpacked(path) as plain:
            return app.PDBFile(plain)
    structure = read_structure(path)
    if not (structure.named and structure.unstated):
        return path
    topology = structure.topology
    for atom in topology.atoms():
        atom.element = _guessed_element(atom)
    if structure.box is not None:
        topology.setPeriodicBoxVectors(structure.box * unit.nanometer)
    return _as_a_model(topology, structure.positions)


def _system_and_names(section: MoleculeSection, path_of_a: str) -> dict[str, Any]:
    box = given_box(section) if section.box else read_structure(path_of_a).box
    topology = openmms_reading(section, None)[0]
    own = cell(topology.getPeriodicBoxVectors()) if section.prmtop else box
    options = options_for(section, own is not None and has_solvent(topology, bonds_of(topology)))
    box = own if box is None else box
    vectors = box_vectors(box) if options.periodic and box is not None else None
    system = released_system(section, vectors)
    # The file gives only names. Atoms so far apart are not taken to be bonded.
    side = int(np.ceil((count := topology.getNumAtoms()) ** (1 / 3)))
    grid = np.transpose(np.unravel_index(np.arange(count), (side + 1,) * 3)).astype(float)
    topology.setPeriodicBoxVectors(None)
    return {"molecule.system": system, "molecule.pdb": _as_a_model(topology, grid)}


def with_the_files_of_then(definition: MoleculeDefinition) -> Definition:
    """Temporary files take the place of the user's. It raises whatever OpenMM's readers do."""
    section, document = definition.molecule, definition.document()
    paths = {key: definition.given(key) for key in ("states.A.structure", "states.B.structure")}
    if topology_path(section):
        objects = _system_and_names(section, paths["states.A.structure"])
        kept = document["molecule"].keys() - OF_A_TOPOLOGY
        document["molecule"] = {key: document["molecule"][key] for key in kept}
    else:
        paths["molecule.pdb"] = section.pdb
        objects = {key: _structure(path) for key, path in paths.items() if path}
    return read_definition(parse(document), objects)
