"""A molecule's files: their formats, the order of their atoms, and what must survive reading."""

import gzip

import ase
import mdtraj
import numpy as np
import openmm
import pytest
from openmm import app, unit
from scipy.spatial.transform import Rotation
from small_molecules import (
    FOLDER,
    IMPROPER,
    OMEGA,
    PHI,
    PRMTOP,
    SKEWED,
    alanine,
    built,
    degrees,
    frame,
    wrapped,
    write_pdb,
)

import parallel_ais
from parallel_ais.definition.reading import read_definition, read_document
from parallel_ais.errors import InputError
from parallel_ais.problems.molecules import steering
from parallel_ais.problems.molecules.molecule import changed_geometry
from parallel_ais.readers.doubts import InputWarning

C7EQ = frame("c7eq").xyz[0].astype(float)
LINES = (FOLDER / "c7eq.pdb").read_text().splitlines(keepends=True)


def topology():
    return app.PDBFile(str(FOLDER / "c7eq.pdb")).topology


def energy_in_openmm(system, x):
    platform = openmm.Platform.getPlatformByName("Reference")
    context = openmm.Context(system, openmm.VerletIntegrator(1e-3), platform)
    context.setPositions(x.reshape(-1, 3))
    return context.getState(getEnergy=True, getPositions=True)


def write_as(path):
    name = path.name
    if name.endswith(".gz"):
        path.write_bytes(gzip.compress(write_as(path.with_suffix("")).read_bytes()))
    elif name.endswith(".cif"):
        with path.open("w") as file:
            app.PDBxFile.writeFile(topology(), C7EQ * unit.nanometer, file)
    elif name.endswith(".npy"):
        np.save(path, C7EQ)
    elif name.endswith(".xml"):
        state = energy_in_openmm(app.AmberPrmtopFile(PRMTOP).createSystem(), C7EQ)
        path.write_text(openmm.XmlSerializer.serialize(state))
    elif name.endswith(".xyz"):
        ase.Atoms([atom.element.symbol for atom in topology().atoms()], 10 * C7EQ).write(path)
    elif name.endswith(".crd"):
        rows = [
            f"{a.index + 1:5}{a.residue.id:>5} {a.residue.name:4} {a.name:4}"
            f"{x:10.5f}{y:10.5f}{z:10.5f} PEP  {a.residue.id:4}{0:10.5f}\n"
            for a, (x, y, z) in zip(topology().atoms(), 10 * C7EQ, strict=True)
        ]
        path.write_text("* alanine\n*\n   22\n" + "".join(rows))
    else:
        frame("c7eq").save(str(path))
    return path


@pytest.mark.parametrize("suffix", "gro cif pdb.gz gro.gz npy xml crd rst7 xyz".split())
def test_structures_in_other_formats(suffix, tmp_path):
    start = built(alanine(write_as(tmp_path / f"A.{suffix}"))).a.start
    np.testing.assert_allclose(start, C7EQ.ravel(), atol=6e-4)
    assert degrees(start, PHI) == pytest.approx(-74, abs=1.5)


def test_a_file_that_cannot_be_read_says_which_can(tmp_path):
    (tmp_path / "A.txt").write_text("no structure\n")
    with pytest.raises(InputError, match=r"Cannot read .*A.txt.* PDB, mmCIF, .gro"):
        built(alanine(tmp_path / "A.txt"))
    with pytest.raises(InputError, match=r"Give molecule\.pdb"):
        built(alanine(write_as(tmp_path / "A.npy"), force_fields=["amber96.xml"]))


def test_atoms_in_another_order_are_matched_by_name_and_alanine_stays_l(tmp_path):
    (tmp_path / "A.pdb").write_text("".join([*LINES[:9], *LINES[10:14], LINES[9], *LINES[14:]]))
    start = built(alanine(tmp_path / "A.pdb")).a.start
    np.testing.assert_allclose(start, C7EQ.ravel(), atol=1e-6)
    assert degrees(start, IMPROPER) > 0


