import mdtraj
import numpy as np
import openmm
import pytest
import torch
from launching import ROOT
from openmm import app

import parallel_ais
from parallel_ais.assembly.build import build_problem
from parallel_ais.definition.reading import read_definition, read_document
from parallel_ais.problems.molecules.descriptors import dihedral_angles
from parallel_ais.problems.molecules.forces import openmm_field
from parallel_ais.problems.molecules.steering import steered

FOLDER = ROOT / "examples" / "alanine_dipeptide"
EXAMPLE = FOLDER / "problem.toml"


def amber(**options):
    return app.AmberPrmtopFile(str(FOLDER / "alanine-dipeptide.prmtop")).createSystem(**options)


def with_source(**source):
    definition = read_document(EXAMPLE)
    del definition["molecule"]["prmtop"]
    definition["molecule"] |= source
    return definition


@pytest.fixture(scope="module")
def problem():
    return steered(build_problem(read_definition(EXAMPLE)))


def test_the_compiled_force_field_is_openmms(problem):
    x = problem.path + 0.01 * np.random.default_rng(1).normal(size=problem.path.shape)
    assert problem.potential.field.compiled
    for ours, theirs in zip(problem.potential.field(x), openmm_field(amber())(x), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-4)


def test_the_first_path_keeps_atoms_apart(problem):
    frames = problem.path.T.reshape(-1, 22, 3)
    gaps = np.linalg.norm(frames[:, :, None] - frames[:, None], axis=-1) + np.eye(22)
    assert (
        gaps.min() > 0.095 and np.ptp(problem.beta * problem.potential.field(problem.path)[0]) < 30
    )


def test_a_detour_passes_the_other_barrier_in_phi(problem):
    def crosses(path, degrees):
        phi = np.degrees(dihedral_angles([(4, 6, 8, 14)], path))
        return np.abs(phi - degrees).min() < 10

    assert crosses(problem.path, 0) and not crosses(problem.path, 130)
    assert any(crosses(path, 130) and not crosses(path, 0) for path in problem.detours)


def test_force_fields_by_name_and_forces_that_only_openmm_knows():
    problem = build_problem(
        read_definition(with_source(force_fields=["amber96.xml", "amber96_obc.xml"]))
    )
    assert not problem.potential.field.compiled
    rng = np.random.default_rng(2)
    x = problem.a.start[:, None] + 0.003 * rng.normal(size=(66, 1))
    step = 1e-6 * rng.normal(size=(66, 1))
    change = problem.potential.field(x + step)[0] - problem.potential.field(x - step)[0]
    assert change[0] == pytest.approx(2 * np.sum(problem.potential.field(x)[1] * step), rel=1e-3)


def test_a_barostat_without_a_box_is_refused(tmp_path):
    system = amber()
    system.addForce(openmm.MonteCarloBarostat(1, 300))
    (tmp_path / "system.xml").write_text(openmm.XmlSerializer.serialize(system))
    with pytest.raises(parallel_ais.InputError, match="barostat"):
        build_problem(read_definition(with_source(system=str(tmp_path / "system.xml"))))


def test_degrees_without_their_unit_are_caught():
    with pytest.raises(parallel_ais.InputError, match=r"60\*deg"):
        build_problem(read_definition(EXAMPLE, {"states.B.condition": "45 < phi < 85"}))


@pytest.mark.thorough
@pytest.mark.statistical
@pytest.mark.slow(seconds=25)
def test_a_short_run_and_all_that_it_writes(tmp_path):
    settings = {"sampling.walkers": 16, "sampling.leapfrog_steps": 6, "training.iterations": 9}
    parallel_ais.run(EXAMPLE, tmp_path, settings=settings | {"estimate.max_steps": 1e5})
    run = parallel_ais.load(tmp_path)
    assert run.result["units"]["time"] == "ps" and "overdamped" in run.result["notes"][0]
    pdb = mdtraj.load(tmp_path / "transition_states.pdb")
    dcd = mdtraj.load(tmp_path / "transition_states.dcd", top=pdb.topology)
    x, states = dcd.xyz.astype(float), run.transition_states()
    # How many there are, and where so poor a network puts them, is luck. What they are is not.
    assert len(dcd) == len(pdb) == len(states) > 0
    heavy = pdb.topology.select("not element H")
    frames = mdtraj.Trajectory(states.reshape(-1, 22, 3), pdb.topology).superpose(dcd, 0, heavy)
    for written in (dcd, pdb):
        np.testing.assert_allclose(written.xyz, frames.xyz, atol=1e-4)
    assert run.q(x.reshape(-1, 66)) == pytest.approx(0.5, abs=0.101)
    phi = np.degrees(mdtraj.compute_phi(dcd)[1])
    assert not np.any((-170 < phi) & (phi < -55) | (45 < phi) & (phi < 85))
    turned = x @ np.linalg.qr(np.random.default_rng(3).normal(size=(3, 3)))[0] + 1.0
    turned *= np.sign(np.linalg.det(np.linalg.lstsq(x[0], turned[0] - 1, rcond=None)[0]))
    np.testing.assert_allclose(run.q(turned.reshape(-1, 66)), run.q(x.reshape(-1, 66)), atol=1e-4)
    few = {"levels": run.q(states[:1]).tolist(), "configurations": 2, "shots": 2, "max_steps": 10}
    time_step = parallel_ais.validate(tmp_path, **few)["time_step"]
    assert 5e-6 < time_step < 2e-5  # ps: the time in which a bond to hydrogen relaxes
    # Ten such steps may reach a state from next to its rim. Ten that move no atom cannot.
    shots = parallel_ais.validate(tmp_path, **few, time_step=1e-20)
    assert shots["levels"][0]["timed_out"] == shots["levels"][0]["shots"] > 0
    assert not shots["passed"]
    assert "What q depends on" in parallel_ais.write_report(tmp_path).read_text()

    # Feed the PLUMED model what its own input file asks for, computed by MDTraj.
    parallel_ais.export(run)
    measures, values = (
        {"DISTANCE": mdtraj.compute_distances, "TORSION": mdtraj.compute_dihedrals},
        {},
    )
    for words in map(str.split, (tmp_path / "export" / "plumed.dat").read_text().splitlines()):
        if words[1] in measures:
            atoms = [int(number) - 1 for number in words[2].removeprefix("ATOMS=").split(",")]
            values[words[0][:-1]] = measures[words[1]](dcd, [atoms])[0, 0]
        elif words[1] == "PYTORCH_MODEL":
            given = torch.tensor([[values[label] for label in words[3][4:].split(",")]])
    model = torch.jit.load(tmp_path / "export" / "plumed.ptc")
    assert model(given)[0, 0].item() == pytest.approx(run.z(x[0].ravel())[0], abs=2e-3)
    zeros = torch.zeros_like(given).requires_grad_()
    output = model(zeros)
    assert output.shape == (1, 2) and output.dtype == torch.float32
    assert torch.autograd.grad(output.sum(), zeros)[0].isfinite().all()
