"""All that a run remembers. A checkpoint is these objects and the walkers, and nothing else."""

from dataclasses import dataclass, field
from typing import Any, Literal

from parallel_ais.arrays import Array
from parallel_ais.estimation.accumulator import Accumulator
from parallel_ais.sampling.tuning import StepTuning
from parallel_ais.sampling.windows import Windows

Phase = Literal["warm-up", "training", "equilibration", "estimate", "finished"]


@dataclass(frozen=True)
class Blueprint:
    """What set-up measured and chose. It is stored, so later defaults cannot change a run."""

    widths: Array
    """Thermal widths of the coordinates."""
    lengths: Array
    """Distances over which z changes, per coordinate."""
    path_length: float
    centre: Array
    scale: Array
    ramp_a: Array
    ramp_b: Array
    walkers: int
    block_size: int
    move: str
    heat: float = 1.0
    """The walkers' temperature over the problem's."""
    lowest_energy: float = 0.0
    """On the first paths. Energies are counted from here when heated samples are weighted."""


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
    loss_heat: float = 1.0
    """The temperature of the problem that is being learnt, over the true one."""
    plateau_weight: float = 1.0
    """See `Objective.plateau_weight`."""


@dataclass
class Progress:
    """What only the root knows."""

    plan: Plan
    tuning: StepTuning
    iteration: int = 0
    step: int = 0
    """Within the present phase or training cycle."""
    walker_steps: float = 0.0
    cycle: int = 0
    cycle_start: Array | None = None
    """The weights that this cycle began with."""
    optimiser: dict[str, Any] = field(default_factory=dict)
    training: dict[str, Any] = field(default_factory=dict)
    """Figures on convergence, for the diagnostics."""
    pooled: Array | None = None
    """Tallies summed while the windows stand still."""
    accumulator: Accumulator = field(default_factory=Accumulator)
    estimate_seconds: float = 0.0
    history: list[list[float]] = field(default_factory=list)


@dataclass(frozen=True)
class Checkpoint:
    blueprint: Blueprint
    progress: Progress
    adopted: Plan
    """The plan that the walkers last ran under."""
    walkers: Array
    """(blocks, rows, block size), window by window."""
    round: int
