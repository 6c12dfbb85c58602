"""At the end of a run, a sample of the reactive pairs is flown again, and this time recorded."""

from dataclasses import dataclass, replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.config.choices import Goal
from parallel_ais.definition.settings import BRIDGE
from parallel_ais.estimation.pairs import Pairs, first_shots
from parallel_ais.estimation.shot_rates import FINE
from parallel_ais.estimation.transition_paths import TransitionPath, thinned
from parallel_ais.estimation.weights import solve
from parallel_ais.loop.phases.ensemble import Ensemble
from parallel_ais.loop.phases.shooting.calibration import courses
from parallel_ais.loop.phases.state import Progress
from parallel_ais.movers.integrator import Integrator
from parallel_ais.parallel.roles import on_root
from parallel_ais.parallel.tasks import share_out
from parallel_ais.parallel.world import World
from parallel_ais.sampling.shots import flight
from parallel_ais.sampling.shots.cores import core_levels
from parallel_ais.training.objectives.committor import CommittorObjective

_FRAMES_RECORDED, _FRAMES_KEPT, _MOST_VALUES = 256, (16, 64), 4_000_000
"""Each half of a pair records up to the first number of frames, and a path keeps a number in the
second's range, which is enough to follow it. The third holds the file to some tens of MB."""
_COORDINATES_PER_TAKE, _TAKES_PER_BATCH = 256, 4
"""A take's pairs have about the first number of coordinates, which fills the lanes and records a
few megabytes. It has at least the smallest batch of pairs divided by the second."""


@dataclass(frozen=True)
class Take:
    course: flight.Course
    pairs: Pairs
    weights: Array
    frames: int


@dataclass(frozen=True)
class Replay:
    world: World
    ensemble: Ensemble
    progress: Progress
    goal: Goal

    def __call__(self) -> list[TransitionPath]:
        """Return the transition paths, on the root. Their weights sum to 1."""
        with self.world.timing("shots"):
            takes = share_out(self.world, self._takes(), self._record, _steps)
        paths = [path for take in takes for path in take]
        total = sum(path.weight for path in paths)
        return [replace(path, weight=path.weight / total) for path in paths]

    @on_root
    def _takes(self) -> list[Take]:
        state, plan, problem = self.progress.shooting, self.ensemble.plan, self.ensemble.problem
        if not (state and state.reactive and state.reactive.pairs) or plan.basins is None:
            return []
        rows, drawn_by = self.progress.accumulator.kept()[0].sum((0, 2)), plan.windows.log_weights
        corrections = np.exp(solve(rows, drawn_by, BRIDGE).log_weights - drawn_by)
        pairs, course = state.reactive.pairs, courses(problem, state, plan.basins)[FINE]
        rises = np.abs(np.diff(core_levels(plan.basins)[pairs.ends])[:, 0])
        weights = state.reactive.weights * corrections[pairs.places[:, 1]] / rises
        frames = int(np.clip(_MOST_VALUES / len(pairs) / problem.dimension, *_FRAMES_KEPT))
        order = np.argsort(pairs.shots[:, :, flight.AGE].max(1), kind="stable")
        fewest = self.goal.fewest_at_once // _TAKES_PER_BATCH
        size = max(fewest, _COORDINATES_PER_TAKE // problem.dimension)
        parts = np.split(order, range(size, len(order), size))
        return [Take(course, pairs[part], weights[part], frames) for part in parts]

    def _flown(self, take: Take) -> tuple[Array, flight.Recording]:
        course, pairs, problem = take.course, take.pairs, self.ensemble.problem
        objective, cores = self.ensemble.objective, len(course.basins) + 2
        assert isinstance(objective, CommittorObjective)
        shots = first_shots(pairs.starts, cores).reshape(2 * len(pairs), -1)
        ages = pairs.shots[:, :, flight.AGE].ravel().astype(np.int64)
        every = 1 + ages // course.look_every // _FRAMES_RECORDED
        recording = flight.Recording(
            np.zeros((len(shots), _FRAMES_RECORDED + 1, problem.dimension)), every
        )
        integrator, steps = Integrator(problem, course.time_step), int(ages.max()) + 1
        flight.fly(
            integrator, objective.committor, course, shots, pairs.keys.ravel(), steps, recording
        )
        return shots, recording

    def _record(self, take: Take) -> list[TransitionPath]:
        course, objective = take.course, self.ensemble.objective
        shots, recording = self._flown(take)
        tracks = []
        for pair, weight in enumerate(take.weights.tolist()):
            first, second = sorted((2 * pair, 2 * pair + 1), key=lambda i: shots[i, flight.END])
            ends = int(shots[first, flight.END]), int(shots[second, flight.END])
            # A torch potential may round differently this time.
            if flight.UNDER_WAY < ends[0] < ends[1]:
                (back, ago), (on, later) = (
                    recording.track(i, shots[i], course) for i in (first, second)
                )
                x, time = (
                    np.vstack([back[::-1], on[1:]]),
                    ago[-1] + np.append(-ago[::-1], later[1:]),
                )
                time = objective.problem.dynamics.true_times(time, x.T)
                tracks.append((x, time, weight, ends, int(take.pairs.places[pair, 2])))
        if not tracks:
            return []
        all_q = objective.solution(np.vstack([x for x, *_ in tracks]).T)[0]
        paths, lengths = [], [len(x) for x, *_ in tracks]
        for (x, time, weight, ends, group), q in zip(
            tracks, np.split(all_q, np.cumsum(lengths)), strict=False
        ):
            kept = thinned(time, q, take.frames)
            paths.append(TransitionPath(x[kept], time[kept], q[kept], weight, ends, group=group))
        return paths


def _steps(take: Take) -> float:
    return float(take.pairs.shots[:, :, flight.AGE].sum())
