"""Which molecules an engine moves, which of their atoms are watched, and what is recorded."""

import itertools
import shutil

import ase.build
import mdtraj
import numpy as np
import openmm
import pytest
from ase.calculators.lj import LennardJones
from openmm import app
from small_molecules import (
    PRMTOP,
    SKEWED,
    alanine,
    built,
    frame,
    in_water,
    salt,
    wrapped,
    write_pdb,
)

from parallel_ais.assembly.checks.molecule import check_external
from parallel_ais.definition.reading import read_definition, read_document
from parallel_ais.errors import InputError
from parallel_ais.forces.engine import Frame
from parallel_ais.outputs.molecule_files import write_frames
from parallel_ais.problems.molecules.images import nearest_distances
from parallel_ais.readers.doubts import InputWarning
from parallel_ais.readers.molecules.trajectories import stream_frames
from parallel_ais.store import dependencies
from parallel_ais.store.folder import RunFolder
from parallel_ais.store.reopening import builder_for, redefined

LANGEVIN = {"dynamics": {"kind": "langevin"}}


def system_of(molecule):
    return molecule.external.make()._system


def force_of(molecule, kind):
    (force,) = [force for force in system_of(molecule).getForces() if isinstance(force, kind)]
    return force


def features_at(molecule, x):
    values = molecule.features.values(x[:, None])[:, 0].tolist()
    return dict(zip(molecule.features.names, values, strict=True))


@pytest.mark.parametrize(
    ("keys", "time_step"),
    [
        ({}, None),
        ({"sections": LANGEVIN}, None),
        ({"implicit_solvent": "OBC2"}, None),
        ({"implicit_solvent": "OBC2", "sections": LANGEVIN, "engine": False}, None),
        ({"implicit_solvent": "OBC2", "sections": LANGEVIN}, 0.001),
        ({"platform": "reference"}, 0.001),
        ({"constraints": "HBonds", "implicit_solvent": "OBC2"}, 0.002),
        ({"constraints": "AllBonds", "sections": {"dynamics": {"time_step": "4 fs"}}}, 0.004),
    ],
)
def test_which_molecules_an_engine_moves(keys, time_step):
    molecule = built(alanine(**keys))
    assert molecule.dynamics.time_step == time_step
    assert (molecule.external is None) == (time_step is None)
    assert molecule.features.names == built(alanine()).features.names


def test_a_system_with_constraints_is_built_without_a_context(tmp_path, monkeypatch):
    system = app.AmberPrmtopFile(PRMTOP).createSystem(constraints=app.AllBonds)
    (tmp_path / "hbonds.xml").write_text(openmm.XmlSerializer.serialize(system))
    monkeypatch.setattr(openmm, "Context", None)
    definition = alanine(system=tmp_path / "hbonds.xml")
    molecule = built(definition, True)
    check_external(molecule)
    assert molecule.dynamics.inertial and molecule.dynamics.time_step == 0.002
    assert molecule.path is None and system_of(molecule).getNumConstraints() == 21
    np.testing.assert_allclose(molecule.b.start, frame("c7ax").xyz.ravel(), atol=1e-6)
    with pytest.raises(InputError, match=r'constraints is moved by an engine.*"langevin"'):
        built(definition, **{"dynamics.kind": "overdamped"})
    with pytest.raises(InputError, match="states overlap"):
        check_external(built(definition, **{"states.A.condition": "phi < 85*deg"}))


def test_heavier_hydrogens_and_the_conditions_own_measures():
    definition = alanine(constraints="AllBonds", hydrogen_mass="4 amu", friction=2, dihedrals={})
    definition["states"]["A"]["condition"] = "distance(6, 18) < 0.3 and dihedral(8, 7, 9, 10) < 4"
    definition["states"]["B"]["condition"] = "angle(6, 9, 18) > 0.1"
    molecule = built(definition)
    assert molecule.dynamics.mobility[0] == pytest.approx(1 / 8)
    own = {"distance O:6-H:18", "cos H:8-N:7-CA:9-HA:10", "cos angle(6, 9, 18)"}
    assert own <= set(molecule.features.names)


def test_a_feature_that_jumps_or_is_undefined_is_refused():
    def check(formula):
        check_external(built(alanine(constraints="AllBonds"), **{"features.formulas": [formula]}))

    check("cos(3*phi)")
    with pytest.raises(InputError, match=r"feature 2 \* phi jumps"):
        check("2 * phi")
    with pytest.raises(InputError, match="not finite"):
        check("log(sin(phi))")


