"""OpenMM as an `Engine`."""

import sys

import numpy as np
import openmm
import pytest
from launching import call, on_ranks
from openmm import app
from pair_in_a_gas import gas
from small_molecules import PRMTOP, frame

from parallel_ais.errors import InputError
from parallel_ais.forces.contract import ForceCount
from parallel_ais.forces.engine import Frame
from parallel_ais.forces.openmm_engine import OpenMMEngine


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


@pytest.mark.parametrize("platform", ["Reference", "CPU"])
def test_a_structure_that_cannot_meet_its_constraints_is_refused_in_words(platform):
    system = app.AmberPrmtopFile(PRMTOP).createSystem(constraints=app.AllBonds)
    engine, strained = OpenMMEngine(system, 300, 0.002, platform), frame("c7eq").xyz[0] * 1.0
    strained[5] = strained[4]
    engine.seed(1)
    with pytest.raises(InputError, match=r"too strained.*Minimise it first"):
        engine.start(Frame(strained.astype(float)))


@pytest.mark.parametrize("by_rebuilding", [False, True])
def test_a_seed_decides_the_noise_whatever_came_before_and_each_start_has_its_own_velocities(
    by_rebuilding, monkeypatch
):
    """An odd number of draws leaves half a pair of normal numbers over."""
    if by_rebuilding:
        monkeypatch.setattr("parallel_ais.forces.openmm_contexts._seeder", lambda: None)
    system, (start, _) = gas("r", 1, 8.0)
    used, states = OpenMMEngine(system, 300, 0.001, "Reference"), []
    for engine, key in ((used, 1), (used, 2), (OpenMMEngine(system, 300, 0.001, "Reference"), 2)):
        engine.seed(key)
        engine.start(Frame(start))
        first = engine.save()
        engine.start(Frame(start))
        assert not np.array_equal(first, engine.save())
        engine.load(states[0] if states else first)
        engine.advance(3, 5.0)
        states.append(engine.save())
    assert np.array_equal(states[1], states[2]) and not np.array_equal(states[0], states[1])


MEMBRANE = openmm.MonteCarloMembraneBarostat
BAROSTATS = {
    "isotropic": lambda every: openmm.MonteCarloBarostat(10, 300, every),
    "anisotropic": lambda every: openmm.MonteCarloAnisotropicBarostat(
        [10, 10, 10], 300, True, True, True, every
    ),
    "membrane": lambda every: MEMBRANE(10, 0, 300, MEMBRANE.XYIsotropic, MEMBRANE.ZFree, every),
    "flexible": lambda every: openmm.MonteCarloFlexibleBarostat(10, 300, every),
}


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("kind", "every"), [*((kind, 100) for kind in BAROSTATS), ("isotropic", 1000)]
)
def test_a_barostat_keeps_its_frequency_however_often_it_is_seeded(kind, every):
    """About 40 trials are due, of which this soft gas accepts nearly all."""
    (system, start), count = gas("0", 2, 16.0), ForceCount()
    system.addForce(BAROSTATS[kind](every))
    engine = OpenMMEngine(system, 300, 0.002, "Reference", count=count)
    engine.seed(0)
    engine.start(start)
    state, changes, steps, before = engine.save(), 0, every // 5, count.calls
    for key in range(200):
        engine.seed(key)
        engine.load(state)
        engine.advance(steps, 1.0)
        changes += not np.array_equal(engine.frame().box, start.box)
    trials = (count.calls - before - 200 * steps) / 2
    assert 15 < changes <= trials < 70


PME_ON_A_RANK = """
import hashlib, os
from parallel_ais.parallel.launch import launched_rank
os.environ["OPENMM_CPU_THREADS"] = str(1 + 4 * launched_rank())
from openmm import app
from parallel_ais.forces.engine import Frame
from parallel_ais.forces.openmm_engine import OpenMMEngine
pdb = app.PDBFile("examples/salt/contact.pdb")
system = app.ForceField("amber14/tip3p.xml").createSystem(pdb.topology, app.LJPME, 0.75)
engine = OpenMMEngine(system, 300, 0.001, "CPU")
engine.seed(1)
engine.start(Frame(pdb.getPositions(True)._value))
engine.advance(3, 1.0)
bits = hashlib.sha256(engine.save().tobytes()).hexdigest()
os.write(1, f"{len(os.listdir('/proc/self/task'))}:{bits} ".encode())
"""


@pytest.mark.slow(seconds=6)
@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_pme_has_the_same_threads_and_bits_on_ranks_that_would_give_it_other_threads():
    done = call([*on_ranks(2), sys.executable, "-c", PME_ON_A_RANK])
    assert len(done.stdout.split()) == 2, done.stderr
    assert len(set(done.stdout.split())) == 1
