"""Whole runs in which an engine integrates, against counted transitions."""

from types import SimpleNamespace

import numba
import numpy as np
import openmm
import pytest
from launching import PROGRAM, ROOT, assert_same_run, call, flags, on_ranks
from openmm import app
from small_molecules import PRMTOP, frame, write_pdb

import parallel_ais
from parallel_ais.definition.reading import read_definition
from parallel_ais.forces.engine import Frame
from parallel_ais.forces.openmm_engine import OpenMMEngine
from parallel_ais.sampling.external.move import PushedDynamics
from parallel_ais.sampling.windows import Windows
from parallel_ais.store.reopening import builder_for

KT, MASS, FRICTION, TIME_STEP, HEIGHT = 0.008314462618 * 300, 12.0, 5.0, 0.01, 12.0
SHORT = {"training.iterations": 6, "training.rounds": 2, "sampling.leapfrog_steps": 12}
TINY = SHORT | {"sampling.leapfrog_steps": 4, "estimate.max_steps": 1e4, "windows.count": 4}


def write_pair(folder, energy, mass, dynamics, lengths, rims):
    """A problem file for two atoms, with a bond energy in r and states below and above the rims."""
    system, topology, bond = openmm.System(), app.Topology(), openmm.CustomBondForce(energy)
    residue = topology.addResidue("UNK", topology.addChain())
    for name in ("C1", "C2"):
        system.addParticle(mass)
        topology.addAtom(name, app.element.carbon, residue)
    bond.addBond(0, 1)
    system.addForce(bond)
    (folder / "system.xml").write_text(openmm.XmlSerializer.serialize(system))
    for name, length in zip("AB", lengths, strict=True):
        write_pdb(folder / f"{name}.pdb", topology, np.array([[0, 0, 0], [length, 0, 0]]))
    (folder / "problem.toml").write_text(f"""
        molecule = {{ system = "system.xml", temperature = 300 }}
        dynamics = {{ kind = "langevin", {dynamics} }}
        [states]
        A = {{ structure = "A.pdb", condition = "distance(1, 2) < {rims[0]}" }}
        B = {{ structure = "B.pdb", condition = "distance(1, 2) > {rims[1]}" }}""")
    return folder / "problem.toml"


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """Two atoms whose bond is 0.3 or 0.5 nm long."""
    energy = f"{HEIGHT}*((r - 0.4)^2/0.01 - 1)^2"
    dynamics = f"friction = {FRICTION}, time_step = {TIME_STEP}"
    folder = tmp_path_factory.mktemp("pair")
    return write_pair(folder, energy, MASS, dynamics, (0.3, 0.5), (0.32, 0.48))


@numba.njit
def counted(steps):
    """The bond vector under BAOAB: the two rates, and the mean duration of a transition."""
    np.random.seed(1)
    decay, mass = np.exp(-FRICTION * TIME_STEP), MASS / 2
    x, v, last, changes, after_b = np.array([0.3, 0, 0]), np.zeros(3), 0, 0, 0
    outside = crossing = 0
    for _ in range(steps):
        r = np.sqrt(x[0] ** 2 + x[1] ** 2 + x[2] ** 2)
        pull = HEIGHT * 400 * (r - 0.4) * ((r - 0.4) ** 2 / 0.01 - 1) / r / mass
        for axis in range(3):
            before = v[axis] - TIME_STEP * pull * x[axis]
            v[axis] = decay * before + np.sqrt((1 - decay**2) * KT / mass) * np.random.randn()
            x[axis] += TIME_STEP / 2 * (before + v[axis])
        outside += 1
        if abs(r - 0.4) > 0.08:
            if (r > 0.4) != last:
                last, changes, crossing = 1 - last, changes + 1, crossing + outside
            outside = 0
        after_b += last
    flux = changes / 2 / TIME_STEP
    return flux / (steps - after_b), flux / after_b, crossing / changes * TIME_STEP


