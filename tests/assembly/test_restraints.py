"""molecule.restraint under every kind of force, against energies from MDTraj and numpy."""

import copy

import mdtraj
import numpy as np
import openmm
import pytest
from launching import ROOT
from one_atom import egg_crate
from scipy.spatial.transform import Rotation
from small_molecules import PHI, SKEWED, alanine, built, frame, ions, salt, write_pdb

import parallel_ais
from parallel_ais import InputError
from parallel_ais.assembly.molecules.builder import assemble_for_inspection
from parallel_ais.definition.reading import read_definition

PN, CARBONS = 0.602214076, [1, 4, 8, 10, 14, 18]


def shaken(positions):
    return positions + 0.01 * np.random.default_rng(1).normal(size=positions.shape)


def differences(energy, x):
    steps = 1e-3 * np.eye(x.size).reshape(-1, *x.shape)
    return np.reshape([(energy(x + h) - energy(x - h)) / 2e-3 for h in steps], x.shape)


def by_openmm(problem, **settings):
    """The energy and the gradient of the System that the engine gets, as a function."""
    source = assemble_for_inspection(read_definition(problem, settings), True).scope.source
    system = copy.deepcopy(source.system)
    for force in system.getForces():
        force.setForceGroup(force.getName() == "restraint")
    platform = openmm.Platform.getPlatformByName("Reference")
    context = openmm.Context(system, openmm.VerletIntegrator(1e-3), platform)

    def evaluate(x):
        context.setPositions(x)
        state = context.getState(getEnergy=True, getForces=True, groups={1})
        return state.getPotentialEnergy()._value, -state.getForces(asNumpy=True)._value

    return evaluate, source.frames[0].positions


def on_alanine(x, kind):
    at, first = mdtraj.Trajectory(x[None], None), frame("c7eq")
    phi, ends = float(mdtraj.compute_dihedrals(at, [PHI])[0, 0]), np.linalg.norm(x[1] - x[18])
    if kind == "rmsd":
        ours, theirs = (each[CARBONS] - each[CARBONS].mean(0) for each in (x, first.xyz[0]))
        return 900 * Rotation.align_vectors(ours, theirs)[1] ** 2 / len(CARBONS) + 5 * ends
    if kind == "table":
        return 4.184 * np.sin(phi) + 7 * x[4, 2] ** 2 + 9 * np.cos(phi) * ends**2
    masses = np.array([atom.element.mass for atom in first.topology.atoms])
    gap = np.average(x[:6], 0, masses[:6]) - np.average(x[16:], 0, masses[16:])
    return -50 * PN * ends + 20 * np.cos(phi - 1) + 30 * (np.linalg.norm(gap) - 0.1) ** 2


@pytest.mark.filterwarnings("ignore:A force depends on where")
@pytest.mark.parametrize("kind", ["measures", "rmsd", "table"])
def test_the_compiled_forces_and_openmm_both_add_it(kind, tmp_path):
    angles = np.arange(-180, 180, 5.0)
    np.savetxt(tmp_path / "f", np.column_stack([angles, np.sin(np.radians(angles))]))
    a, r = (each.ravel() for each in np.meshgrid(angles, np.linspace(0.4, 1, 9) ** 2))
    np.savetxt(tmp_path / "g", np.column_stack([a, r, 9 * np.cos(np.radians(a)) * r**2]))
    restraint = {
        "measures": "-pull*distance(2, 19) + 20*cos(phi - 1) + select(r > 0.1, 30*(r - 0.1)^2, 0);"
        "r = distance(span(1, 6), span(17, 22))",
        "rmsd": "900*rmsd('element C')^2 + 5*distance(2, 19)",
        "table": f"kcal*table('{tmp_path}/f', phi/deg) + 7*z5^2"
        f"+ table('{tmp_path}/g', phi/deg, clip(distance(2, 19), 0.16, 1))",
    }[kind]
    parameters = {"parameters": {"pull": "50*pN"}} if kind == "measures" else {}
    problem = alanine(restraint=restraint, sections=parameters)
    evaluate, start = by_openmm(problem, **{"molecule.platform": "Reference"})
    x = shaken(start)
    exact, slope = on_alanine(x, kind), differences(lambda at: on_alanine(at, kind), x)
    both, bare = (built(each, True).potential.field for each in (problem, alanine()))
    own = [a - b for a, b in zip(both(x.reshape(-1, 1)), bare(x.reshape(-1, 1)), strict=True)]
    assert both.compiled
    for energy, gradient in (evaluate(x), own):
        assert energy == pytest.approx(exact, rel=2e-4)
        np.testing.assert_allclose(gradient.reshape(-1, 3), slope, atol=2e-3 * abs(slope).max())


@pytest.mark.parametrize("keys", [{}, {"pressure": "1 bar"}])
def test_under_openmm_it_reaches_to_the_nearest_image(keys, tmp_path):
    """The first water lies within itself, and the ions on opposite sides of the box."""
    restraint = "100*distance(1, 2)^2 + 10*distance(3, 4)"
    evaluate, x = by_openmm(salt(tmp_path, restraint=restraint, **keys))
    for shift in (0, SKEWED[1] - 2 * SKEWED[2]):
        x[1] += shift
        assert evaluate(x)[0] == pytest.approx(100 * 0.28**2 + 10 * 0.0957, rel=2e-3)


def no_forces(positions, cells):
    return np.zeros(len(positions)), np.zeros_like(positions)


