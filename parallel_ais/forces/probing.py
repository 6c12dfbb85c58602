"""Forces are inferred here from an engine that only takes steps."""

from parallel_ais.arrays import Array
from parallel_ais.forces.engine import Engine, Frame


def accelerations(engine: Engine, frame: Frame, time_step: float) -> Array:
    """Return the accelerations (atoms, 3) in nm/ps^2, from a step each way in time without
    friction. The velocities cancel in the sum of the two."""
    engine.seed(1)
    engine.start(frame)
    state, here = engine.save(), engine.frame().positions.copy()
    engine.advance(1, 0.0)
    ahead = engine.frame().positions - here
    engine.load(state)
    engine.reverse()
    engine.advance(1, 0.0)
    return (ahead + engine.frame().positions - here) / time_step**2
