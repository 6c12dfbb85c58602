"""All that a run remembers. store/schema.py gives these fields their names on disk."""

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
"""Odd, so that both sets of swaps follow a long trajectory. Soft motions, which need those, then
mix over half as fast per step as with long ones alone."""


@dataclass(frozen=True)
class Plan:
    """The root's instructions for the next iteration."""

    phase: Phase
    weights: Array
    hidden: tuple[int, ...]
    windows: Windows
    step_sizes: Array
    leapfrog: int
    rounds: int
    residual: bool
    snapshot: bool = False
    lag_next: bool = False
    """Whether the iteration after this one may start sampling before the root's step is done."""
    means: Array | None = None
    annealing: float = 1.0
    """The temperature of the problem that is being learnt, over the true one."""
    plateau_weight: float = 1.0
    """See `Objective.plateau_weight`."""
    basins: Array | None = None
    """Those in which shots end, as bands of q. None while no shots are fired."""
    slope_cap: float | None = None
    """On the squared slope of q in the shooting weight."""
    slope_floor: float | None = None
    """If walkers are drawn to where q is steep: the squared slope at which that sets in."""
    short_leapfrog: int | None = None
    """If set, only one round in _LONG_EVERY takes all `leapfrog` steps, and the others so many."""
    chunks: int = 1
    """Of the estimate, each of `rounds`, that the ranks add up before they report."""
    shapes_flanks: bool = False
    """See `Objective.shapes_flanks`. Only the residual is quiet enough for it."""

    @property
    def shows_last_samples(self) -> bool:
        """Whether the root is to get them: for a snapshot, or to calibrate the first shots."""
        return self.snapshot or (self.basins is not None and self.slope_cap is None)

    def steps_in(self, round_: int) -> int:
        return (self.short_leapfrog if round_ % _LONG_EVERY else None) or self.leapfrog

    @property
    def steps_per_round(self) -> float:
        """Of an average walker."""
        return sum(map(self.steps_in, range(_LONG_EVERY))) / _LONG_EVERY


@dataclass
class Convergence:
    """What training has measured, for its own decisions and for the verdict."""

    steps: int = 0
    change: float | None = None
    """Of the solution's gradient over the last cycle, as a share of the loss."""
    misfit: float | None = None
    population_change: float = 0.0
    plateau_flux: float = 0.0
    """The share of the flux that arises where q should be flat."""
    wall_iterations: int = 0
    """Those in which a walker met an infinite energy."""
    windows_needed: int | None = None
    """By the first path's profile."""
    paused: bool = False
    """Whether training ended before it had settled, to see whether the shots need more of it."""
    was_resumed: bool = False
    """They did, so it does not pause again."""


@dataclass
class Shooting:
    """The state of the estimate's two-way shots."""

    time_step: float
    """The longer of the two."""
    steepness: float
    """The size of q's gradient on the barrier."""
    tight: bool
    """Whether the variational flux is so near the truth that shots need only measure its excess."""
    pairs_per_chunk: float = 0.0
    owed: float = 0.0
    """Pairs that are due, but too few for a batch."""
    ceased: bool = False
    """Whether the estimate waits only for the shots under way."""
    slope_cap: float | None = None
    restarts: int = 0
    under_way: Pairs | None = None
    """In a checkpoint only. A running engine's ranks hold them."""
    reactive: Reservoir | None = None
    ledger: Ledger = field(default_factory=Ledger)
    labels: Labels | None = None
    excess_pairs: float = 0.25
    """Those that test a tight bound, per two-way pair."""


@dataclass
class Progress:
    """What only the root knows."""

    plan: Plan
    """The next one."""
    tuning: StepTuning
    iteration: int = 0
    step: int = 0
    """Within the present phase or training cycle."""
    walker_steps: float = 0.0
    cycle: int = 0
    cycle_start: Array | None = None
    """The weights that this cycle began with."""
    optimiser: dict[str, Any] = field(default_factory=dict)
    convergence: Convergence = field(default_factory=Convergence)
    guard: Guard = field(default_factory=Guard)
    labels: Labels | None = None
    """From the shots of a first estimate, if they sent the network back to training."""
    network_is_final: bool = False
    pooled: Array | None = None
    """Tallies summed while the windows stand still."""
    accumulator: Accumulator = field(default_factory=Accumulator)
    shooting: Shooting | None = None
    estimate_seconds: float = 0.0
    relative_error: float = math.nan
    """When the estimate was last judged."""
    history: list[list[float]] = field(default_factory=list)
    """A row of HISTORY_COLUMNS per iteration."""
    force_calls: dict[str, int] = field(default_factory=dict)
    """By phase, up to the last checkpoint."""
    failed_calls: int = 0
    last_failure: str = ""
    calls_so_far: int = 0
    """Up to the last iteration's shots."""
    calls_foreseen: int = 0
    """The same, after two more iterations like the last."""
    calls_in_all: float = math.nan
    """Those that the whole run will take, as the estimate foresaw when it was last judged."""
    waiting_for: list[str] = field(default_factory=list)
    """The codes of the checks that hold up a run which has met its goal."""

    def end_iteration(self) -> None:
        self.history[-1][-1] = self.relative_error
        self.iteration += 1

    def replan(self, **changes: Any) -> None:
        self.plan = replace(self.plan, **changes)


@dataclass(frozen=True)
class Checkpoint:
    blueprint: Blueprint
    choices: dict[str, Any]
    """By name, those of `Choices` that the release which wrote it knew."""
    progress: Progress
    adopted: Plan
    """The plan that the walkers last ran under."""
    walkers: Array | None
    """(blocks, rows, block size), window by window. On the root only."""
    round: int

    def outline(self) -> "Checkpoint":
        """What ranks other than the root need of it."""
        return replace(self, progress=Progress(self.adopted, self.progress.tuning), walkers=None)
