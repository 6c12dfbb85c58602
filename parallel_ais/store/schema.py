"""A run's state is stored under these names. They belong to the format, not to the code.

To rename an attribute, keep its stored name here: `"stored:attribute"`. A new field with a default
needs nothing more, since older files leave it at that. A field that a run can go on without is
listed as retired. Any other change needs a new FORMAT_VERSION and a step in migrations.py.
"""

from dataclasses import dataclass, field, fields
from typing import Any

from parallel_ais.estimation.accumulator import Accumulator
from parallel_ais.estimation.crossings import Landed
from parallel_ais.estimation.pairs import Ledger, Pairs, Reservoir
from parallel_ais.estimation.time_blocks import Tally
from parallel_ais.loop.blueprint import Blueprint
from parallel_ais.loop.epochs.landscape import Landscape
from parallel_ais.loop.epochs.state import Epoch, Estimate, Guide, Memory
from parallel_ais.loop.phases.state import Checkpoint, Convergence, Plan, Progress, Shooting
from parallel_ais.models.coordinate import Barrier
from parallel_ais.models.particles.layout import ParticleLayout
from parallel_ais.movers.contract import Steps
from parallel_ais.movers.trials import Trial
from parallel_ais.parallel.seats import Seat
from parallel_ais.sampling.climbs import Climb
from parallel_ais.sampling.frames import Store
from parallel_ais.sampling.ladder import Ladder
from parallel_ais.sampling.tuning import StepTuning
from parallel_ais.sampling.two_way import Batch
from parallel_ais.sampling.wells import Wells
from parallel_ais.sampling.windows import Windows
from parallel_ais.training.guard import Guard
from parallel_ais.training.labels import Labels


@dataclass(frozen=True)
class Record:
    kind: type
    names: str
    """These are the stored names of the fields, separated by spaces."""
    parts: dict[str, "Record"] = field(default_factory=dict)
    """These fields are records themselves, or lists of them. The keys are stored names."""
    retired: tuple[str, ...] = ()
    """Older files have these stored names, which nothing reads any more."""

    def __post_init__(self) -> None:
        # A field left out would be reset by every resume, in silence.
        if set(self._attributes().values()) != {each.name for each in fields(self.kind)}:
            raise TypeError(f"The schema does not list the fields of {self.kind.__name__}.")

    def _attributes(self) -> dict[str, str]:
        return {name.split(":")[0]: name.split(":")[-1] for name in self.names.split()}

    def dump(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.dump(item) for item in value]
        tree = {name: getattr(value, attribute) for name, attribute in self._attributes().items()}
        inner = {name: part for name, part in self.parts.items() if tree[name] is not None}
        return tree | {name: part.dump(tree[name]) for name, part in inner.items()}

    def load(self, tree: Any) -> Any:
        if isinstance(tree, list):
            return [self.load(item) for item in tree]
        tree = {name: value for name, value in tree.items() if name not in self.retired}
        inner = {name: part for name, part in self.parts.items() if tree.get(name) is not None}
        values = tree | {name: part.load(tree[name]) for name, part in inner.items()}
        attributes = self._attributes()
        return self.kind(**{attributes[name]: value for name, value in values.items()})


