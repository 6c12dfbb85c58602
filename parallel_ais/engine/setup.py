"""From the problem alone to a run's first state: scales, network, windows and walkers."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import softmax

from parallel_ais.arrays import Array
from parallel_ais.config import policy, tempering
from parallel_ais.config.settings import Settings
from parallel_ais.engine.objective_builder import build_objective, build_ramps
from parallel_ais.engine.state import Blueprint, Checkpoint, Plan, Progress
from parallel_ais.errors import InputError
from parallel_ais.estimation.placement import Profile, fixed_windows
from parallel_ais.inputs.checks.problem import check_problem
from parallel_ais.models.mlp import Perceptron
from parallel_ais.problems.problem import Problem
from parallel_ais.sampling.first_path import Paths, find_paths, thermal_widths
from parallel_ais.sampling.streams import Purpose, generator
from parallel_ais.sampling.tuning import StepTuning
from parallel_ais.sampling.windows import Windows
from parallel_ais.store.folder import RunFolder
from parallel_ais.training import first_fit, schedule
from parallel_ais.training.objectives.base import Objective

_HIGHEST_BARRIER = 600


def first_state(problem: Problem, settings: Settings) -> Checkpoint:
    check_problem(problem)
    walkers, block_size = policy.walkers_and_block(problem, settings)
    policy.check_memory(problem.dimension, settings.windows.count or 8, walkers)
    rng = generator(settings.run.seed, Purpose.SETUP)
    widths = thermal_widths(problem)
    paths = find_paths(problem, widths, rng)
    if problem.path is None and paths.energy[0].max() > _HIGHEST_BARRIER:
        raise InputError(
            f"The lowest barrier found is {paths.energy[0].max():.3g} kT, and rates below "
            f"exp(-{_HIGHEST_BARRIER}) cannot be represented. Check system.beta and the units of "
            "the potential, or give a lower route as system.path."
        )
    heat, depth = tempering.walkers_heat(problem, settings, paths), paths.deepest_trap
    loss_heat = heat if tempering.starts_hot(settings, paths, heat) else 1.0
    if loss_heat > 1:
        paths = find_paths(replace(problem, beta=problem.beta / heat), widths, rng)
    cloud, nodes = first_fit.cloud_around(problem, paths, widths * np.sqrt(loss_heat), rng)
    lengths = problem.dynamics.root_mobility * paths.length / 4
    blueprint = Blueprint(
        widths,
        lengths,
        paths.length,
        *first_fit.feature_scaling(problem, cloud, lengths, rng),
        first_fit.ramp_lengths(problem, problem.a, paths, widths, "A"),
        first_fit.ramp_lengths(problem, problem.b, paths, widths, "B"),
        walkers,
        block_size,
        policy.move_name(problem, settings),
        heat,
        float(np.nanmin(problem.potential.field(paths.points.reshape(len(widths), -1))[0])),
    )
    if settings.network.start_from is not None:
        blueprint, hidden, weights = _inherited(problem, settings.network.start_from, blueprint)
        objective = build_objective(problem, settings, blueprint, hidden, weights)
    else:
        hidden = policy.hidden_sizes(len(blueprint.centre), settings)
        objective = build_objective(problem, settings, blueprint, hidden)
        if isinstance(objective.model.network, Perceptron):
            objective.model.network.randomise(rng)
        logits = first_fit.path_logits(paths, *build_ramps(problem, blueprint))
        first_fit.fit(objective.model, *objective.first_targets(cloud, logits[nodes]))
    policy.optimiser(objective, settings)  # refuse an impossible one before any long work
    z = objective.coordinate(paths.points.reshape(problem.dimension, -1))[0]
    profile, span = _path_profile(paths, z, heat / loss_heat)
    windows = objective.own_windows() or _first_windows(settings, profile, span)
    policy.check_memory(problem.dimension, windows.count, walkers)
    tuning = StepTuning.initial(windows.count, widths, settings.sampling.step_size)
    plan = Plan(
        "warm-up",
        objective.model.get_weights(),
        hidden,
        windows,
        tuning.step_sizes,
        policy.leapfrog_steps(problem, settings, widths),
        policy.training_rounds(problem, settings),
        policy.use_residual(objective, settings, deep_basin=loss_heat > 1),
        loss_heat=loss_heat,
    )
    state = _first_walkers(objective, blueprint, paths, windows.log_values(z), rng)
    progress = Progress(plan, tuning)
    if loss_heat > 1:
        progress.cycle, progress.training["deep_basin"] = schedule.COOLING, depth
    if settings.windows.spacing == "adaptive" and objective.own_windows() is None:
        progress.training["windows_needed"] = profile.window_count(span)
    return Checkpoint(blueprint, progress, plan, state, 0)


def _inherited(
    problem: Problem, folder: str, blueprint: Blueprint
) -> tuple[Blueprint, tuple[int, ...], Array]:
    theirs, plan = RunFolder(Path(folder)).read_model()
    for name in ("widths", "centre", "ramp_a", "ramp_b"):
        if getattr(theirs, name).shape != getattr(blueprint, name).shape:
            raise InputError(
                f"network.start_from: the run in {folder} has other coordinates, features or "
                f"kinds of state than {problem.name}. Start from a run of the same system."
            )
    inherited = {name: getattr(theirs, name) for name in ("centre", "scale", "ramp_a", "ramp_b")}
    return replace(blueprint, **inherited), plan.hidden, plan.weights


def _path_profile(paths: Paths, z: Array, heat: float) -> tuple[Profile, tuple[float, float]]:
    """The energy along the best path, which stands in for the free energy, and the span of z."""
    best = z.reshape(paths.energy.shape)[0]
    # A first path that the user gave may be unrelaxed, with spikes that no walker will climb.
    energy = np.minimum(paths.energy[0], _HIGHEST_BARRIER) / heat
    profile = Profile(np.maximum.accumulate(best) + 1e-9 * np.arange(len(best)), energy, heat)
    return profile, (min(best.min(), -1.0), max(best.max(), 1.0))


def _first_windows(settings: Settings, profile: Profile, span: tuple[float, float]) -> Windows:
    asked = settings.windows
    if asked.spacing != "adaptive":
        return fixed_windows(asked.spacing, asked.count or 10, asked.steepness, asked.sharpness)
    count = asked.count or profile.window_count(span)
    return profile.windows(profile.knots(span, count), asked.sharpness)


def _first_walkers(
    objective: Objective, blueprint: Blueprint, paths: Paths, log_windows: Array,
    rng: np.random.Generator,
) -> Array:  # fmt: skip
    """Nodes of the paths, drawn as each window would, with no path left out altogether."""
    d, size = objective.problem.dimension, blueprint.block_size
    points = paths.points.reshape(d, -1)
    heights = paths.energy - paths.energy.max(axis=1, keepdims=True)
    log_odds = (0.5 * np.log(paths.share)[:, None] - 0.5 * heights).ravel()
    blocks = []
    for log_window in log_windows:
        odds = softmax(2 * log_window + log_odds)
        for _ in range(blueprint.walkers // size):
            block = np.zeros((3 * d + 3, size))
            block[:d] = points[:, rng.choice(len(odds), size, p=odds)]
            blocks.append(block)
    return np.array(blocks)
