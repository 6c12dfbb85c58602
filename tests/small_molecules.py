"""Variants of the alanine example, and small boxes of water, written as users have them."""

import shutil

import mdtraj
import numpy as np
from launching import ROOT
from openmm import Vec3, app, unit

from parallel_ais.assembly.build import build_problem
from parallel_ais.definition.reading import read_definition, read_document
from parallel_ais.models.committor import Committor
from parallel_ais.models.mlp import Perceptron
from parallel_ais.models.model import Model
from parallel_ais.models.state_distance import StateDistance
from parallel_ais.problems.state_functions import with_state_functions
from parallel_ais.problems.states import comparisons
from parallel_ais.training.objectives.committor import CommittorObjective

FOLDER = ROOT / "examples" / "alanine_dipeptide"
PRMTOP = str(FOLDER / "alanine-dipeptide.prmtop")
PHI, OMEGA, IMPROPER = (4, 6, 8, 14), (1, 4, 6, 8), (6, 14, 8, 10)
SKEWED = np.array([[2.2, 0, 0], [0.7, 2.1, 0], [-0.9, 0.8, 2.0]])


def alanine(a=None, b=None, sections=None, **molecule):
    """The definition, with the example's prmtop unless another source is given."""
    definition = {
        "molecule": {"temperature": 300, "dihedrals": {"phi": [5, 7, 9, 15]}, **molecule},
        "states": {
            "A": {"structure": a or FOLDER / "c7eq.pdb", "condition": "-170*deg < phi < -55*deg"},
            "B": {"structure": b or FOLDER / "c7ax.pdb", "condition": "45*deg < phi < 85*deg"},
        },
    }
    if not molecule.keys() & {"force_fields", "system", "top", "psf", "calculator"}:
        definition["molecule"]["prmtop"] = PRMTOP
    return read_document(definition | (sections or {}))


def built(definition, with_potential=False, **settings):
    return build_problem(read_definition(definition, settings), with_potential=with_potential)


def frame(name):
    return mdtraj.load(FOLDER / f"{name}.pdb")


def degrees(x, quad):
    """By MDTraj."""
    trajectory = mdtraj.Trajectory(np.reshape(x, (1, -1, 3)), None)
    return float(np.degrees(mdtraj.compute_dihedrals(trajectory, [quad])[0, 0]))


def write_pdb(path, topology, positions, box=None):
    topology.setPeriodicBoxVectors(None if box is None else [Vec3(*row) for row in box])
    with open(path, "w") as file:
        app.PDBFile.writeFile(topology, np.asarray(positions) * unit.nanometer, file)
    return path


def wrapped(positions, box):
    """Atom by atom, which splits molecules."""
    return (positions @ np.linalg.inv(box)) % 1 @ box


def in_water(topology, positions, box, per_side):
    """A lattice of water around a solute, which is listed first."""
    model = app.Modeller(topology, [Vec3(*row) for row in positions] * unit.nanometer)
    water, places = app.Topology(), []
    chain = water.addChain()
    fractions = (np.indices((per_side,) * 3).reshape(3, -1).T + 0.5) / per_side
    for site in fractions:
        gaps = (site - np.asarray(positions) @ np.linalg.inv(box) + 0.5) % 1 - 0.5
        if np.linalg.norm(gaps @ box, axis=1).min() > 0.3:
            residue = water.addResidue("HOH", chain)
            oxygen = water.addAtom("O", app.element.oxygen, residue)
            for name in ("H1", "H2"):
                water.addBond(oxygen, water.addAtom(name, app.element.hydrogen, residue))
            places += [site @ box + arm for arm in ([0, 0, 0], [0.0957, 0, 0], [-0.024, 0.0927, 0])]
    model.add(water, [Vec3(*row) for row in places] * unit.nanometer)
    return model.topology, np.array(model.positions.value_in_unit(unit.nanometer))


def ions(gap):
    topology = app.Topology()
    chain = topology.addChain()
    for name, element in (("NA", app.element.sodium), ("CL", app.element.chlorine)):
        topology.addAtom(name, element, topology.addResidue(name, chain))
    return topology, np.array([[0.1, 0.1, 0.1], [0.1 - gap, 0.1, 0.1]])


def salt(folder, per_side=4, **molecule):
    """Na+ and Cl- on opposite sides of a skewed box. B's file holds the two ions alone."""
    topology, positions = in_water(*ions(0.28), SKEWED, per_side)
    a = write_pdb(folder / "contact.pdb", topology, wrapped(positions, SKEWED), SKEWED)
    b = write_pdb(folder / "apart.pdb", *ions(0.5))
    keys = {"force_fields": ["amber14/tip3p.xml"], "temperature": "300 K", "cutoff": "9 angstrom"}
    states = {
        "A": {"structure": a, "condition": "distance('NA', 'CL') < 3.2*angstrom"},
        "B": {"structure": b, "condition": "distance(1, 2) > 4.6*angstrom"},
    }
    return read_document({"molecule": keys | molecule, "states": states})


def stored_run(folder):
    """The released fixture: a short run of the example."""
    folder = shutil.copytree(ROOT / "tests" / "fixtures" / "format-1-molecule", folder)
    text = (folder / "run.json").read_text()
    (folder / "run.json").write_text(text.replace("EXAMPLE", str(FOLDER)))
    return folder


def untrained(molecule, points, activation="algebraic", squash=False, state_functions=()):
    """A committor with random weights, whose inputs are scaled to points[n, d]."""
    features = with_state_functions(molecule.features, molecule, np.array(state_functions, int))
    values, rng = features.values(points.T).T, np.random.default_rng(1)
    network = Perceptron(len(features.names), (5, 3), activation, bypass=True)
    model = Model(features, values.mean(0), values.std(0), network, points.std(0), squash)
    model.set_weights(rng.normal(size=len(model.get_weights())) / np.sqrt(len(features.names) + 4))
    distances = (
        StateDistance(state.region, [0.3] * len([*comparisons(state.region)]), molecule.dimension)
        for state in (molecule.a, molecule.b)
    )
    return CommittorObjective(molecule, Committor(model, *distances), 1.0)
