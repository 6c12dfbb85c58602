"""Whole runs in which OpenMM integrates, against counted transitions."""

import numba
import numpy as np
import openmm
import pytest
from launching import PROGRAM, ROOT, assert_same_run, call, flags, on_ranks
from openmm import app
from pair_in_a_gas import write_gas
from small_molecules import write_pdb

import parallel_ais

KT, MASS, FRICTION, TIME_STEP, HEIGHT = 0.008314462618 * 300, 12.0, 5.0, 0.01, 12.0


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
def counted(steps, time_step=TIME_STEP):
    """The bond vector under BAOAB: the two rates, and the mean duration of a transition."""
    np.random.seed(1)
    decay, mass = np.exp(-FRICTION * time_step), MASS / 2
    x, v, last, changes, after_b = np.array([0.3, 0, 0]), np.zeros(3), 0, 0, 0
    outside = crossing = 0
    for _ in range(steps):
        r = np.sqrt(x[0] ** 2 + x[1] ** 2 + x[2] ** 2)
        pull = HEIGHT * 400 * (r - 0.4) * ((r - 0.4) ** 2 / 0.01 - 1) / r / mass
        for axis in range(3):
            before = v[axis] - time_step * pull * x[axis]
            v[axis] = decay * before + np.sqrt((1 - decay**2) * KT / mass) * np.random.randn()
            x[axis] += time_step / 2 * (before + v[axis])
        outside += 1
        if abs(r - 0.4) > 0.08:
            if (r > 0.4) != last:
                last, changes, crossing = 1 - last, changes + 1, crossing + outside
            outside = 0
        after_b += last
    flux = changes / 2 / time_step
    return flux / (steps - after_b), flux / after_b, crossing / changes * time_step


@pytest.mark.statistical
@pytest.mark.slow(seconds=30)
@pytest.mark.usefixtures("undrawn_figures")
def test_openmm_gives_the_counted_rates_and_paths(pair, tmp_path):
    *rates, duration = counted(20_000_000)
    run = parallel_ais.run(pair, tmp_path, settings={"estimate.relative_error": 0.08})
    values, errors = np.transpose([run.k_ab, run.k_ba]) / rates
    assert run.trusted and run.result["method"]["move"] == "engine"
    assert (np.abs(np.log(values)) < 4 * errors / values).all() and (errors / values < 0.081).all()
    difference, error = run.estimate("free_energy_difference")
    assert abs(difference - np.log(rates[1] / rates[0])) < 4 * error + 0.02
    assert run.estimate("passage_time_ab").value == pytest.approx(1 / run.k_ab.value)
    # A shot arrives at a look, so up to four steps late at either end.
    assert 0.85 * duration < run.result["mechanism"]["duration"]["value"] < duration + 0.12
    for path in run.transition_paths():
        lengths = np.linalg.norm(path.x[:, 3:] - path.x[:, :3], axis=1)
        assert lengths[0] < 0.32 < lengths[1:-1].min() and lengths[1:-1].max() < 0.48 < lengths[-1]
        assert path.time[0] == 0 and (np.diff(path.time) > 0).all()

    lengths = np.linspace(0.32, 0.48, 801)
    resistance = np.cumsum(
        np.exp(HEIGHT / KT * ((lengths - 0.4) ** 2 / 0.01 - 1) ** 2) / lengths**2
    )
    q = run.q(np.outer(lengths, np.eye(6)[3]))
    assert np.abs(q - resistance / resistance[-1]).max() < 0.13
    assert "mean time A to B" in parallel_ais.write_report(tmp_path).read_text()
    low, high = parallel_ais.validate(tmp_path, levels=[0.2, 0.8], shots=20)["levels"]
    assert low["observed"] < 0.4 and high["observed"] > 0.6


@pytest.mark.slow(seconds=20)
def test_openmm_gives_the_same_bits_on_two_ranks_and_after_a_resume(pair, tmp_path):
    few = {"run.max_force_calls": 2e4, "sampling.walkers": 3}
    parallel_ais.run(pair, tmp_path / "one", settings=few)
    with pytest.raises(parallel_ais.RunStopped):
        parallel_ais.run(pair, tmp_path / "two", settings=few | {"run.wall_time": 1e-3})
    done = call(
        [*on_ranks(2), *PROGRAM, "resume", tmp_path / "two", *flags({"run.wall_time": 999})]
    )
    assert done.returncode in (0, 3), done.stderr
    assert_same_run(tmp_path / "one", tmp_path / "two")