def test_ions_in_a_box_of_water(tmp_path):
    molecule = built(salt(tmp_path, pressure="1 atm"), True)
    check_external(molecule)
    start, waters = molecule.external.start, (len(molecule.whole) - 2) // 3
    assert molecule.coordinates == ("x1", "y1", "z1", "x2", "y2", "z2")
    assert np.linalg.norm(start.positions[0] - start.positions[1]) > 1  # across the box
    for state, gap in ((molecule.a, 0.28), (molecule.b, 0.5)):
        found = features_at(molecule, state.start)
        assert found == pytest.approx({"distance NA:1-CL:2": gap}, abs=1e-3)
    arms = start.positions[2:].reshape(-1, 3, 3)
    assert np.linalg.norm(arms[:, 1:] - arms[:, :1], axis=2) == pytest.approx(0.0957, abs=1e-3)
    pme = force_of(molecule, openmm.NonbondedForce)
    assert (pme.getNonbondedMethod(), pme.getCutoffDistance()._value) == (pme.PME, 0.9)
    assert force_of(molecule, openmm.MonteCarloBarostat).getDefaultPressure()._value == 1.01325
    assert system_of(molecule).getNumConstraints() == 3 * waters
    assert molecule.dynamics.time_step == 0.002
    flexible = built(salt(tmp_path, rigid_water=False, constraints="None"))
    assert flexible.dynamics.time_step == 0.0005


def test_the_watched_image_is_the_nearest_in_the_frames_own_box(tmp_path):
    molecule, rng = built(salt(tmp_path, per_side=2)), np.random.default_rng(0)
    shifts = np.array(list(itertools.product(range(-9, 10), repeat=3)))
    for _ in range(40):
        box = np.eye(3) * rng.uniform(1, 2, 3) + np.tril(rng.uniform(-1.2, 1.2, (3, 3)), -1)
        positions = rng.uniform(-1.5, 1.5, (len(molecule.whole), 3))
        gaps = positions[1] - positions[0] + shifts @ box
        nearest = gaps[np.linalg.norm(gaps, axis=1).argmin()]
        first, second = molecule.watch(Frame(positions, box)).reshape(2, 3)
        np.testing.assert_allclose([first, second - first], [positions[0], nearest], atol=1e-12)
    assert np.isnan(molecule.watch(Frame(positions * np.nan, box))).all()


def test_a_coordination_number_watches_the_waters_oxygens_and_nothing_more(tmp_path):
    definition = salt(tmp_path)
    shell = "coordination(1, 'water and name O', 0.5)"
    with pytest.raises(InputError, match=r"apart.pdb has 2 atoms.* lacks HOH\d+:O"):
        built(definition, **{"features.formulas": [shell]})
    contact = definition["states"]["A"]["structure"]
    settings = {"states.B.structure": contact, "states.B.condition": f"{shell} > 0"}
    molecule, whole = built(definition, **settings), mdtraj.load(contact)
    oxygens = whole.topology.select("water and name O")
    assert molecule.indices.tolist() == [0, 1, *oxygens] and len(molecule.features.names) == 2
    gaps = mdtraj.compute_distances(whole, [(0, oxygen) for oxygen in oxygens])[0]
    found = features_at(molecule, molecule.a.start)["coordination 1"]
    assert found == pytest.approx(np.sum(1 / (1 + (gaps / 0.5) ** 6)), rel=1e-4)
    with pytest.warns(InputWarning, match="image nearest to NA1:NA"):
        built(definition, **settings, **{"features.distances": [[2, 3]]})


def test_virtual_sites_are_added_and_never_watched(tmp_path):
    definition = salt(tmp_path, per_side=2, force_fields=["amber14/tip4pew.xml"])
    molecule = built(definition, **{"molecule.atoms": "resid 0 to 1"})
    assert molecule.whole.virtual.sum() == (len(molecule.whole) - 2) / 4 > 0
    assert np.isfinite(molecule.external.start.positions).all() and molecule.dimension == 6
    with pytest.raises(InputError, match=r"atom 6\) is a virtual site"):
        built(definition, **{"features.distances": [[1, 6]]})


