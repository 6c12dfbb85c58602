"""This module spreads the shooting test over the ranks when an engine moves the system."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.estimation import committor_analysis
from parallel_ais.loop.epochs.begin import mover_of, sizes_of
from parallel_ais.loop.epochs.state import Memory
from parallel_ais.loop.objective_builder import ObjectiveBuilder
from parallel_ais.models.coordinate import Coordinate
from parallel_ais.movers.contract import position_of
from parallel_ais.movers.engine_mover import EngineMover
from parallel_ais.movers.streams import Purpose, key
from parallel_ais.movers.tasks import do_all
from parallel_ais.outputs.finished import Run
from parallel_ais.parallel.tasks import share_out_hands
from parallel_ais.parallel.world import World
from parallel_ais.sampling.whole_shots import WholeShots

USUAL_COUNTS = 10, 8
"""A level gets this many configurations, and each of those this many shots. All levels then cost
about as much as a short run."""
_NOTE = (
    "The shots took {:,} force calls. They are the true dynamics, from new thermal velocities, and "
    "start from frames of trajectories that run down from the barrier."
)


class EngineValidation:
    """Each rank builds its own copy of the test from the run's last checkpoint."""

    def __init__(
        self, world: World, run: Run, builder: ObjectiveBuilder, time_step: float | None,
        max_steps: int,
    ) -> None:  # fmt: skip
        if time_step is not None:
            raise InputError(
                "This run's shots take its own dynamics.time_step. Leave out --time-step."
            )
        memory, problem = run.folder.read_checkpoint()[0], run.problem
        if not (isinstance(memory, Memory) and memory.estimate and memory.seats):
            raise InputError(
                "`validate` needs whole configurations, which it takes from the windows' walkers "
                "in the checkpoint. This run has none. Resume it, or run it again."
            )
        assert memory.steps is not None and memory.barrier is not None
        self._world, self._run, ladder = world, run, memory.estimate.ladder
        mover = mover_of(builder, memory)
        assert isinstance(mover, EngineMover)
        mover.use(memory.steps)
        coordinate = Coordinate(problem, sizes_of(problem, memory.blueprint))
        if guide := memory.guide:
            self._guide = builder(memory.blueprint, memory.hidden, guide.weights)
            coordinate.follow(self._guide.model.field, guide.scale)
        window = int(np.argmin(np.abs(ladder.centres - memory.barrier.centre)))
        seats = memory.seats[window * mover.workload.seats :][: mover.workload.seats]
        self._mover, self._walkers = mover, [seat.walkers[0] for seat in seats]
        self._shots = WholeShots(coordinate, ladder, window, run.q, problem.dimension, max_steps)

    def _everywhere(
        self, stage: int, tasks: list[Array], work: Callable[[EngineMover, Array], Any]
    ) -> list[Any]:
        """The root has the tasks, and gets the results."""

        def key_of(number: int) -> int:
            return int(key(self._run.settings.run.seed, Purpose.SHOT_NOISE, stage, number)) >> 2

        return share_out_hands(
            self._world, tasks, lambda hand: do_all(self._mover, hand, key_of, work), lambda _: 1
        )

    def test(
        self, levels: Sequence[float], count: int, each: int,
        progress: Callable[[float], None] | None,
    ) -> dict[str, Any]:  # fmt: skip
        """All ranks call it, and the root's answer counts."""
        problem, shots, rows = self._run.problem, self._shots, []
        before = problem.force_count.calls
        starts = [self._walkers[number % len(self._walkers)] for number in range(count)]
        drawn = self._everywhere(0, starts, lambda mover, walker: shots.draw(mover, walker, levels))
        for number, level in enumerate(levels):
            walkers = [found[number] for found in drawn if number in found]
            tasks = [walker for walker in walkers for _ in range(each)]
            ends = np.array(self._everywhere(1 + number, tasks, shots.outcome), int)
            x = position_of(np.array(walkers), problem.dimension)
            predicted = self._run.q(x) if walkers else np.zeros(0)
            rows.append(committor_analysis.compare(level, predicted, ends.reshape(-1, each)))
            if progress and self._world.is_root:
                progress((1 + number) / len(levels))
        calls = sum(self._world.gather([problem.force_count.calls - before]))
        test = {"time_step": problem.dynamics.time_step, "flux_bias": None, "levels": rows}
        return test | {"force_calls": calls, "notes": [_NOTE.format(calls)]}
