"""Inputs that were once misread, with the values that their own programs give."""

import re
import shutil
from pathlib import Path

import numpy as np
import openmm
import pytest
from gromacs_oracle import answer_of
from small_molecules import built

import parallel_ais
from parallel_ais.assembly.molecules.sources import read_source
from parallel_ais.assembly.molecules.systems import build_system
from parallel_ais.definition.reading import read_definition, read_document
from parallel_ais.errors import InputError
from parallel_ais.problems.molecules.atoms import spelt
from parallel_ais.readers.doubts import InputWarning
from parallel_ais.readers.molecules.structures import read_structure

CASES = Path(__file__).parent.parent / "topology_cases"


def source_of(folder, **settings):
    definition = read_definition(folder / "problem.toml", settings)
    return read_source(definition.molecule, definition.states, strict=True)


def energies(source):
    return [answer_of(source.system, frame.positions).energy for frame in source.frames]


def edited(name, tmp_path, file, old, new):
    folder = tmp_path / name
    if not folder.exists():
        shutil.copytree(CASES / name, folder)
    text, count = re.subn(old, new, (folder / file).read_text())
    assert count
    (folder / file).write_text(text)
    return folder


@pytest.mark.parametrize(
    ("name", "in_a", "in_b", "constraints"),
    [
        ("gromacs-no-pairs", 0.020, 3.516, 0),
        ("gromacs-constrainttypes", None, 3.492, 3),
        ("gromacs-intermolecular", -1.696, 9.858, 0),
        ("openmm-state-parameters", None, 3.485, 0),
    ],
)
def test_the_energies_are_those_of_the_files_own_program(name, in_a, in_b, constraints):
    source = source_of(CASES / name)
    found = energies(source)
    assert found == pytest.approx([found[0] if in_a is None else in_a, in_b], abs=1e-3)
    assert source.system.getNumConstraints() == constraints
    if not constraints:  # so the package's own sampler moves it
        molecule = built(read_document(CASES / name / "problem.toml"), True)
        assert molecule.potential.field(molecule.b.start[:, None])[0] == pytest.approx(
            in_b, abs=1e-3
        )


@pytest.mark.slow(seconds=8)
@pytest.mark.statistical
def test_a_chain_without_pairs_has_the_rates_of_its_torsion_alone(tmp_path):
    """An invented 1-4 pair would make the difference 2.9 kT, and the way back 12.7 per ps."""
    settings = {"estimate.relative_error": 0.1}
    problem = CASES / "gromacs-no-pairs" / "problem.toml"
    result = parallel_ais.run(problem, tmp_path / "run", settings=settings).result
    assert result["free_energy_difference"]["value"] == pytest.approx(0.70, abs=0.5)
    assert 0.6 < result["k_ab"]["value"] < 1.6 and 1.2 < result["k_ba"]["value"] < 3.3


def test_residues_keep_their_numbers():
    folder = CASES / "gromacs-residue-numbers"
    by_number = built(read_document(folder / "numbers.toml"))
    with pytest.warns(InputWarning, match="By counting the residues from 1"):
        by_name = built(read_document(folder / "problem.toml"))
    assert by_name.descriptors.quads[0] == by_number.descriptors.quads[0] == (1, 2, 3, 4)


def test_the_structures_residues_win_with_a_warning(tmp_path):
    shift = lambda match: f"{int(match[1]) + 20:5}BED"  # noqa: E731
    folder = edited("gromacs-residue-numbers", tmp_path, "trans.gro", r"(?m)^ +(\d)BEA", shift)
    with pytest.warns(InputWarning, match=r"BEA2:CA in .*topol.top, and BED22:CA in .*trans.gro"):
        atoms = source_of(folder).atoms
    assert [spelt(atom) for atom in atoms.each] == [f"BED{n}:CA" for n in range(22, 28)]


def test_a_structure_without_names_leaves_the_topologys_numbers(tmp_path):
    folder = CASES / "gromacs-residue-numbers"
    np.save(tmp_path / "a.npy", source_of(folder).frames[0].positions)
    atoms = source_of(folder, **{"states.A.structure": str(tmp_path / "a.npy")}).atoms
    assert [atom.residue.id for atom in atoms.each] == list("234567")


def test_a_state_says_that_its_parameter_is_used():
    (note, *_) = source_of(CASES / "openmm-state-parameters").notes
    assert re.search(r"k_hold is 0, as in .*trans.xml. The System's default is 5", note)


def test_b_cannot_have_a_potential_of_its_own(tmp_path):
    folder = edited("openmm-state-parameters", tmp_path, "trans.xml", 'k_hold="0"', 'k_hold="5"')
    names = "names.pdb", "trans.xml", "gauche.xml"
    structures = [read_structure(str(folder / name)) for name in names]
    section = read_definition(folder / "problem.toml").molecule
    with pytest.warns(InputWarning, match=r"gauche.xml has .* k_hold = 0, but .* k_hold = 5"):
        system = build_system(section, *structures).system
    assert answer_of(system, structures[2].positions).energy == pytest.approx(10.598, abs=1e-3)


