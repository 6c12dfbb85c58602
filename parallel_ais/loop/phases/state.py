"""A run in phases remembers only these fields. store/schema.py gives them their names on disk."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from parallel_ais.arrays import Array
from parallel_ais.estimation.accumulator import Accumulator
from parallel_ais.estimation.pairs import Ledger, Pairs, Reservoir
from parallel_ais.loop.blueprint import Blueprint
from parallel_ais.loop.history import Phase
from parallel_ais.sampling.tuning import StepTuning
from parallel_ais.sampling.windows import Windows
from parallel_ais.training.guard import Guard
from parallel_ais.training.labels import Labels

_LONG_EVERY = 7
"""One round in this many has a long trajectory. It is odd, so both sets of swaps follow one. Soft
motions, which need those, then mix over half as fast per step as with long ones alone."""


@dataclass(frozen=True)
class Plan:
    """A plan has the root's instructions for the next iteration."""

    phase: Phase
    weights: Array
    hidden: tuple[int, ...]
    windows: Windows
    step_sizes: Array
    """These have shape (windows, d), and each is in its coordinate's unit."""
    leapfrog: int
    rounds: int
    residual: bool
    snapshot: bool = False
    lag_next: bool = False
    """If this is true, the next iteration may start sampling before the root's step is done."""
    means: Array | None = None
    annealing: float = 1.0
    """The problem that is being learnt has this multiple of the true temperature."""
    plateau_weight: float = 1.0
    """See `Objective.plateau_weight`."""
    basins: Array | None = None
    """Shots end in these bands of q, of shape (basins, 2). None means that none are fired."""
    slope_cap: float | None = None
    """The squared slope of q is capped at this value in the shooting weight."""
    slope_floor: float | None = None
    """If this is set, walkers are drawn to where the squared slope of q exceeds it."""
    short_leapfrog: int | None = None
    """If this is set, rounds take this many steps, but one in _LONG_EVERY takes all `leapfrog`."""
    chunks: int = 1
    """The ranks add up this many chunks of the estimate, each of `rounds`, before they report."""
    shapes_flanks: bool = False
    """See `Objective.shapes_flanks`. Only the residual is quiet enough for it."""

    @property
    def shows_last_samples(self) -> bool:
        """Return whether the root needs them, for a snapshot or to calibrate the first shots."""
        return self.snapshot or (self.basins is not None and self.slope_cap is None)

    def steps_in(self, round_: int) -> int:
        return (self.short_leapfrog if round_ % _LONG_EVERY else None) or self.leapfrog

    @property
    def steps_per_round(self) -> float:
        """Return a walker's steps in a round, averaged over short and long trajectories."""
        return sum(map(self.steps_in, range(_LONG_EVERY))) / _LONG_EVERY


@dataclass
class Convergence:
    """Training measures these figures, for its own decisions and for the verdict."""

    steps: int = 0
    change: float | None = None
    """The solution's gradient changed by this much in the last cycle, as a share of the loss."""
    misfit: float | None = None
    population_change: float = 0.0
    plateau_flux: float = 0.0
    """This share of the flux arises where q should be flat."""
    wall_iterations: int = 0
    """In this many iterations, a walker met an infinite energy."""
    windows_needed: int | None = None
    """The profile of the first path calls for this many windows."""
    paused: bool = False
    """If this is true, training ended unsettled, to see whether the shots need more of it."""
    was_resumed: bool = False
    """If this is true, the shots did need more training, so it does not pause again."""


@dataclass
class Shooting:
    """This is the state of the estimate's two-way shots."""

    time_step: float
    """This is the longer of the shots' two time steps, in the problem's unit of time."""
    steepness: float
    """This is the size of q's gradient on the barrier, in the metric of the mobility."""
    tight: bool
    """The bound is tight if it is so near the true flux that shots need only measure its excess."""
    pairs_per_chunk: float = 0.0
    owed: float = 0.0
    """This many pairs are due, but are too few for a batch."""
    ceased: bool = False
    """If this is true, the estimate waits only for the shots under way."""
    slope_cap: float | None = None
    restarts: int = 0
    under_way: Pairs | None = None
    """Only a checkpoint has the pairs here. While the run goes on, the ranks hold them."""
    reactive: Reservoir | None = None
    ledger: Ledger = field(default_factory=Ledger)
    labels: Labels | None = None
    excess_pairs: float = 0.25
    """For each two-way pair, this many further pairs test a tight bound."""
    guesses: bool = True
    """If this is true, lingering shots have their ends guessed."""


@dataclass
class Progress:
    """The progress holds what only the root knows."""

    plan: Plan
    """This is the plan for the next iteration."""
    tuning: StepTuning
    iteration: int = 0
    step: int = 0
    """This counts the iterations within the present phase or training cycle."""
    walker_steps: float = 0.0
    cycle: int = 0
    cycle_start: Array | None = None
    """The network had these weights when the present cycle began."""
    optimiser: dict[str, Any] = field(default_factory=dict)
    convergence: Convergence = field(default_factory=Convergence)
    guard: Guard = field(default_factory=Guard)
    labels: Labels | None = None
    """These come from the shots of a first estimate, if they sent the network back to training."""
    network_is_final: bool = False
    pooled: Array | None = None
    """These tallies are summed while the windows stand still, and have shape (windows, columns)."""
    accumulator: Accumulator = field(default_factory=Accumulator)
    shooting: Shooting | None = None
    estimate_seconds: float = 0.0
    relative_error: float = math.nan
    """The estimate had this relative error when it was last judged."""
    history: list[list[float]] = field(default_factory=list)
    """Each iteration adds a row of HISTORY_COLUMNS."""
    force_calls: dict[str, int] = field(default_factory=dict)
    """These are the force calls in each account, up to the last checkpoint."""
    failed_calls: int = 0
    last_failure: str = ""
    calls_so_far: int = 0
    """The run had made this many force calls before the last iteration's shots."""
    calls_foreseen: int = 0
    """It will have made this many after two more iterations like the last."""
    calls_in_all: float = math.nan
    """The whole run will take this many force calls, as foreseen when it was last judged."""
    waiting_for: list[str] = field(default_factory=list)
    """These are the codes of the checks that hold up a run which has met its goal."""

    def end_iteration(self) -> None:
        self.history[-1][-1] = self.relative_error
        self.iteration += 1

    def replan(self, **changes: Any) -> None:
        self.plan = replace(self.plan, **changes)


@dataclass(frozen=True)
class Checkpoint:
    blueprint: Blueprint
    choices: dict[str, Any]
    """These are the fields of `Choices`, by name. A stored checkpoint may lack some of them."""
    progress: Progress
    adopted: Plan
    """The walkers last ran under this plan."""
    walkers: Array | None
    """Only the root has these, with shape (blocks, rows, block size), window by window."""
    round: int

    def outline(self) -> "Checkpoint":
        """Return the part of the checkpoint that ranks other than the root need."""
        return replace(self, progress=Progress(self.adopted, self.progress.tuning), walkers=None)