def test_without_names_another_order_is_refused_and_with_other_names_the_order_serves(tmp_path):
    np.save(tmp_path / "A.npy", C7EQ[[*range(9), 10, 11, 12, 13, 9, *range(14, 22)]])
    with pytest.raises(InputError, match=r"the bond from ALA2:\w+ \(atom \d+\) to"):
        built(alanine(tmp_path / "A.npy"), True)
    renamed = [
        f"{line[:12]} {line[77]}{n:<2} UNL A   1{line[26:]}" for n, line in enumerate(LINES[:22])
    ]
    (tmp_path / "A.pdb").write_text("".join(renamed))
    np.testing.assert_allclose(built(alanine(tmp_path / "A.pdb")).a.start, C7EQ.ravel(), atol=1e-6)


def test_the_first_atom_that_differs_is_named(tmp_path):
    (tmp_path / "A.pdb").write_text("".join(LINES[:9] + LINES[10:]))
    with pytest.raises(InputError, match=r"21 atoms.* lacks ALA2:HA \(atom 10\)"):
        built(alanine(tmp_path / "A.pdb"))
    fluorine = LINES[9].replace("HA ", "F1 ").replace(" H  \n", " F  \n")
    (tmp_path / "A.pdb").write_text("".join([*LINES[:9], fluorine, *LINES[10:]]))
    with pytest.raises(InputError, match=r"ALA2:F1 where the system has ALA2:HA \(atom 10\)"):
        built(alanine(tmp_path / "A.pdb"))


def test_a_split_molecule_is_made_whole_with_its_box_and_refused_without(tmp_path):
    split = C7EQ.copy()
    split[10:14, 0] += 3.0
    with pytest.raises(InputError, match=r"ALA2:CA \(atom 9\) to ALA2:CB \(atom 11\) is 3.02 nm"):
        built(alanine(write_pdb(tmp_path / "A.pdb", topology(), split)), True)
    for positions, box in ((split, 3 * np.eye(3)), (wrapped(C7EQ - 0.4, SKEWED), SKEWED)):
        start = built(alanine(write_pdb(tmp_path / "A.pdb", topology(), positions, box))).a.start
        whole = start.reshape(-1, 3)
        np.testing.assert_allclose(whole - whole[0], C7EQ - C7EQ[0], atol=5e-4)
        assert abs(degrees(start, OMEGA)) > 170


def turned(x, axis, moving, angle):
    x, direction = x.copy(), x[axis[1]] - x[axis[0]]
    rotation = Rotation.from_rotvec(angle * direction / np.linalg.norm(direction))
    x[moving] = rotation.apply(x[moving] - x[axis[0]]) + x[axis[0]]
    return x


MIRRORED, CIS = C7EQ * [-1, 1, 1], turned(C7EQ, (4, 6), [0, 1, 2, 3, 5], np.pi)


def test_a_mirror_image_in_b_is_refused_and_a_cis_peptide_is_warned_of(tmp_path):
    mirror = write_pdb(tmp_path / "mirror.pdb", topology(), MIRRORED)
    with pytest.raises(InputError, match="the centre ALA2:CA is inverted"):
        built(alanine(b=mirror), True)
    cis = alanine(b=write_pdb(tmp_path / "cis.pdb", topology(), CIS), constraints="HBonds")
    cis["states"]["B"]["condition"] = "distance(2, 9) < 3.2*angstrom"
    with pytest.warns(InputWarning, match="peptide bond from ACE1:C to ALA2:N flips"):
        built(cis, True)


def test_a_path_may_change_only_what_the_states_describe():
    molecule = built(alanine())
    path = np.column_stack([molecule.a.start, molecule.b.start])
    assert changed_geometry(molecule, path) is None
    assert "is inverted" in changed_geometry(molecule, MIRRORED.reshape(-1, 1))
    assert "ACE1:C to ALA2:N flips" in changed_geometry(molecule, CIS.reshape(-1, 1))
    named = built(alanine(dihedrals={"phi": [5, 7, 9, 15], "omega": [2, 5, 7, 9]}))
    assert changed_geometry(named, CIS.reshape(-1, 1)) is None