def test_a_states_parameter_that_no_force_uses_is_warned_of(tmp_path):
    folder = edited(
        "openmm-state-parameters", tmp_path, "trans.xml", 'k_hold="0"', r'\g<0> wall="3"'
    )
    with pytest.warns(InputWarning, match="wall = 3, and the system has no force"):
        source_of(folder)


def with_system(tmp_path, change, parameters):
    folder = shutil.copytree(CASES / "openmm-state-parameters", tmp_path / "case")
    system = openmm.XmlSerializer.deserialize((folder / "system.xml").read_text())
    system.removeForce(system.getNumForces() - 1)
    change(system)
    (folder / "system.xml").write_text(openmm.XmlSerializer.serialize(system))
    for state in (folder / "trans.xml", folder / "gauche.xml"):
        state.write_text(state.read_text().replace('k_hold="0"', parameters))
    return folder, system


def loaded(system, path):
    context = openmm.Context(system, openmm.VerletIntegrator(1e-3))
    context.setState(openmm.XmlSerializer.deserialize(path.read_text()))
    return context.getState(getEnergy=True).getPotentialEnergy()._value


def add_offsets(system):
    force = system.getForce(0)
    force.addGlobalParameter("scale", 0)
    force.addExceptionParameterOffset("scale", 3, 0.1, 0.01, 0.3)


def add_nested_force(system):
    inner, outer = openmm.CustomBondForce("scale*r"), openmm.CustomCVForce("ends^2")
    inner.addGlobalParameter("scale", 0)
    inner.addBond(0, 3)
    outer.addCollectiveVariable("ends", inner)
    system.addForce(outer)


@pytest.mark.parametrize("change", [add_offsets, add_nested_force])
def test_parameters_reach_offsets_and_forces_inside_others(change, tmp_path):
    folder, system = with_system(tmp_path, change, 'scale="2"')
    molecule = built(read_document(folder / "problem.toml"), True)
    field = molecule.potential.field
    assert ("Python" in type(field).__name__) == (change is add_nested_force)
    wanted = loaded(system, folder / "gauche.xml")
    assert field(molecule.b.start[:, None])[0] == pytest.approx(wanted, abs=1e-3)
    assert abs(wanted - answer_of(system, molecule.b.start.reshape(-1, 3)).energy) > 0.1


@pytest.mark.parametrize(
    ("barostat", "parameters", "pressure"),
    [
        (lambda: openmm.MonteCarloBarostat(1, 300), 'MonteCarloPressure="70"', 70),
        (
            lambda: openmm.MonteCarloAnisotropicBarostat((1, 2, 3), 300),
            'MonteCarloPressureY="70" MonteCarloTemperature="280"',
            (1, 70, 3),
        ),
    ],
)
def test_a_states_pressure_and_box_are_used(barostat, parameters, pressure, tmp_path):
    def change(system):
        system.getForce(0).setNonbondedMethod(openmm.NonbondedForce.CutoffPeriodic)
        system.setDefaultPeriodicBoxVectors(*(5 * np.eye(3)))
        system.addForce(barostat())

    system = source_of(with_system(tmp_path, change, parameters)[0]).system
    assert system.getForces()[-1].getDefaultPressure()._value == pressure
    assert system.getDefaultPeriodicBoxVectors()[0][0]._value == 2


def test_drude_particles_are_refused_without_an_engine_too(tmp_path):
    folder, _ = with_system(tmp_path, lambda system: system.addForce(openmm.DrudeForce()), "")
    with pytest.raises(InputError, match="Drude force field"):
        source_of(folder)


@pytest.mark.parametrize("name", ["T3P", "OPC", "HOH"])
def test_water_is_rigid_under_any_name(name, tmp_path):
    folder = edited("water-name-not-rigid", tmp_path, "contact.pdb", "T3P", name)
    source = source_of(folder, **{"molecule.hydrogen_mass": 3})
    assert source.system.getNumConstraints() == 420 == source.atoms.water.sum()
    assert source.atoms.masses[3] == pytest.approx(1.008, abs=1e-3)
    assert "rigid water" in source.notes[0] and source.atoms.periodic


def test_what_is_only_called_water_is_none(tmp_path):
    for file in ("topol.top", "trans.gro", "gauche.gro"):
        folder = edited("gromacs-no-pairs", tmp_path, file, "BUT", "SOL")
    source = source_of(folder, **{"molecule.rigid_water": True})
    assert not (source.atoms.water.any() or source.atoms.periodic)
    assert source.system.getNumConstraints() == 0
