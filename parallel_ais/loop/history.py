"""A run is reported by these phases, and history.csv has these columns."""

from typing import Literal, get_args

Phase = Literal["warm-up", "training", "equilibration", "estimate", "finished"]
PHASES: tuple[Phase, ...] = get_args(Phase)
HISTORY_COLUMNS = (
    "iteration phase walker_steps loss windows acceptance lowest_swap_rate relative_error".split()
)