@pytest.mark.parametrize("example", ["surface_hop", "lammps_adatom", "batch"])
def test_a_calculator_lammps_and_a_batch_add_it_at_the_nearest_image(example):
    if example == "lammps_adatom":
        pytest.importorskip("lammps")
    path = ROOT / "examples" / example.replace("batch", "surface_hop") / "problem.toml"
    problem = read_definition(path).document()
    if example == "batch":
        del problem["molecule"]["calculator"]
        problem["molecule"]["forces"] = no_forces
    bare = built(problem, True).external
    (start, box), last = bare.start, bare.atoms
    restraint = f"400*distance(1, {last})^2 - 30*x{last}"
    both = built(problem, True, **{"molecule.restraint": restraint}).external
    x = np.array([shaken(start), start])
    x[1, -1] += 2 * box[1]
    images = np.array([i * box[0] + j * box[1] for i in range(-3, 4) for j in range(-3, 4)])
    found = [each.forces(x, np.array([box, box])) for each in (both, bare)]
    for at, energy, forces in zip(x, *(a - b for a, b in zip(*found, strict=True)), strict=True):
        gap = min(at[-1] - at[0] + images, key=np.linalg.norm)
        expected = np.zeros_like(at)
        expected[0], expected[-1] = 800 * gap, [30, 0, 0] - 800 * gap
        assert energy == pytest.approx(400 * gap @ gap - 30 * at[-1, 0], abs=1e-5)
        np.testing.assert_allclose(forces, expected, atol=1e-5)


def test_check_shows_it_and_a_sweep_may_begin_at_no_force(tmp_path):
    problem = egg_crate(tmp_path) | {"parameters": {"f": 2}}
    problem["molecule"]["restraint"] = "-f*distance(1, 2)"
    said = str(parallel_ais.check(problem))
    assert "-f*distance(1, 2)" in said and "-1.8 kJ/mol in A, from 2 atoms" in said
    assert not built(problem, **{"parameters.f": 0}).facts


@pytest.mark.parametrize(
    ("restraint", "message"),
    [
        ("3", "depends on no atom"),
        ("10*(phi - 1)^2", r"jumps where dihedral\(5, 7, 9, 15\) wraps around"),
        ("10*step(distance(2, 19) - 1)", r"jumps by 10 kJ/mol at distance\(2, 19\) = 1,"),
        ("-log(1 - distance(2, 19)^2)", r"not finite at distance\(2, 19\) = 1"),
        ("log(distance(2, 19) - 5)", "not finite at A's structure"),
        ("-5*y2", "pulls the whole system along y without end"),
        ("steinhardt(6, all, 0.2)", "OpenMM cannot compute steinhardt"),
    ],
)
def test_a_faulty_restraint_is_refused(restraint, message):
    with pytest.raises(InputError, match=f"molecule.restraint.*{message}"):
        built(alanine(restraint=restraint, platform="Reference"))


def test_an_engine_of_ones_own_cannot_be_given_one(tmp_path):
    problem = egg_crate(tmp_path)
    problem["molecule"] = {"engine": "engine.py:make", "temperature": 300, "restraint": "x1^2"}
    with pytest.raises(InputError, match="integrates by itself"):
        built(problem)


def test_several_states_cannot_share_a_displacement(tmp_path):
    problem = egg_crate(tmp_path)
    problem["molecule"]["restraint"] = "displacement(all)^2"
    problem["states"]["C"] = {"condition": "z1 > 1", "absorbing": True}
    with pytest.raises(InputError, match="each would measure the displacement"):
        parallel_ais.check(problem)


@pytest.mark.statistical
@pytest.mark.parametrize(
    "keys",
    [
        pytest.param({}, marks=[pytest.mark.thorough, pytest.mark.slow(seconds=5)]),
        pytest.param({"platform": "Reference"}, marks=pytest.mark.long),
    ],
)
def test_a_swept_pull_shifts_the_equilibrium_of_two_atoms_as_quadrature_says(keys, tmp_path):
    """The System holds the two atoms by a weak spring, and the restraint makes two wells of it."""
    system, spring = openmm.System(), openmm.HarmonicBondForce()
    system.addParticle(23), system.addParticle(35), spring.addBond(0, 1, 0.4, 100)
    system.addForce(spring)
    states = {
        name: {"structure": write_pdb(tmp_path / f"{name}.pdb", *ions(gap)), "condition": rim}
        for name, gap, rim in (("A", 0.3, "r < 0.32"), ("B", 0.5, "r > 0.48"))
    }
    restraint = "15*(1 - (10*r - 4)^2)^2 - pull*pN*r"
    molecule = {"system": system, "temperature": 300, "friction": 10, "restraint": restraint}
    problem = {"molecule": molecule | {"distances": {"r": [1, 2]}} | keys, "states": states}
    summary = parallel_ais.sweep(
        problem | {"parameters": {"pull": 0}}, tmp_path / "out", "parameters.pull", [-40, 20],
        settings={"estimate.relative_error": 0.08},
    )  # fmt: skip
    r = np.linspace(0.1, 0.7, 6000)
    for point in summary["points"]:
        energy = 15 * (1 - (10 * r - 4) ** 2) ** 2 + 50 * (r - 0.4) ** 2 - point["value"] * PN * r
        near, far = np.reshape(r**2 * np.exp(-energy / 2.49434), (2, -1)).sum(1)
        value, stderr = point["estimates"]["free_energy_difference"].values()
        assert value == pytest.approx(np.log(near / far), abs=4 * stderr + 0.03) and stderr < 0.2
