"""OpenMM as an `Engine`."""

import numpy as np
from openmm import app
from small_molecules import PRMTOP, frame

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
