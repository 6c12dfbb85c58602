"""Flying shots with an engine.

Between a shot's sums and its position, its row holds the engine's state and a film of the watched
atoms. The film is taken in flight, since a GPU could not fly the same shot twice. In place of a
velocity the row has +1, or -1 if time must first be turned round.
"""

import math

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.kernels import kernel
from parallel_ais.forces.engine import External
from parallel_ais.models.committor import Committor
from parallel_ais.problems.problem import Problem
from parallel_ais.sampling.shots import flight
from parallel_ais.sampling.shots.flight import AGE, END, TIMES, UNDER_WAY, note_look, take_look

_FRAMES = 32
"""Per shot. When the film is full, every other frame is dropped."""
_LOOKS_AT_ONCE = 4
"""The network costs as much as several steps of a small system, for one look or for four."""


def batch_size(external: External) -> int:
    """Shots that share a seed, which costs as much as hundreds of steps of a few atoms."""
    return 16 if external.is_small else 1


def with_engine_states(shots: Array, states: Array, d: int) -> Array:
    """Both halves of shots[pair, half] start from states[pair]."""
    film = np.zeros((*shots.shape[:2], _FRAMES * d))
    both = np.repeat(states[:, None], 2, axis=1)
    return np.concatenate([shots[..., : -2 * d], both, film, shots[..., -2 * d :]], axis=2)


def without_engine_states(shots: Array, cores: int, d: int) -> Array:
    return np.concatenate([shots[..., : TIMES + cores], shots[..., -(_FRAMES + 2) * d :]], axis=-1)


def _looks_per_frame(look: int) -> int:
    return 1 << (look // _FRAMES).bit_length()


def film_of(shots: Array, course: flight.Course, d: int) -> flight.Film:
    frames = shots[:, -(_FRAMES + 2) * d : -d].reshape(len(shots), _FRAMES + 1, d)
    last_looks = (shots[:, AGE] // course.look_every).astype(int).tolist()
    return flight.Film(frames, np.array([_looks_per_frame(look) for look in last_looks]))


def _record(film: Array, look: int, x: Array) -> None:
    every = _looks_per_frame(look)
    if look and every > _looks_per_frame(look - 1):
        film[: _FRAMES // 2] = film[::2].copy()
    if look % every == 0:
        film[look // every] = x


def fly_with_engine(
    problem: Problem, committor: Committor, course: flight.Course, shots: Array, keys: Array,
    most_steps: int,
) -> None:  # fmt: skip
    """Advance the rows of `shots` in place, each by about `most_steps` unless it arrives."""
    external, d, cores = problem.external, problem.dimension, len(course.basins) + 2
    assert external is not None
    engine, at_once = external.engine, _LOOKS_AT_ONCE if external.is_small else 1
    look_time = course.look_every * course.time_step
    stay = math.ceil(course.stay / look_time)

    def look_at(row: Array, x: Array, first: int) -> None:
        (z, slope), (a, slope_a), (b, slope_b) = (
            field(x)
            for field in (
                committor.model.field,
                committor.distance_a.field,
                committor.distance_b.field,
            )
        )
        used = _note_looks(
            row, first, np.array(z), np.array(slope), np.array([a, b]),
            np.array([slope_a, slope_b]), problem.dynamics.mobility, course.slope_cap, look_time,
            course.basins, stay,
        )  # fmt: skip
        film = row[-(_FRAMES + 2) * d : -2 * d].reshape(_FRAMES, d)
        for index in range(used):
            _record(film, first + index, x[:, index])
        row[AGE], row[-2 * d : -d] = (first + used - 1) * course.look_every, x[:, used - 1]

    engine.seed(int(np.random.default_rng([int(keys[0]), int(shots[0, AGE])]).integers(2**62)))
    for row in shots:
        state, limit = row[TIMES + cores : -(_FRAMES + 2) * d], row[AGE] + most_steps
        engine.load(state)
        if row[AGE] == 0:
            if row[-1] < 0:
                engine.reverse()
            look_at(row, row[-2 * d : -d, None].copy(), 0)
        while row[END] == UNDER_WAY and row[AGE] < limit:
            x = np.empty((d, at_once))
            for index in range(at_once):
                engine.advance(course.look_every, problem.dynamics.friction)
                x[:, index] = external.watched()
            if np.isfinite(x).all():
                look_at(row, x, int(row[AGE]) // course.look_every + 1)
            else:  # it has no way on, so it counts as unstable, and as ending in the nearer state
                row[flight.JOLTS] += 1
                row[END] = (cores - 1) * (row[flight.LOGIT] > 0)
        state[:] = engine.save() if row[END] == UNDER_WAY else 0.0


@kernel
def _note_looks(
    row: Array, first: int, z: Array, slope: Array, distances: Array, slopes: Array,
    mobility: Array, cap: float, look_time: float, basins: Array, stay: int,
) -> int:  # fmt: skip
    """Returns how many it has used: none after an arrival."""
    seen = np.empty((4, len(z)))
    take_look(z, slope, distances, slopes, mobility, cap, seen)
    for i in range(len(z)):
        if distances[0, i] == 0 or distances[1, i] == 0:
            row[END] = 0 if distances[0, i] == 0 else len(basins) + 1
        else:
            basin = note_look(row, first + i, seen, i, look_time, basins, stay)
            row[END] = basin if basin else UNDER_WAY
        if row[END] != UNDER_WAY:
            return i + 1
    return len(z)
