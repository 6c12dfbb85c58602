"""From one phase of a run to the next."""

from dataclasses import dataclass

from parallel_ais.config.choices import Choices
from parallel_ais.engine.state import Phase, Progress

_EQUILIBRATION_ROUNDS_PER_CHUNK = 8
"""An iteration of equilibration is this much shorter than a chunk of the estimate."""


@dataclass(frozen=True)
class Phases:
    progress: Progress
    choices: Choices
    trains: bool

    def enter(self, phase: Phase) -> None:
        progress, choices = self.progress, self.choices
        progress.replan(phase=phase, lag_next=False)
        progress.step, progress.pooled, progress.optimiser = 0, None, {}
        if phase == "training" and not self.trains:
            self.enter("equilibration")
        elif phase == "equilibration":
            rounds = choices.chunk_rounds // _EQUILIBRATION_ROUNDS_PER_CHUNK
            progress.replan(rounds=max(rounds, choices.training_rounds))
        elif phase == "estimate":
            progress.replan(rounds=choices.chunk_rounds, snapshot=True)
