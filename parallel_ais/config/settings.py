"""Every setting. None means: chosen from the problem. docs/settings.md explains each."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, PositiveFloat, PositiveInt

from parallel_ais.config.objective_settings import ObjectiveSettings
from parallel_ais.config.presets import NEWEST_PRESETS, PRESET_VERSIONS, PRESETS
from parallel_ais.config.section import Seconds, Section, TimeLimit
from parallel_ais.errors import InputError
from parallel_ais.estimation.weights import BRIDGE
from parallel_ais.inputs.definition import PROBLEM_SECTIONS
from parallel_ais.inputs.validation import validated
from parallel_ais.sampling.moves import MOVES

Width = Annotated[int, Field(gt=0, le=4096)]


class NetworkSettings(Section):
    hidden: Annotated[tuple[Width, ...], Field(max_length=16)] | None = None
    activation: Literal["algebraic", "tanh", "relu"] = "algebraic"
    bypass: bool = True
    inputs: Literal["scaled", "centred", "raw"] = "scaled"
    symmetry: bool = True
    module: Any = None
    start_from: str | None = None


class WindowSettings(Section):
    count: Annotated[int, Field(gt=0, le=4096)] | None = None
    sharpness: PositiveFloat = 2.5
    spacing: Literal["adaptive", "linear", "geometric"] = "adaptive"
    steepness: PositiveFloat | None = None
    least_overlap: Annotated[float, Field(gt=0, lt=1)] = BRIDGE


class SamplingSettings(Section):
    walkers: PositiveInt | None = None
    block_size: PositiveInt | None = None
    move: Literal[*MOVES] | None = None  # type: ignore[valid-type]
    leapfrog_steps: PositiveInt | None = None
    step_size: PositiveFloat | None = None
    heat: Annotated[float, Field(ge=1, le=100)] | None = None


class TrainingSettings(Section):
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
    time: TimeLimit = None
    max_steps: PositiveFloat | None = None
    shots: bool | None = None
    longest_shot: PositiveFloat | None = None


class RunSettings(Section):
    seed: Annotated[int, Field(ge=0)] = 1
    preset: str = "default"
    preset_version: Annotated[int, Field(ge=1, le=NEWEST_PRESETS)] = NEWEST_PRESETS
    checkpoint_every: Seconds = 60.0
    wall_time: TimeLimit = None


class Settings(Section):
    network: NetworkSettings = NetworkSettings()
    windows: WindowSettings = WindowSettings()
    sampling: SamplingSettings = SamplingSettings()
    training: TrainingSettings = TrainingSettings()
    estimate: EstimateSettings = EstimateSettings()
    objective: ObjectiveSettings = ObjectiveSettings()
    run: RunSettings = RunSettings()


def read_settings(definition: Mapping[str, Any]) -> Settings:
    given = {name: keys for name, keys in definition.items() if name not in PROBLEM_SECTIONS}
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
