"""The set-up makes a run's first state from the problem: scales, network, windows and walkers."""

from dataclasses import asdict, replace

import numpy as np
from scipy.special import softmax

from parallel_ais.arrays import Array
from parallel_ais.config.choices import Choices
from parallel_ais.definition.settings import Settings
from parallel_ais.estimation.placement import Profile, fixed_windows
from parallel_ais.loop.blueprint import LENGTHS_PER_PATH, Blueprint, with_inputs
from parallel_ais.loop.force_calls import SET_UP
from parallel_ais.loop.objective_builder import ObjectiveBuilder, inherited_network
from parallel_ais.loop.phases.beginnings import HIGHEST_BARRIER, Beginning, from_strings
from parallel_ais.loop.phases.first_network import FirstFit
from parallel_ais.loop.phases.state import Checkpoint, Plan, Progress
from parallel_ais.movers.streams import Purpose, generator
from parallel_ais.problems.molecules.steering import steered
from parallel_ais.problems.problem import Problem
from parallel_ais.sampling.first_path import Paths
from parallel_ais.sampling.tuning import StepTuning
from parallel_ais.sampling.windows import Windows
from parallel_ais.training import first_fit, schedule
from parallel_ais.training.line_start import move_to_line
from parallel_ais.training.objectives.shallow_penalty import ShallowPenaltyObjective


def first_state(builder: ObjectiveBuilder) -> Checkpoint:
    builder = replace(builder, problem=steered(builder.problem))
    problem, settings, policy = builder.problem, builder.settings, builder.policy
    rng = generator(settings.run.seed, Purpose.SETUP)
    begun = from_strings(policy, rng)
    paths, widths, cloud, temperatures = begun.paths, begun.widths, begun.cloud, begun.temperatures
    annealing = temperatures["anneal_from"]
    layout = builder.particle_layout(cloud)
    folder = settings.network.start_from
    theirs = None if folder is None else builder.earlier.model(folder)[0]
    functions, sizes = (theirs.state_functions, theirs.margin_sizes) if theirs else (None, None)
    as_seen = replace(problem, features=builder.features(layout, functions, sizes))
    blueprint = _measure_scales(as_seen, begun, rng)
    blueprint = replace(
        blueprint, particle_layout=layout, state_functions=functions, margin_sizes=sizes
    )
    blueprint = with_inputs(blueprint, settings.network.inputs)
    if folder is not None:
        blueprint, hidden, weights = inherited_network(builder, folder, blueprint)
        objective = builder(blueprint, hidden, weights)
    else:
        first = FirstFit(builder, paths, cloud, begun.nodes, rng, begun.held_out)(blueprint)
        blueprint, hidden, objective = first.blueprint, first.hidden, first.objective
    choices = policy.first_choices(objective, temperatures)

    z = objective.collective_variable(paths.points.reshape(problem.dimension, -1))[0]
    profile, span = _path_profile(paths, z, max(choices.tempering / annealing, 1.0))
    windows = objective.own_windows() or _first_windows(settings, profile, span)
    policy.check_memory(windows.count)
    tuning = StepTuning.initial(
        windows.count, policy.first_step_widths(widths), settings.sampling.step_size
    )
    cycle = schedule.ANNEALING if annealing > 1 else 0
    plan = Plan(
        "warm-up",
        objective.model.get_weights(),
        hidden,
        windows,
        tuning.step_sizes,
        policy.leapfrog_steps(widths),
        settings.training.rounds
        or policy.schedule(choices).cycle(cycle).rounds(choices.training_rounds),
        policy.uses_residual(objective, annealing > 1),
        annealing=annealing,
        shapes_flanks=True,
    )
    progress = Progress(plan, tuning, cycle=cycle)
    if settings.windows.spacing == "adaptive" and objective.own_windows() is None:
        progress.convergence.windows_needed = profile.window_count(span)
    seated = objective.collective_variable(begun.seats)[0]
    state = _first_walkers(choices, begun, windows.log_values(seated), rng)
    if isinstance(objective, ShallowPenaltyObjective):
        move_to_line(problem, state, windows.count)
    return Checkpoint(blueprint, asdict(choices), progress, plan, state, 0)


def _measure_scales(problem: Problem, begun: Beginning, rng: np.random.Generator) -> Blueprint:
    paths, widths, cloud = begun.paths, begun.widths, begun.cloud
    lengths = problem.dynamics.root_mobility * paths.length / LENGTHS_PER_PATH
    return Blueprint(
        widths,
        lengths,
        paths.length,
        *first_fit.feature_scaling(problem, cloud, lengths, rng),
        first_fit.distance_scales(problem, problem.a, paths, widths, "A"),
        first_fit.distance_scales(problem, problem.b, paths, widths, "B"),
        begun.lowest_energy,
        wells=begun.wells,
    )


def _path_profile(paths: Paths, z: Array, tempering: float) -> tuple[Profile, tuple[float, float]]:
    """Return the best path's energy, which stands in for the free energy, and the span of z."""
    best = z.reshape(paths.energy.shape)[0]
    # A first path that the user gave may be unrelaxed, with spikes that no walker will climb.
    energy = np.minimum(paths.energy[0], HIGHEST_BARRIER) / tempering
    rising = np.maximum.accumulate(best) + 1e-9 * np.arange(len(best))
    return Profile(rising, energy, tempering), (min(best.min(), -1.0), max(best.max(), 1.0))


def _first_windows(settings: Settings, profile: Profile, span: tuple[float, float]) -> Windows:
    asked = settings.windows
    if asked.spacing != "adaptive":
        return fixed_windows(asked.spacing, asked.count or 10, asked.steepness, asked.sharpness)
    count = asked.count or profile.window_count(span)
    return profile.windows(profile.knots(span, count), asked.sharpness)


def _first_walkers(
    choices: Choices, begun: Beginning, log_windows: Array, rng: np.random.Generator
) -> Array:
    """Draw seats as each window would. The result has shape (blocks, 3 d + 3, block size)."""
    d, size, blocks = len(begun.widths), choices.block_size, []
    for log_window in log_windows:
        odds = softmax(2 * log_window + begun.log_odds)
        for _ in range(choices.walkers // size):
            x = begun.seats[:, rng.choice(len(odds), size, p=odds)]
            blocks.append(np.vstack([x, np.zeros((2 * d + 3, size))]))
    return np.array(blocks)


def charge_set_up(problem: Problem, start: Checkpoint) -> None:
    """Charge the set-up with the root's force calls so far, and the walkers' first forces."""
    count, progress = problem.force_count, start.progress
    assert start.walkers is not None
    first_forces = start.walkers[:, 0].size
    progress.force_calls = {SET_UP: count.calls + first_forces}
    progress.failed_calls, progress.last_failure = count.failures, count.last_failure