@pytest.mark.slow(seconds=15)
def test_salt_in_water_begins_to_climb(tmp_path):
    with pytest.raises(parallel_ais.RunStopped):
        parallel_ais.run(
            ROOT / "examples/salt/problem.toml", tmp_path, settings={"run.wall_time": 1e-3}
        )
    run = parallel_ais.load(tmp_path)
    for climb in run.folder.read_checkpoint()[0].climbs:
        gap = np.linalg.norm(climb.walkers[0, 4:7] - climb.walkers[0, 1:4])
        assert climb.walkers[0, 0] == pytest.approx((gap - 0.3) / 0.17, abs=0.1)
        assert climb.walkers.size > 6 * 400 and climb.heights.max() > 0.2
    assert np.all(np.diff(run.q([[0, 0, 0, r, 0, 0] for r in (0.28, 0.33, 0.4, 0.48)])) > 0)


@pytest.mark.thorough
@pytest.mark.slow(seconds=15)
def test_a_state_that_cannot_be_reached_is_named(tmp_path):
    dynamics = "friction = 5, time_step = 0.002"
    problem = write_pair(tmp_path, "2e5*(r - 0.3)^2", MASS, dynamics, (0.3, 0.5), (0.31, 0.48))
    with pytest.raises(parallel_ais.InputError, match="No way from A to B was found below 150 kT"):
        parallel_ais.run(problem, tmp_path / "run")


@pytest.mark.statistical
@pytest.mark.slow(seconds=5)
@pytest.mark.parametrize("count", [1, pytest.param(2, marks=pytest.mark.thorough)])
def test_the_fewest_windows_still_divide_the_time_between_the_states(pair, count, tmp_path):
    settings = {"windows.count": count, "run.max_force_calls": 5e4}
    run, truth = parallel_ais.run(pair, tmp_path, settings=settings), counted(4_000_000)[0]
    value, stderr = run.k_ab
    assert run.result["method"]["windows"] == count
    if np.isfinite(stderr):
        assert abs(np.log(value / truth)) < 0.2 + 4 * stderr / value
    else:  # so few calls may leave a single reactive pair, or none
        assert not run.trusted


def in_a_gas(folder):
    """The same two atoms among 30 of an ideal gas. Its barostat takes them for two molecules."""
    energy = f"{HEIGHT}*((r - 0.4)^2/0.01 - 1)^2"
    problem = write_gas(folder, energy, others=30, volume=60.0, frequency=100)
    return problem | {"dynamics": {"kind": "langevin", "friction": FRICTION, "time_step": 0.002}}


@pytest.mark.statistical
@pytest.mark.long
@pytest.mark.parametrize("has_barostat", [False, True])
def test_openmm_gives_the_counted_rate_to_15_per_cent(has_barostat, pair, tmp_path):
    """Its error is 4%, and the count's is 1%. The barostat's moves are too small to matter."""
    settings = {"estimate.relative_error": 0.04, "training.iterations": 0}
    problem = in_a_gas(tmp_path) if has_barostat else pair
    run = parallel_ais.run(
        problem,
        tmp_path / "run",
        settings=settings | {"dynamics.time_step": 0.004, "estimate.direction": "ab"},
    )
    memory = run.folder.read_checkpoint()[0]
    assert run.trusted and (has_barostat or memory.steps.leap > 1)
    assert run.k_ab.value == pytest.approx(counted(100_000_000, 0.004)[0], rel=0.15)
    assert not has_barostat or len({seat.walkers[0, -1] for seat in memory.seats}) > 3


@pytest.mark.thorough
@pytest.mark.slow(seconds=15)
def test_on_two_ranks_every_walker_changes_its_volume_and_the_bits_are_the_same(tmp_path):
    """A walker is seeded anew more often than this barostat is due."""
    few = {"run.max_force_calls": 3.2e4, "training.iterations": 0, "sampling.leapfrog_steps": 40}
    parallel_ais.run(in_a_gas(tmp_path), tmp_path / "one", settings=few)
    with pytest.raises(parallel_ais.RunStopped):
        parallel_ais.run(
            in_a_gas(tmp_path), tmp_path / "two", settings=few | {"run.wall_time": 1e-3}
        )
    done = call(
        [*on_ranks(2), *PROGRAM, "resume", tmp_path / "two", *flags({"run.wall_time": 999})]
    )
    assert done.returncode in (0, 3), done.stderr
    assert_same_run(tmp_path / "one", tmp_path / "two")
    memory = parallel_ais.load(tmp_path / "two").folder.read_checkpoint()[0]
    sides = {seat.walkers[0, -1] for seat in memory.seats}
    assert memory.steps.leap > 1 and len(sides) == len(memory.seats)
