"""Turns about single bonds, on a chain whose second dihedral never changes by itself."""

import mdtraj
import numpy as np
import openmm
import pytest
import scipy
from openmm import app
from proposals import jump_from_python
from small_molecules import alanine, built, write_pdb

import parallel_ais
from parallel_ais.definition.settings import Settings
from parallel_ais.models.coordinate import Coordinate
from parallel_ais.movers.choice import mover_for
from parallel_ais.movers.contract import Bias
from parallel_ais.movers.jumps import NO_JUMPS, jumps_for
from parallel_ais.movers.turns import chosen_copy, turned_copies
from parallel_ais.problems.molecules.descriptors import dihedral_angles
from parallel_ais.problems.molecules.torsions import torsions
from parallel_ais.problems.progress import margin_sizes

KT, TILT = 0.008314462618 * 300, 0.7
MINOR = 1 / (1 + np.exp(2 * TILT))


def chain(folder, engine):
    """Five beads. The first dihedral makes the transition, and the second starts in its minor well,
    behind a barrier of 24 kT."""
    system, topology = openmm.System(), app.Topology()
    forces = openmm.HarmonicBondForce(), openmm.HarmonicAngleForce(), openmm.PeriodicTorsionForce()
    residue, (bonds, angles, twists) = topology.addResidue("UNK", topology.addChain()), forces
    beads = [topology.addAtom(f"C{n + 1}", app.element.carbon, residue) for n in range(5)]
    for _ in beads:
        system.addParticle(14)
    for n in range(4):
        bonds.addBond(n, n + 1, 0.15, 2e4), topology.addBond(beads[n], beads[n + 1])
    for n in range(3):
        angles.addAngle(n, n + 1, n + 2, np.pi / 2, 400)
    twists.addTorsion(0, 1, 2, 3, 2, 0, 2.5 * KT)
    twists.addTorsion(1, 2, 3, 4, 2, 0, 12 * KT)
    twists.addTorsion(1, 2, 3, 4, 1, np.pi / 2, TILT * KT)
    for force in forces:
        system.addForce(force)
    (folder / "system.xml").write_text(openmm.XmlSerializer.serialize(system))
    states = {}
    for name, side in (("A", -1), ("B", 1)):
        places = 0.15 * np.array([[0, -side, 0], [0, 0, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1]])
        phi = mdtraj.compute_dihedrals(mdtraj.Trajectory(places[None], None), [range(4)])[0, 0]
        condition = f"{np.sign(phi)}*sin(dihedral(1, 2, 3, 4)) > 0.8"
        states[name] = {"structure": write_pdb(folder / f"{name}.pdb", topology, places)}
        states[name]["condition"] = condition
    return {
        "molecule": {
            "system": folder / "system.xml",
            "temperature": 300,
        }
        | ({"platform": "Reference"} if engine else {}),
        "dynamics": {"kind": "langevin", "friction": 5, "time_step": 0.005},
        "states": states,
    }


def is_in_the_minor_well(x):
    frames = mdtraj.Trajectory(np.reshape(x, (-1, 5, 3)), None)
    return mdtraj.compute_dihedrals(frames, [range(1, 5)])[:, 0] > 0


@pytest.mark.statistical
@pytest.mark.slow(seconds=8)
def test_a_rotamer_gets_its_boltzmann_share_in_a_compiled_run(tmp_path):
    settings = {"estimate.relative_error": 0.1}
    run = parallel_ais.run(chain(tmp_path, False), tmp_path / "run", settings=settings)
    share = run.samples["weight"] @ is_in_the_minor_well(run.samples["x"])
    assert share == pytest.approx(MINOR, abs=0.06)
    assert "slow_coordinate" not in run.result["warning_codes"]
    assert not run.result["diagnostics"]["unturned_bonds"]


@pytest.mark.statistical
@pytest.mark.slow(seconds=4)
def test_a_rotamer_gets_its_boltzmann_share_under_openmm(tmp_path, monkeypatch):
    monkeypatch.setattr("parallel_ais.movers.engine_mover._STEPS_PER_TURN", 0.5)
    molecule, seen = built(chain(tmp_path, True), True), []
    mover = mover_for(molecule, Settings(), None, None, jumps_for(molecule, NO_JUMPS.shifts))
    coordinate = Coordinate(molecule, margin_sizes(molecule))
    mover.seed(int(np.random.default_rng(1).integers(2**60)))
    walkers, level = mover.first_walkers(coordinate), Bias(np.array([-1, 2.0]), np.zeros(2))
    for _ in range(5000):
        walkers = mover.advance(walkers, coordinate, level, 1, np.inf).walkers
        seen.append(walkers[0, 1:16])
    assert is_in_the_minor_well(seen).mean() == pytest.approx(MINOR, abs=0.12)


@pytest.mark.statistical
@pytest.mark.parametrize(("share_of_the_window", "is_right"), [(1, True), (0.5, False)])
def test_turned_copies_sample_a_window_on_two_dihedrals(share_of_the_window, is_right, tmp_path):
    molecule, rng = built(chain(tmp_path, True), True), np.random.default_rng(1)
    jumps, positions, seen = jumps_for(molecule, NO_JUMPS.shifts), molecule.a.start, []
    for _ in range(1500):
        copies = turned_copies(positions.reshape(5, 3), jumps, rng)
        phi, psi = dihedral_angles([range(4), range(1, 5)], copies.reshape(-1, 15).T).T
        window, energies = 2 * np.cos(phi - psi), -np.cos(psi)
        chosen = chosen_copy(share_of_the_window * window, energies.item, 8, rng)
        positions = copies[chosen]
        seen.append(np.cos([phi[chosen] - psi[chosen], psi[chosen]]))
    exact = scipy.special.i1([2, 1]) / scipy.special.i0([2, 1])
    assert np.allclose(np.mean(seen, axis=0), exact, atol=0.08) == is_right


def test_only_the_backbone_of_alanine_turns_and_nothing_else_changes():
    molecule = built(alanine(constraints="HBonds"))
    assert {frozenset(each.quad[1:3]) for each in torsions(molecule)} == {
        frozenset(bond) for bond in ((6, 8), (8, 14))
    }
    x = np.tile(molecule.a.start[:, None], 64)
    jump_from_python(x, np.uint64(1), jumps_for(molecule, np.zeros((0, 0))), molecule.space.bounds)
    before, after = (mdtraj.Trajectory(y.T.reshape(-1, 22, 3), None) for y in (molecule.a.start, x))
    bonds, quads = molecule.whole.bonds, [(4, 6, 8, 14), (6, 8, 14, 16), (6, 14, 8, 10)]
    lengths = (mdtraj.compute_distances(each, bonds, periodic=False) for each in (before, after))
    np.testing.assert_allclose(next(lengths) - next(lengths), 0, atol=1e-6)
    angles = (mdtraj.compute_dihedrals(each, quads, periodic=False) for each in (before, after))
    has_turned = np.cos(next(angles) - next(angles)) < 0.999
    assert (has_turned[:, :2].sum(1) == 1).all() and not has_turned[:, 2].any()