def test_steering_that_flips_a_peptide_is_refused_and_such_a_detour_dropped(monkeypatch):
    molecule = built(alanine())
    good = np.column_stack([molecule.a.start, molecule.b.start])
    bad = np.insert(good, 1, CIS.ravel(), axis=1)
    monkeypatch.setattr(steering, "steered_paths", lambda *_: [good, bad, good])
    assert len(steering.steered(molecule).detours) == 1
    monkeypatch.setattr(steering, "steered_paths", lambda *_: [bad])
    with pytest.raises(InputError, match=r"steering changed the molecule\. The peptide bond"):
        steering.steered(molecule)


def test_a_box_around_a_molecule_in_vacuum_is_ignored_with_a_note(tmp_path):
    a = write_pdb(tmp_path / "A.pdb", topology(), C7EQ, 3 * np.eye(3))
    molecule = built(alanine(a, force_fields=["amber99sbildn.xml"]))
    assert molecule.external is None and "ignored" in molecule.notes[1]
    assert len(built(alanine(force_fields=["amber99sbildn.xml"])).notes) == 1


def test_a_prmtops_implicit_solvent():
    molecule = built(alanine(implicit_solvent="OBC2"), True)
    x, amber = molecule.a.start, app.AmberPrmtopFile(PRMTOP)
    solvated, dry = (
        energy_in_openmm(amber.createSystem(implicitSolvent=model), x).getPotentialEnergy()._value
        for model in (app.OBC2, None)
    )
    assert molecule.potential.field(x[:, None])[0][0] == pytest.approx(solvated) != dry


def test_slow_forces_say_their_cost_before_any_steering(monkeypatch, tmp_path):
    class Told(Exception):
        pass

    class Listener:
        def message(self, text):
            raise Told(text)

    monkeypatch.setattr(steering, "steered_paths", None)
    definition = alanine(force_fields=["amber96.xml"], implicit_solvent="GBn2")
    with pytest.raises(Told, match=r'evaluation takes [\d.]+ ms.* a while.*"langevin"'):
        parallel_ais.run(definition, tmp_path, listener=Listener())


def test_quantities_with_units():
    dynamics = {"dynamics": {"time_step": "1.5 fs", "friction": "2000/ns"}}
    by_text = alanine(sections=dynamics, temperature="300 K", constraints="hbonds")
    dynamics = {"dynamics": {"time_step": 1.5 * unit.femtoseconds}}
    by_object = alanine(
        sections=dynamics, temperature=300 * unit.kelvin, friction=2 / unit.picosecond,
        constraints=app.HBonds,
    )  # fmt: skip
    assert by_object["molecule"]["constraints"] == "HBonds"  # so a run folder can store it
    for molecule in map(built, (by_text, by_object)):
        assert 1 / molecule.beta == pytest.approx(2.49434, rel=1e-5)
        assert (molecule.dynamics.time_step, molecule.dynamics.friction) == pytest.approx(
            (1.5e-3, 2)
        )
    with pytest.raises(InputError, match=r"temperature: '27 C' is not a temperature.*300 K"):
        built(alanine(temperature="27 C"))
    with pytest.raises(InputError, match=r"2 ps, which no molecule survives"):
        built(by_text, **{"dynamics.time_step": 2})