@pytest.mark.statistical
@pytest.mark.slow(seconds=50)
def test_openmm_gives_the_counted_rates_and_paths(pair, tmp_path):
    """So short a run is left with a large error bar on about one seed in six. Every run must
    agree with the count within its bar, and one of three must be trusted and have a small one."""
    settings = SHORT | {"estimate.max_steps": 4e5, "windows.count": 5}
    *rates, duration = counted(20_000_000)
    for seed in (1, 2, 3):
        run = parallel_ais.run(pair, tmp_path, seed=seed, settings=settings, overwrite=True)
        values, errors = np.transpose([run.k_ab, run.k_ba]) / rates
        assert (np.abs(np.log(values)) < 4 * errors / np.minimum(values, 1)).all()
        if is_precise := run.trusted and (4 * errors < 0.5).all():
            break
    assert is_precise and run.result["method"]["move"] == "engine"
    assert (np.abs(values - 1) < 4 * errors).all()
    assert run.result["passage_time_ab"]["value"] == pytest.approx(1 / run.k_ab.value)
    # A shot arrives at a look, so up to ten steps late at either end.
    assert 0.85 * duration < run.result["mechanism"]["duration"]["value"] < duration + 0.25
    for path in run.transition_paths():
        lengths = np.linalg.norm(path.x[:, 3:] - path.x[:, :3], axis=1)
        assert lengths[0] < 0.32 < lengths[1:-1].min() and lengths[1:-1].max() < 0.48 < lengths[-1]
    assert "mean time A to B" in parallel_ais.write_report(tmp_path).read_text()
    with pytest.raises(parallel_ais.InputError, match="stores only its watched atoms"):
        parallel_ais.validate(tmp_path)


@pytest.mark.slow(seconds=40)
def test_an_engine_gives_the_same_bits_on_two_ranks_and_after_a_resume(pair, tmp_path):
    parallel_ais.run(pair, tmp_path / "one", settings=TINY)
    with pytest.raises(parallel_ais.RunStopped):
        parallel_ais.run(pair, tmp_path / "two", settings=TINY | {"run.wall_time": 1e-3})
    done = call(
        [*on_ranks(2), *PROGRAM, "resume", tmp_path / "two", *flags({"run.wall_time": 999})]
    )
    assert done.returncode in (0, 3), done.stderr
    assert_same_run(tmp_path / "one", tmp_path / "two")


def test_an_engine_takes_any_number_of_walkers_that_gives_eight_groups(pair):
    def layout(walkers):
        definition = read_definition(pair, {"sampling.walkers": walkers})
        return builder_for(definition).policy.walkers_and_block()

    assert layout(8) == (8, 8) and layout(24) == (24, 12)
    with pytest.raises(parallel_ais.InputError, match="multiple of 8, not 12"):
        layout(12)


def test_turning_round_retraces_the_steps_and_a_push_gives_its_momentum():
    system = app.AmberPrmtopFile(PRMTOP).createSystem(constraints=app.HBonds)
    engine = OpenMMEngine(system, 300, 0.002, "Reference")
    engine.seed(1)
    engine.start(Frame(frame("c7eq").xyz[0].astype(float)))
    engine.advance(50, 5.0)
    start, state = engine.frame().positions, engine.save()
    engine.advance(30, 0.0)
    engine.reverse()
    engine.advance(30, 0.0)
    np.testing.assert_allclose(engine.frame().positions, start, atol=1e-5)
    masses, ends = [system.getParticleMass(i)._value for i in range(22)], []
    for momentum in ([0.0, 0, 0], [1.0, 2, 3]):
        engine.load(state)
        engine.push(np.array([8]), np.array([momentum]))
        engine.advance(10, 0.0)
        ends.append(masses @ engine.frame().positions)
    np.testing.assert_allclose((ends[1] - ends[0]) / 0.02, [1, 2, 3], atol=1e-5)


