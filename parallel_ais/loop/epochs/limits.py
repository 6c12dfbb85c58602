"""These limits say when a run in epochs stops. A resume may change any of them."""

import math
from dataclasses import dataclass

from parallel_ais.config.policy import Policy
from parallel_ais.config.traits import step_budget
from parallel_ais.loop.epochs.state import Memory
from parallel_ais.movers.choice import workload_of
from parallel_ais.movers.contract import Workload


@dataclass(frozen=True)
class Limits:
    workload: Workload
    relative_error: float
    max_steps: float
    """The estimate ends once its walkers, or separately its shots, have taken this many steps."""
    seconds: float
    longest_shot: float
    max_force_calls: float
    direction: str = "both"
    """This names the rates to which `relative_error` applies."""

    @classmethod
    def of(cls, policy: Policy) -> "Limits":
        asked, calls = policy.settings.estimate, policy.settings.run.max_force_calls
        workload = workload_of(policy.problem, policy.settings)
        return cls(
            workload,
            asked.relative_error or workload.usual_error,
            step_budget(policy.settings, workload.usual_error, workload.usual_steps, bool(calls)),
            asked.time or math.inf,
            asked.longest_shot or workload.longest_shot,
            calls or math.inf,
            asked.direction,
        )

    def calls_left(self, memory: Memory) -> float:
        return self.max_force_calls - memory.calls

    def ends_the_estimate(self, memory: Memory) -> bool:
        steps = max(
            memory.estimate_steps, memory.estimate.tally.shot_steps if memory.estimate else 0
        )
        return steps >= self.max_steps or memory.estimate_seconds >= self.seconds

    def allows_again(self, memory: Memory, calls: float) -> bool:
        """Return whether what is left of every limit would pay for this many force calls."""
        pace = memory.estimate_seconds / max(memory.estimate_steps, 1)
        steps_left = self.max_steps - memory.estimate_steps if memory.estimate_steps else math.inf
        in_time = memory.estimate_seconds + calls * pace < self.seconds
        return in_time and calls < min(self.calls_left(memory), steps_left)