BUTANE_TOP = """#include "types.itp"
[ moleculetype ]
BUT 3
[ atoms ]
1 C 1 BUT C1 1 0 15
2 C 1 BUT C2 1 0 14
3 C 1 BUT C3 1 0 14
4 C 1 BUT C4 1 0 15
[ bonds ]
1 2 1 0.153 2e5
2 3 1 0.153 2e5
3 4 1 0.153 2e5
[ angles ]
1 2 3 1 112 500
2 3 4 1 112 500
[ dihedrals ]
1 2 3 4 1 0 6 3
[ system ]
butane
[ molecules ]
BUT 1
"""
BUTANE_PSF = """PSF

       1 !NTITLE
 REMARKS butane

       4 !NATOM
       1 BUT  1    BUT  C1   CX     0.000000       15.0000           0
       2 BUT  1    BUT  C2   CX     0.000000       14.0000           0
       3 BUT  1    BUT  C3   CX     0.000000       14.0000           0
       4 BUT  1    BUT  C4   CX     0.000000       15.0000           0

       3 !NBOND: bonds
       1       2       2       3       3       4

       2 !NTHETA: angles
       1       2       3       2       3       4

       1 !NPHI: dihedrals
       1       2       3       4

       0 !NIMPHI: impropers


       0 !NDON: donors


       0 !NACC: acceptors


       0 !NNB

       0       0       0       0

       1       0 !NGRP
       0       0       0

"""
BUTANE_PRM = """* butane
*
ATOMS
MASS 1 CX 12.011

BONDS
CX CX 239.0 1.53

ANGLES
CX CX CX 59.75 112.0

DIHEDRALS
CX CX CX CX 1.434034 3 0.0

NONBONDED
CX 0.0 0.0 2.0

END
"""
BUTANE_XML = """<ForceField>
<AtomTypes><Type name="c" class="c" element="C" mass="14"/></AtomTypes>
<Residues><Residue name="BUT">
<Atom name="C1" type="c"/><Atom name="C2" type="c"/><Atom name="C3" type="c"/>
<Atom name="C4" type="c"/><Bond from="0" to="1"/><Bond from="1" to="2"/><Bond from="2" to="3"/>
</Residue></Residues>
<HarmonicBondForce><Bond class1="c" class2="c" length="0.153" k="2e5"/></HarmonicBondForce>
<PeriodicTorsionForce>
<Proper class1="c" class2="c" class3="c" class4="c" periodicity1="3" phase1="0" k1="6"/>
</PeriodicTorsionForce></ForceField>
"""


def butane_at(angle):
    along, across = -0.153 * np.cos(np.radians(112)), 0.153 * np.sin(np.radians(112))
    end = [0.153 + along, across * np.cos(np.radians(angle)), across * np.sin(np.radians(angle))]
    return np.array([[-along, across, 0], [0, 0, 0], [0.153, 0, 0], end])


def butane(folder, source):
    """The PDB files have no CONECT records, and all paths are relative to the problem file."""
    (folder / "share").mkdir(exist_ok=True)
    files = {"butane.top": BUTANE_TOP, "butane.psf": BUTANE_PSF, "butane.prm": BUTANE_PRM}
    files["share/types.itp"] = "[ defaults ]\n1 2 no 1 1\n[ atomtypes ]\nC 6 14.0 0.0 A 0.39 0.4\n"
    files["butane.xml"] = BUTANE_XML
    for name, angle in (("trans.pdb", 180), ("gauche.pdb", 60)):
        files[name] = "".join(
            f"HETATM{n:5}  C{n}  BUT A   1    {x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00           C\n"
            for n, (x, y, z) in enumerate(10 * butane_at(angle), 1)
        )
    files["problem.toml"] = f"""[molecule]\n{source}\ntemperature = 300
        [states]
        A = {{ structure = "trans.pdb", condition = "cos(dihedral(1, 2, 3, 4)) < -0.9" }}
        B = {{ structure = "gauche.pdb", condition = "40*deg < dihedral(1, 2, 3, 4) < 80*deg" }}"""
    for name, text in files.items():
        (folder / name).write_text(text)
    return read_document(folder / "problem.toml")


@pytest.mark.parametrize(
    "source",
    [
        'top = "butane.top"\ninclude_dir = "share"',
        'psf = "butane.psf"\nparameters = ["butane.prm"]',
        'force_fields = ["butane.xml"]',
    ],
    ids=["GROMACS", "CHARMM", "bonds by distance"],
)
def test_other_programs_topologies_give_butanes_torsion(source, tmp_path):
    molecule, angles = built(butane(tmp_path, source), True), np.array([180, 120, 90, 60])
    energies = molecule.potential.field(np.column_stack([butane_at(a).ravel() for a in angles]))[0]
    np.testing.assert_allclose(energies, 6 * (1 + np.cos(np.radians(3 * angles))), atol=1e-3)
    assert molecule.descriptors.quads == [(0, 1, 2, 3)]