def test_a_structure_with_a_clash_is_relaxed_and_a_sound_one_left_alone():
    system = app.AmberPrmtopFile(PRMTOP).createSystem()
    engine, sound = (
        OpenMMEngine(system, 300, 0.001, "Reference"),
        frame("c7eq").xyz[0].astype(float),
    )
    engine.seed(1)
    engine.start(Frame(sound))
    np.testing.assert_array_equal(engine.frame().positions, sound)
    squeezed = sound.copy()
    squeezed[5] += 0.15 * (sound[4] - sound[5])  # about 9000 kJ/(mol nm), on the bond C=O
    engine.start(Frame(squeezed))
    assert np.linalg.norm(np.subtract(*engine.frame().positions[4:6])) > 0.115


@pytest.mark.slow(seconds=45)
def test_salt_in_water_is_steered_apart_and_iterates(tmp_path, monkeypatch):
    monkeypatch.setattr("parallel_ais.sampling.external.steering._PUSHES", 40)
    settings = {"sampling.leapfrog_steps": 5, "run.wall_time": 1e-3}
    with pytest.raises(parallel_ais.RunStopped):
        parallel_ais.run(ROOT / "examples" / "salt" / "problem.toml", tmp_path, settings=settings)
    run = parallel_ais.load(tmp_path)
    walkers = np.hstack([*run.folder.read_checkpoint()[0].walkers])
    assert run.problem.dimension == 6 and len(walkers) > 6 * 400
    lengths = np.linalg.norm(walkers[3:6] - walkers[:3], axis=0)
    assert lengths.min() < 0.3 and lengths.max() > 0.44
    assert np.all(np.diff(run.q([[0, 0, 0, r, 0, 0] for r in (0.28, 0.33, 0.4, 0.48)])) > 0)


def parting_pair(folder):
    """A bound pair that drifts apart to 1 nm, far beyond B's start."""
    energy = "11*exp(-((r - 0.36)/0.045)^2) + 20000*min(r - 0.27, 0)^2 + 2000*max(r - 1, 0)^2"
    return write_pair(
        folder, energy, MASS, "time_step = 0.002, friction = 4", (0.28, 0.51), (0.3, 0.47)
    )


@pytest.mark.slow(seconds=15)
def test_windows_keep_rising_into_a_wide_state_whatever_the_network_does_there(tmp_path):
    with pytest.raises(parallel_ais.RunStopped):
        parallel_ais.run(parting_pair(tmp_path), tmp_path / "run", settings={"run.wall_time": 1e-3})
    objective, rng = parallel_ais.load(tmp_path / "run").objective, np.random.default_rng(1)
    objective.model.set_weights(rng.normal(size=len(objective.model.get_weights())))
    lengths, coordinate = np.arange(0.2, 1.1, 0.004), objective.collective_variable
    x = np.zeros((6, len(lengths)))
    x[3] = lengths
    (along, slope), z = coordinate(x), objective.model.field(x)[0]
    between, far = (lengths > 0.301) & (lengths < 0.469), lengths > 0.49
    np.testing.assert_array_equal(along[between], z[between])
    assert np.all(np.diff(along[far]) > 0) and along[far][0] > z[between].max()
    assert not np.allclose(along[far], z[far], atol=0.5)
    nudge = np.eye(6)[3, :, None] * 1e-4
    by_differences = (coordinate(x + nudge)[0] - coordinate(x - nudge)[0]) / 2e-4
    np.testing.assert_allclose(slope[3], by_differences, atol=0.02 * np.abs(slope).max())

    # The pushes follow the same function: a window far out draws a walker there, and holds it.
    problem, windows = (
        objective.problem,
        Windows.between(np.interp([0.7, 0.75, 0.8, 0.85], lengths, along), 4.0),
    )
    target = SimpleNamespace(
        collective_variable=coordinate, windows=windows.table(), beta=problem.beta
    )
    engine, now = problem.external.engine, np.array([0, 0, 0, 0.6, 0, 0.0])
    engine.seed(1)
    engine.start(Frame(now.reshape(2, 3)))
    visited = []
    for _ in range(60):
        now, miss = PushedDynamics(problem, 50)._stretch(target, 1, now)
        assert abs(miss) < 0.05
        visited.append(np.linalg.norm(now[3:] - now[:3]))
    assert abs(np.mean(visited[20:]) - 0.775) < 0.03
