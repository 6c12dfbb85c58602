"""The names under which a run's state is stored. They belong to the format, not to the code.

To rename an attribute, keep its stored name here: `"stored:attribute"`. A new field with a default
needs nothing more, since older files leave it at that. Any other change needs a new
FORMAT_VERSION and a step in migrations.py.
"""

from dataclasses import dataclass, field, fields
from typing import Any

from parallel_ais.engine.state import Blueprint, Checkpoint, Convergence, Plan, Progress, Shooting
from parallel_ais.estimation.accumulator import Accumulator
from parallel_ais.estimation.pairs import Ledger, Pairs, Reservoir
from parallel_ais.models.particles.layout import ParticleLayout
from parallel_ais.sampling.tuning import StepTuning
from parallel_ais.sampling.windows import Windows
from parallel_ais.training.guard import Guard
from parallel_ais.training.labels import Labels


@dataclass(frozen=True)
class Record:
    kind: type
    names: str
    """Separated by spaces."""
    parts: dict[str, "Record"] = field(default_factory=dict)
    """By stored name, the fields that are records themselves."""

    def __post_init__(self) -> None:
        # A field left out would be reset by every resume, in silence.
        if set(self._attributes().values()) != {each.name for each in fields(self.kind)}:
            raise TypeError(f"The schema does not list the fields of {self.kind.__name__}.")

    def _attributes(self) -> dict[str, str]:
        return {name.split(":")[0]: name.split(":")[-1] for name in self.names.split()}

    def dump(self, value: Any) -> dict[str, Any]:
        tree = {name: getattr(value, attribute) for name, attribute in self._attributes().items()}
        inner = {name: part for name, part in self.parts.items() if tree[name] is not None}
        return tree | {name: part.dump(tree[name]) for name, part in inner.items()}

    def load(self, tree: dict[str, Any]) -> Any:
        inner = {name: part for name, part in self.parts.items() if tree.get(name) is not None}
        values = tree | {name: part.load(tree[name]) for name, part in inner.items()}
        attributes = self._attributes()
        return self.kind(**{attributes[name]: value for name, value in values.items()})


SCALES = Record(
    Blueprint,
    "thermal_widths:widths lengths path_length feature_centre:centre feature_scale:scale "
    "distance_scales_a distance_scales_b lowest_energy state_functions particle_layout "
    "landmarks",
    {
        "particle_layout": Record(
            ParticleLayout,
            "kinds watched_kinds radii widths individuals distances handed fixed_axes "
            "centred_axes centre scale pooling units",
        )
    },
)
PLAN = Record(
    Plan,
    "phase weights hidden windows step_sizes leapfrog rounds residual snapshot lag_next means "
    "annealing plateau_weight basins slope_cap slope_floor short_leapfrog chunks moves "
    "shapes_flanks",
    {"windows": Record(Windows, "knots steepness tilts log_weights stiffening")},
)
_PAIRS = Record(Pairs, "starts shots keys kinds weights predicted places")
_LABELS = Record(Labels, "x ends")
_SHOOTING = Record(
    Shooting,
    "time_step steepness tight pairs_per_chunk owed ceased slope_cap restarts "
    "under_way reactive ledger labels excess_pairs",
    {
        "under_way": _PAIRS,
        "labels": _LABELS,
        "reactive": Record(Reservoir, "pairs shares priorities threshold", {"pairs": _PAIRS}),
        "ledger": Record(
            Ledger, "fired finished reactive steps in_basins abandoned unstable at_edges shares"
        ),
    },
)
_PROGRESS = Record(
    Progress,
    "plan tuning iteration step walker_steps cycle cycle_start optimiser convergence guard labels "
    "network_is_final pooled "
    "sums:accumulator shooting estimate_seconds relative_error history "
    "force_calls failed_calls last_failure",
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
            "tallies counters snapshots chunks chunks_per_segment chunks_per_snapshot steps_spared",
        ),
    },
)
CHECKPOINT = Record(
    Checkpoint,
    "scales:blueprint choices progress adopted walkers round",
    {"scales": SCALES, "progress": _PROGRESS, "adopted": PLAN},
)
