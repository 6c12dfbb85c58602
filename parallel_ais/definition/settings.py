"""These are all settings. One that is None is chosen from the problem. See docs/settings.md."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from parallel_ais.definition.marks import CODE, PATH, Role
from parallel_ais.definition.presets import NEWEST_PRESETS, PRESET_VERSIONS, PRESETS
from parallel_ais.definition.section import Limit, Seconds, Section, TimeLimit
from parallel_ais.definition.validation import PROBLEM_SECTIONS, validated
from parallel_ais.errors import InputError

BRIDGE = 1e-4
"""This overlap is far below any real one. It stands in for a gap until the windows close it."""
_MOST_LEAPFROG_STEPS = 100_000
"""A trajectory has at most so many steps, since no signal or limit is obeyed within it."""
Width = Annotated[int, Field(gt=0, le=4096)]


class NetworkSettings(Section):
    hidden: Annotated[tuple[Width, ...], Field(max_length=16)] | None = None
    activation: Annotated[Literal["algebraic", "tanh", "relu"], Role.INHERITED] = "algebraic"
    bypass: Annotated[bool, Role.INHERITED] = True
    inputs: Literal["scaled", "centred", "raw"] = "scaled"
    symmetry: bool = True
    module: Annotated[Any, CODE, Role.INHERITED] = None
    start_from: Annotated[str | None, PATH] = None


class WindowSettings(Section):
    count: Annotated[int, Field(gt=0, le=4096)] | None = None
    sharpness: PositiveFloat = 2.5
    spacing: Annotated[Literal["adaptive", "linear", "geometric"], Role.INHERITED] = "adaptive"
    steepness: PositiveFloat | None = None
    least_overlap: Annotated[float, Field(gt=0, lt=1)] = BRIDGE


class SamplingSettings(Section):
    walkers: PositiveInt | None = None
    block_size: PositiveInt | None = None
    move: Literal["hamiltonian", "langevin", "random-walk"] | None = None
    leapfrog_steps: Annotated[int, Field(gt=0, le=_MOST_LEAPFROG_STEPS)] | None = None
    step_size: PositiveFloat | None = None
    stride: Annotated[float, Field(ge=1, le=10)] | None = None
    heat: Annotated[float, Field(ge=1, le=100)] | None = None


class TrainingSettings(Section):
    fine_q: bool | None = None
    iterations: Annotated[int, Field(ge=0)] | None = None
    rounds: PositiveInt | None = None
    samples: PositiveInt | None = None
    start: Literal["paths", "line"] = "paths"
    optimiser: Literal["gauss-newton", "adam", "sgd"] | None = None
    estimator: Literal["residual", "gradient"] | None = None
    learning_rate: PositiveFloat | None = None
    decay: bool = True
    limit_step: bool = True
    gradient_tolerance: PositiveFloat | None = None
    concurrent: bool = False


class EstimateSettings(Section):
    relative_error: Annotated[float, Field(gt=0, lt=1)] | None = None
    direction: Literal["both", "ab", "ba"] = "both"
    time: TimeLimit = None
    max_steps: PositiveFloat | None = None
    shots: bool | None = None
    longest_shot: PositiveFloat | None = None


Kind = Literal[
    "committor", "penalty", "point-charges", "eigenfunction", "ground-state", "lagrangian"
]


class ObjectiveSettings(Section):
    kind: Annotated[Kind, Role.INHERITED] = "committor"
    penalty: Annotated[NonNegativeFloat, Role.INHERITED_WITH_KIND] = 10.0
    boundary_samples: Annotated[NonNegativeInt, Role.INHERITED_WITH_KIND] = 0
    reweight: Annotated[bool, Role.INHERITED_WITH_KIND] = False
    charge_width: Annotated[PositiveFloat, Role.INHERITED_WITH_KIND] = 0.5
    lower: Annotated[tuple[str, ...], PATH] = ()
    """These runs are not inherited: they solve the earlier problem, which may differ from this."""
    lagrangian: Annotated[Any, CODE, Role.INHERITED_WITH_KIND] = None


class RunSettings(Section):
    seed: Annotated[int, Field(ge=0)] = 1
    preset: str = "default"
    preset_version: Annotated[int, Field(ge=1, le=NEWEST_PRESETS)] = NEWEST_PRESETS
    checkpoint_every: Annotated[Seconds, Role.MAY_CHANGE] = 60.0
    wall_time: Annotated[TimeLimit, Role.MAY_CHANGE] = None
    max_force_calls: Annotated[Limit, Role.MAY_CHANGE] = None


class Settings(Section):
    network: NetworkSettings = NetworkSettings()
    windows: WindowSettings = WindowSettings()
    sampling: SamplingSettings = SamplingSettings()
    training: TrainingSettings = TrainingSettings()
    estimate: Annotated[EstimateSettings, Role.MAY_CHANGE] = EstimateSettings()
    objective: ObjectiveSettings = ObjectiveSettings()
    run: RunSettings = RunSettings()


def read_settings(document: Mapping[str, Any]) -> Settings:
    given = {name: keys for name, keys in document.items() if name not in PROBLEM_SECTIONS}
    run = given.get("run")
    preset = run.get("preset", "default") if isinstance(run, Mapping) else "default"
    if not isinstance(preset, str) or preset not in PRESETS:
        raise InputError(f"Unknown run.preset {preset!r}. Choose from: {', '.join(PRESETS)}.")
    version = validated(Settings, {"run": run or {}}).run.preset_version
    for name, keys in PRESET_VERSIONS[version][preset].items():
        own = given.setdefault(name, {})
        # Another kind of objective has no use for the preset's keys, and would refuse them.
        if isinstance(own, Mapping) and own.get("kind", keys.get("kind")) == keys.get("kind"):
            given[name] = {**keys, **own}
    return validated(Settings, given)
