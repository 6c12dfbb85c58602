"""These transitions take a run from one phase to the next."""

import math
from dataclasses import dataclass

from parallel_ais.arrays import Array
from parallel_ais.config.choices import Choices
from parallel_ais.estimation.accumulator import Accumulator
from parallel_ais.loop.history import Phase
from parallel_ais.loop.phases.state import Progress, Shooting
from parallel_ais.sampling.shots.cores import NO_BASINS
from parallel_ais.training.guard import Guard
from parallel_ais.training.schedule import SECOND_START, Schedule

_EQUILIBRATION_ROUNDS_PER_CHUNK = 8
"""An iteration of equilibration is this many times shorter than a chunk of the estimate."""


@dataclass(frozen=True)
class Phases:
    progress: Progress
    choices: Choices
    schedule: Schedule
    rounds: int | None
    """A training step has this many rounds, if the user has fixed their number."""
    shoots: bool

    def enter(self, phase: Phase) -> None:
        progress, choices = self.progress, self.choices
        progress.replan(phase=phase, lag_next=False, chunks=1)
        progress.step, progress.pooled, progress.optimiser = 0, None, {}
        if phase == "training" and self.schedule.iterations == 0:
            self.enter("equilibration")
        elif phase == "equilibration":
            rounds = choices.chunk_rounds // _EQUILIBRATION_ROUNDS_PER_CHUNK
            progress.replan(annealing=1.0)  # training may have been ended before it had cooled
            progress.replan(rounds=max(rounds, min(progress.plan.rounds, choices.training_rounds)))
        elif phase == "estimate":
            self.restart_estimate(NO_BASINS if self.shoots else None)

    def restart_estimate(self, basins: Array | None) -> None:
        """With other basins, or another time step, the sums so far mean something else."""
        progress, rounds = self.progress, self.choices.chunk_rounds
        progress.replan(phase="estimate", rounds=rounds, snapshot=True, basins=basins, chunks=1)
        progress.replan(slope_cap=progress.shooting.slope_cap if progress.shooting else None)
        progress.accumulator = Accumulator()
        progress.relative_error = progress.calls_in_all = math.nan
        progress.estimate_seconds = 0.0
        if old := progress.shooting:
            progress.shooting = Shooting(
                old.time_step,
                old.steepness,
                False,
                slope_cap=old.slope_cap,
                restarts=old.restarts + 1,
            )

    @property
    def may_train_again(self) -> bool:
        """A run that has finished once may not, since its network may be exported or validated."""
        progress = self.progress
        return (
            self.schedule.iterations is None
            and progress.labels is None
            and not progress.network_is_final
        )

    def train_again(self) -> None:
        """Go back to an early cycle of training, with what the shots have taught."""
        progress = self.progress
        assert progress.shooting is not None
        progress.labels = progress.shooting.labels
        progress.cycle, progress.guard = SECOND_START, Guard()
        self._return_to_training(self.choices.training_rounds)

    def plan_next_cycle(self) -> None:
        self.progress.replan(rounds=self._rounds_of_cycle)

    @property
    def _rounds_of_cycle(self) -> int:
        cycle = self.schedule.cycle(self.progress.cycle)
        return self.rounds or cycle.rounds(self.choices.training_rounds)

    @property
    def may_resume_training(self) -> bool:
        return self.progress.convergence.paused and self.may_train_again

    def resume_training(self) -> None:
        """Take up training where it paused."""
        self._return_to_training(self._rounds_of_cycle)

    def _return_to_training(self, rounds: int) -> None:
        progress = self.progress
        progress.convergence.paused, progress.convergence.was_resumed = False, True
        progress.accumulator = Accumulator()
        progress.relative_error = progress.calls_in_all = math.nan
        progress.shooting = progress.cycle_start = None
        progress.replan(rounds=rounds, snapshot=False, basins=None)
        self.enter("training")

    def follow_the_setting_of_shots(self, asked: bool | None) -> None:
        """A resume may turn shots on or off. Otherwise an estimate goes on as it began."""
        plan = self.progress.plan
        if plan.phase == "estimate" and asked not in (None, plan.basins is not None):
            self.progress.shooting = None
            self.restart_estimate(NO_BASINS if asked else None)