def test_a_solute_split_by_the_box_is_watched_whole_without_its_water(tmp_path):
    c7eq = frame("c7eq")
    topology, positions = in_water(c7eq.topology.to_openmm(), c7eq.xyz[0] - 0.4, SKEWED, 3)
    a = write_pdb(tmp_path / "A.pdb", topology, wrapped(positions, SKEWED), SKEWED)
    molecule = built(alanine(a, force_fields=["amber96.xml", "tip3p.xml"], cutoff=0.9), True)
    dry = built(alanine())
    assert molecule.indices.tolist() == list(range(22)) == list(range(molecule.topology._numAtoms))
    assert features_at(molecule, molecule.a.start) == pytest.approx(
        features_at(dry, dry.a.start), abs=3e-3
    )


def test_of_a_large_solute_the_named_residues_and_an_outline_are_watched(tmp_path):
    topology, system, bonds = app.Topology(), openmm.System(), openmm.HarmonicBondForce()
    chain, count = topology.addChain(), 1500
    for _ in range(count // 3):
        residue = topology.addResidue("GLY", chain)
        for name in ("N", "CA", "C"):
            topology.addAtom(name, app.Element.getBySymbol(name[0]), residue)
            system.addParticle(12)
    for atom in range(count - 1):
        bonds.addBond(atom, atom + 1, 0.15, 2e5)
    system.addForce(bonds)
    (tmp_path / "system.xml").write_text(openmm.XmlSerializer.serialize(system))
    states = {}
    for name, rise, condition in (("A", 0.11, "< 7"), ("B", 0.13, "> 7.5")):
        positions = np.outer(range(count), [rise, 0, 0]) + np.outer(
            np.arange(count) % 2, [0, 0.09, 0]
        )
        path = write_pdb(tmp_path / f"{name}.pdb", topology, positions)
        states[name] = {"structure": path, "condition": f"distance('11:CA', '31:CA') {condition}"}
    keys = {"system": tmp_path / "system.xml", "temperature": 300}
    molecule = built({"molecule": keys, "states": states})
    watched = molecule.indices
    named = [30, 31, 32, 90, 91, 92]
    outline = np.setdiff1d(watched, named)
    assert set(named) <= set(watched) and 25 <= len(outline) <= 32 and (outline % 3 == 1).all()
    # Its own files hold these atoms alone. A user's is made whole through the atoms between them.
    split = write_pdb(tmp_path / "split.pdb", topology, wrapped(positions, SKEWED), SKEWED)
    own = write_frames(tmp_path / "own", molecule.topology, molecule.b.start[None], aligned=False)
    for path in (*own, split):
        found = next(stream_frames(path, molecule)).reshape(-1, 3)
        np.testing.assert_allclose(
            found - found[0], positions[watched] - positions[watched[0]], atol=0.02
        )


CALCULATOR = """
from ase.calculators.lj import LennardJones
from parallel_ais.problems.molecules.ase_engine import AseEngine
import ase

def argon():
    return LennardJones(sigma=3.4, epsilon={depth}, rc=12.0)

def engine(temperature, time_step):
    return AseEngine(ase.Atoms("Ar3"), argon(), temperature, time_step)
"""


def trimer(folder, depth, key, **cell):
    """From a triangle to a line."""
    (folder / "forces.py").write_text(CALCULATOR.format(depth=depth))
    for name, last in (("A", (1.91, 3.31, 0)), ("B", (7.64, 0, 0))):
        ase.Atoms("Ar3", [(0, 0, 0), (3.82, 0, 0), last], **cell).write(folder / f"{name}.xyz")
    (folder / "problem.toml").write_text(f"""[molecule]
        {key} = "forces.py:{"argon" if key == "calculator" else "engine"}"
        temperature = 30
        [states]
        A = {{ structure = "A.xyz", condition = "distance(1, 3) < 0.42" }}
        B = {{ structure = "B.xyz", condition = "distance(1, 3) > 0.7" }}""")
    return read_document(folder / "problem.toml")


@pytest.mark.parametrize("key", ["calculator", "engine"])
def test_a_calculator_or_an_own_engine_must_hold_its_atoms_together(key, tmp_path):
    molecule = built(trimer(tmp_path, 0.1, key), True)  # 39 kT a bond
    check_external(molecule)
    assert molecule.dynamics.time_step == 0.001 and len(molecule.descriptors.pairs) == 3
    assert molecule.dynamics.mobility == pytest.approx(1 / 39.948)
    with pytest.raises(InputError, match=r"does not confine: atom \d .* barrier of [4-8] kT"):
        check_external(built(trimer(tmp_path, 0.01, key), True))


def test_a_calculator_as_an_object_and_what_is_none(tmp_path):
    definition = trimer(tmp_path, 0.1, "calculator")
    calculator = LennardJones(sigma=3.4, epsilon=0.2, rc=100.0)
    molecule = built(definition, True, **{"molecule.calculator": calculator})
    assert molecule.energy(molecule.external.start.positions) == pytest.approx(-57.9, abs=0.1)
    with pytest.raises(InputError, match="must be an ASE calculator"):
        built(definition, True, **{"molecule.calculator": dict})
    own = trimer(tmp_path, 0.1, "engine")
    with pytest.raises(InputError, match="an object without seed, start"):
        built(own, True, **{"molecule.engine": dict}).external.make()


def test_a_slab_repeats_only_along_its_surface(tmp_path):
    cell = {"cell": [20, 20, 0], "pbc": [True, True, False]}
    molecule = built(trimer(tmp_path, 0.1, "calculator", **cell))
    positions = np.array([[0, 0, 0], [0.4, 0, 0], [1.9, 0, 7.0]])
    seen = molecule.watch(Frame(positions, molecule.external.start.box)).reshape(-1, 3)
    np.testing.assert_allclose(seen[-1], [-0.1, 0, 7.0], atol=1e-12)


def test_a_crystals_atoms_are_imaged_one_by_one(tmp_path):
    definition, copper = trimer(tmp_path, 0.1, "calculator"), ase.build.bulk("Cu", cubic=True) * 2
    for name in "AB":
        copper.write(tmp_path / f"{name}.xyz")
    gaps = copper.get_distances(0, range(1, len(copper)), mic=True) / 10
    settings = {f"states.{name}.condition": "distance(1, 32) < 9" for name in "AB"}
    molecule = built(definition, **settings, **{"molecule.atoms": "all"})
    pairs = np.array([(0, other) for other in range(1, len(copper))])
    found = nearest_distances(molecule.a.start.reshape(-1, 3), pairs, None)
    np.testing.assert_allclose(found, gaps, atol=1e-9)


def recorded(definition, path):
    folder = RunFolder(path)
    folder.create(read_definition(definition), False).release()
    dependencies.take_record(builder_for(read_definition(definition)), None).write(folder)
    return folder


@pytest.mark.parametrize("key", ["calculator", "engine", "prmtop"])
def test_an_engines_record_notices_changed_forces(key, tmp_path):
    if key == "prmtop":
        file, old, new = tmp_path / "a.prmtop", "2.04636429E+00", "2.04936429E+00"
        definition = alanine(constraints="AllBonds", sections=LANGEVIN)
        definition["molecule"]["prmtop"] = str(shutil.copy(PRMTOP, file))
    else:
        file, old, new = tmp_path / "forces.py", "epsilon=0.1", "epsilon=0.101"
        definition = trimer(tmp_path, 0.1, key)
    folder = recorded(definition, tmp_path / "run")
    assert redefined(folder, {})[0].molecule.engine is not False
    dependencies.verify_record(
        folder, builder_for(read_definition(definition)), with_potential=True
    )
    file.write_text(file.read_text().replace(old, new))
    dependencies.verify_record(
        folder, builder_for(read_definition(definition), False), with_potential=False
    )
    with pytest.raises(InputError, match=rf"molecule\.{key} .* no longer gives"):
        dependencies.verify_record(
            folder, builder_for(read_definition(definition)), with_potential=True
        )


def test_a_stored_run_with_inertia_and_no_engine_keeps_its_own_sampler(tmp_path):
    definition = alanine(implicit_solvent="OBC2", sections=LANGEVIN)
    folder = recorded(read_definition(definition, {"molecule.engine": False}), tmp_path / "run")
    folder.write_definition(
        read_definition(definition)
    )  # as it was written before there were engines
    builder = builder_for(redefined(folder, {})[0])
    assert builder.problem.external is None and built(definition).external is not None
    dependencies.verify_record(folder, builder, with_potential=True)