def test_a_systems_bonds_stand_in_for_those_that_its_pdb_lacks(tmp_path):
    definition = butane(tmp_path, 'system = "system.xml"')
    top = app.GromacsTopFile(str(tmp_path / "butane.top"), includeDir=str(tmp_path / "share"))
    (tmp_path / "system.xml").write_text(openmm.XmlSerializer.serialize(top.createSystem()))
    with pytest.warns(InputWarning, match="does not list all bonds"):
        molecule = built(definition)
    assert len(molecule.features.names) == 6  # as stored runs have them
    assert molecule.topology.getNumBonds() == 3
    by_engine = built(definition, **{"molecule.platform": "Reference"})
    assert (by_engine.descriptors.quads, len(by_engine.descriptors.pairs)) == ([(0, 1, 2, 3)], 3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"system": "s.xml", "constraints": "HBonds"},
            "constraints has no effect with molecule.sys",
        ),
        ({"top": "a.top", "implicit_solvent": "OBC2"}, "implicit_solvent has no effect"),
        ({"psf": "a.psf"}, "needs molecule.parameters"),
        ({"top": "a.top", "psf": "a.psf"}, "exactly one of"),
        ({"constraints": "bonds"}, "'HBonds', 'AllBonds'"),
        ({"pressure": "1 bar"}, "needs a box"),
        ({"box": "15 angstrom"}, "over half the box"),
        ({"platform": "Abacus"}, "no platform 'Abacus'"),
        ({"platform_properties": {"Precision": "mixed"}}, "Reference platform has no 'Precision'"),
        ({"dihedrals": {"phi": [5, 7, 9, 23]}}, "dihedrals.phi: There is no atom 23"),
        ({"dihedrals": {"phi": [5, 7, 9, "C"]}}, "'C' matches 3 atoms"),
        ({"dihedrals": {"phi": [5, 7, 9, "ALA3:C"]}}, "matches no atom"),
        ({"dihedrals": {"phi": [5, 7, 9, "name C and and"]}}, "no selection"),
    ],
)
def test_keys_that_cannot_work_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        built(alanine(**keys), True)


def test_atoms_by_name_and_selection_in_tables_parameters_and_features():
    definition = alanine(
        dihedrals={"phi": ["ACE1:C", "2:N", "CA", "resname ALA and name C"]},
        distances={"bridge": ["1:O", "NME:H"]},
        angles={"bend": [7, "CA", 15]},
        sections={
            "parameters": {"reach": "2*half", "half": "1.5*angstrom", "oxygens": "'element O'"},
            "features": {"formulas": ["coordination('2:H', oxygens, reach)  # the amide's"]},
        },
    )
    definition["states"]["A"]["condition"] += " and bridge < reach"
    molecule, c7eq = built(definition), frame("c7eq")
    values = molecule.features.values(molecule.a.start[:, None])[:, 0].tolist()
    found = dict(zip(molecule.features.names, values, strict=True))
    bridge, *to_oxygens = mdtraj.compute_distances(c7eq, [(5, 17), (7, 5), (7, 15)])[0]
    expected = {
        "distance bridge": bridge,
        "sin phi": np.sin(mdtraj.compute_phi(c7eq)[1][0, 0]),
        "cos bend": np.cos(mdtraj.compute_angles(c7eq, [(6, 8, 14)])[0, 0]),
        molecule.features.names[-1]: sum(1 / (1 + (r / 0.3) ** 6) for r in to_oxygens),
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-5)
    with pytest.raises(InputError, match="no parameter 'raech'"):
        read_definition(definition, {"parameters.raech": 1})


def test_an_external_force_with_invariant_features_is_warned_of(tmp_path, recwarn):
    system, field = app.AmberPrmtopFile(PRMTOP).createSystem(), openmm.CustomExternalForce("9*z")
    field.addParticle(5)
    system.addForce(field)
    (tmp_path / "system.xml").write_text(openmm.XmlSerializer.serialize(system))
    definition = alanine(system=tmp_path / "system.xml")
    seeing = built(definition, **{"features.formulas": ["z6 - z9"]})
    assert not recwarn and not seeing.invariant and seeing.features.names[-1] == "z6 - z9"
    with pytest.warns(InputWarning, match="features.coordinates"):
        assert "depends on where the molecule is" in built(definition).notes[-1]
