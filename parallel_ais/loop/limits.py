"""When a run in epochs stops. A resume may change all of it."""

import math
from dataclasses import dataclass

from parallel_ais.definition.settings import Settings
from parallel_ais.loop.state import Memory

_ERROR = 0.1
"""A tenth of kT in the barrier, which is far below a force field's error."""
_STEPS, _STEPS_WITH_A_GOAL, _LONGEST_SHOT = 5e7, 5e10, 1e6
"""At 2 fs, 100 ns of sampling, and 2 ns for one shot."""


@dataclass(frozen=True)
class Limits:
    relative_error: float
    max_steps: float
    """Of the walkers in the estimate, and again of its shots."""
    seconds: float
    longest_shot: float
    max_force_calls: float

    @classmethod
    def of(cls, settings: Settings) -> "Limits":
        asked, calls = settings.estimate, settings.run.max_force_calls
        has_goal = (asked.relative_error, asked.time, calls) != (None, None, None)
        return cls(
            asked.relative_error or _ERROR,
            asked.max_steps or (_STEPS_WITH_A_GOAL if has_goal else _STEPS),
            asked.time or math.inf,
            asked.longest_shot or _LONGEST_SHOT,
            calls or math.inf,
        )

    def calls_left(self, memory: Memory) -> float:
        return self.max_force_calls - memory.calls

    def ends_the_estimate(self, memory: Memory) -> bool:
        steps = max(
            memory.estimate_steps, memory.estimate.tally.shot_steps if memory.estimate else 0
        )
        return steps >= self.max_steps or memory.estimate_seconds >= self.seconds

    def allows_again(self, memory: Memory, calls: float) -> bool:
        """Whether what is left of every limit would pay for so many force calls."""
        pace = memory.estimate_seconds / max(memory.estimate_steps, 1)
        steps_left = self.max_steps - memory.estimate_steps if memory.estimate_steps else math.inf
        in_time = memory.estimate_seconds + calls * pace < self.seconds
        return in_time and calls < min(self.calls_left(memory), steps_left)