SCALES = Record(
    Blueprint,
    "thermal_widths:widths lengths path_length feature_centre:centre feature_scale:scale "
    "distance_scales_a distance_scales_b lowest_energy state_functions margin_sizes "
    "particle_layout wells",
    {
        "wells": Record(Wells, "shifts joined apart cut_off basins excuse"),
        "particle_layout": Record(
            ParticleLayout,
            "kinds watched_kinds radii widths individuals distances handed fixed_axes "
            "centred_axes centre scale pooling units",
        ),
    },
)
_WINDOWS = Record(Windows, "knots steepness tilts log_weights stiffening")
PLAN = Record(
    Plan,
    "phase weights hidden windows step_sizes leapfrog rounds residual snapshot lag_next means "
    "annealing plateau_weight basins slope_cap slope_floor short_leapfrog chunks shapes_flanks",
    {"windows": _WINDOWS},
    retired=("moves",),
)
_PAIRS = Record(Pairs, "starts shots keys kinds weights predicted places guesses")
_LABELS = Record(Labels, "x ends")
_SHOOTING = Record(
    Shooting,
    "time_step steepness tight pairs_per_chunk owed ceased slope_cap restarts "
    "under_way reactive ledger labels excess_pairs guesses",
    {
        "under_way": _PAIRS,
        "labels": _LABELS,
        "reactive": Record(Reservoir, "pairs shares priorities threshold", {"pairs": _PAIRS}),
        "ledger": Record(
            Ledger,
            "fired finished reactive steps in_basins abandoned guessed followed "
            "followed_steps unstable at_edges shares",
        ),
    },
)
_PROGRESS = Record(
    Progress,
    "plan tuning iteration step walker_steps cycle cycle_start optimiser convergence guard labels "
    "network_is_final pooled "
    "sums:accumulator shooting estimate_seconds relative_error history "
    "force_calls failed_calls last_failure calls_so_far calls_foreseen calls_in_all waiting_for",
    {
        "plan": PLAN,
        "shooting": _SHOOTING,
        "labels": _LABELS,
        "guard": Record(Guard, "copies steps doubts undone"),
        "tuning": Record(StepTuning, "log_factor log_widths"),
        "convergence": Record(
            Convergence,
            "steps change misfit population_change plateau_flux wall_iterations windows_needed "
            "paused was_resumed",
        ),
        "sums": Record(
            Accumulator,
            "tallies counters snapshots chunks chunks_per_segment chunks_per_snapshot",
            retired=("steps_spared",),
        ),
    },
)
CHECKPOINT = Record(
    Checkpoint,
    "scales:blueprint choices progress adopted walkers round",
    {"scales": SCALES, "progress": _PROGRESS, "adopted": PLAN},
)

_STORE, _BARRIER = Record(Store, "rows offered every"), Record(Barrier, "centre steepness")
_STEPS = Record(Steps, "stride time_step heat most_warmth warmth leap pace")
_ESTIMATE = Record(
    Estimate,
    "ladder tally epoch settling first_call waiting",
    {
        "ladder": Record(Ladder, "edges table log_weights ceiling steps core"),
        "epoch": Record(Epoch, "first_round last_round batches"),
        "tally": Record(
            Tally,
            "walkers pairs squared_steps swaps stretches arrivals renewals blocks rounds "
            "rounds_per_block long_away wall_hits batches shot_steps paths ends snapshots chains",
            {
                "paths": _STORE,
                "ends": _STORE,
                "snapshots": _STORE,
                "pairs": Record(
                    Landed, "window round in_b in_windows in_zones is_lost is_abandoned alternative"
                ),
            },
        ),
        "waiting": Record(Batch, "walkers window round in_windows in_zones frames shots"),
    },
)
MEMORY = Record(
    Memory,
    "scales:blueprint hidden weights has_given_weights phase turn steps cold_steps guide climbs "
    "veterans landscape barrier estimate ladders labels earlier_frames descents trapped "
    "trap_is_known coordinates guides labels_at_last_lesson training_steps network_is_final "
    "walker_steps estimate_steps estimate_seconds relative_error calls_left waiting_for history "
    "trials climbers force_calls failed_calls last_failure notes seats",
    {
        "scales": SCALES,
        "steps": _STEPS,
        "cold_steps": _STEPS,
        "guide": Record(Guide, "weights barrier scale", {"barrier": _BARRIER}),
        "trials": Record(Trial, "kind number state"),
        "climbs": Record(
            Climb, "walkers heights speeds barrier is_over failures_in_a_row visits team"
        ),
        "landscape": Record(Landscape, "levels free_energy speed"),
        "barrier": _BARRIER,
        "estimate": _ESTIMATE,
        "labels": _STORE,
        "earlier_frames": _STORE,
        "descents": _STORE,
        "trapped": _STORE,
        "seats": Record(Seat, "walkers origins visits frames", {"frames": _STORE}),
    },
)
"""This is the checkpoint of a run in epochs. Unlike the other kind, it has no "progress"."""
