"""The first state of a run in epochs is made here, from the problem alone."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.estimation.placement import FEWEST_WINDOWS
from parallel_ais.loop.blueprint import LENGTHS_PER_PATH, Blueprint, with_inputs
from parallel_ais.loop.epochs.limits import Limits
from parallel_ais.loop.epochs.state import Memory
from parallel_ais.loop.hidden_wells import jumps_of, scout
from parallel_ais.loop.lagrangians import check_objective
from parallel_ais.loop.objective_builder import ObjectiveBuilder, inherited_network
from parallel_ais.models.coordinate import Barrier
from parallel_ais.models.mlp import Perceptron
from parallel_ais.movers.choice import force_kind, mover_for
from parallel_ais.movers.contract import Mover
from parallel_ais.movers.streams import Purpose, generator
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.progress import (
    has_formulas,
    margin_sizes,
    progress_field,
    refuse_a_jump_at_a_seam,
)
from parallel_ais.problems.state_functions import PROGRESS, usable_state_functions, usable_sums
from parallel_ais.problems.states import comparisons
from parallel_ais.sampling.climbs import new_climbs
from parallel_ais.sampling.scales import thermal_widths
from parallel_ais.training import first_fit
from parallel_ais.training.from_frames import weights_of_a_line

_CLOUD, _CLOUD_WIDTH = 64, 2.5
"""The cloud has this many points around each start, shaken by up to this many thermal widths."""
_SCALE_OF_PROGRESS = 0.25
_FIRST_BARRIER = Barrier(0.5, 10.0)
"""The first network puts the barrier here, until shots know better."""
_WITHOUT_EFFECT = (
    "system.path training.rounds training.samples training.start training.optimiser "
    "training.estimator training.learning_rate training.decay training.limit_step "
    "training.gradient_tolerance training.concurrent training.fine_q windows.least_overlap "
    "windows.steepness"
).split()


def goes_in_epochs(problem: Problem) -> bool:
    """Return whether the problem needs epochs. The algorithm in phases must step the potential
    itself, all the way into B."""
    return problem.potential.is_absent or problem.b.absorbing


def refuse_the_impossible(builder: ObjectiveBuilder) -> None:
    asked = builder.settings.sampling
    heated = asked.heat not in (None, Limits.of(builder.policy).workload.heat)
    for key, given in (("move", asked.move), ("step_size", asked.step_size), ("heat", heated)):
        if given:
            raise InputError(f"sampling.{key} does not apply to this kind of run. Leave it unset.")
    builder.policy.shots()
    force_kind(builder.problem).check_stride(builder.settings)
    walkers = Limits.of(builder.policy).workload.walkers
    builder.policy.check_memory(builder.settings.windows.count or FEWEST_WINDOWS, walkers)
    check_objective(builder.settings)


def settings_without_effect(builder: ObjectiveBuilder) -> list[str]:
    return [key for key in _WITHOUT_EFFECT if builder.definition.given(key) is not None]


def _steeper_on_the_way(problem: Problem, sizes: Array, cloud: Array, lengths: Array) -> float:
    """Return how much faster the states' own function changes between the starts than at the points
    cloud[d, n] around them. It is flat in the middle of a round state. Inputs that were scaled to
    its pace there would be too faint to mend it."""
    gap = problem.space.displacement(problem.a.start, problem.b.start)
    line = problem.a.start[:, None] + np.outer(gap, np.linspace(0, 1, _CLOUD))
    progress = progress_field(problem, sizes, is_smooth=True)
    between, around = (
        np.median(np.linalg.norm(lengths * np.nan_to_num(progress(x)[1].T), axis=1))
        for x in (problem.space.fold(line), cloud)
    )
    return float(max(between / around, 1.0)) if around else 1.0


def _blueprint(builder: ObjectiveBuilder, rng: np.random.Generator) -> Blueprint:
    """The scales come from points around the starts, so they are known before any sampling."""
    problem = builder.problem
    widths, way = force_kind(problem).scales(thermal_widths)
    lengths = problem.dynamics.root_mobility * way / LENGTHS_PER_PATH
    starts = np.column_stack([problem.a.start, problem.b.start])
    shakes = np.minimum(lengths / 2, _CLOUD_WIDTH * widths)[:, None]
    cloud = np.tile(starts, _CLOUD) + shakes * rng.normal(size=(len(starts), 2 * _CLOUD))
    cloud, numbers, sizes = problem.space.fold(cloud), None, margin_sizes(problem)
    refuse_a_jump_at_a_seam(problem, sizes, cloud)
    layout = builder.particle_layout(cloud)
    # A user's module keeps the inputs that it was written for.
    if builder.settings.network.module is None and has_formulas(problem):
        usable = usable_state_functions(problem, cloud, lambda term: layout is None)
        numbers = np.concatenate([[PROGRESS], usable, usable_sums(problem, cloud)])
    seen = replace(problem, features=builder.features(layout, numbers, sizes))
    centre, scale = first_fit.feature_scaling(seen, cloud, lengths, rng)
    if numbers is not None:
        centre[0], scale = 0.5, scale * (_SCALE_OF_PROGRESS / scale[0])
        scale[1:] /= _steeper_on_the_way(problem, sizes, cloud, lengths)
    rims = []
    for name, state in (("A", problem.a), ("B", problem.b)):
        spans = np.array([np.abs(part.values(cloud)).max() for part in comparisons(state.region)])
        rims.append(
            first_fit.without_seams(problem, state, name, first_fit.DISTANCE_SHARE * spans, starts)
        )
    blueprint = Blueprint(
        widths, lengths, way, centre, scale, rims[0], rims[1], 0.0, layout, numbers, sizes
    )
    return with_inputs(blueprint, builder.settings.network.inputs)


def sizes_of(problem: Problem, blueprint: Blueprint) -> Array:
    """Return the margins' sizes. A network from a run in phases comes without them."""
    return margin_sizes(problem) if blueprint.margin_sizes is None else blueprint.margin_sizes


def first_weights(
    builder: ObjectiveBuilder, blueprint: Blueprint, hidden: tuple[int, ...], barrier: Barrier
) -> Array:
    """Return weights that make the network the states' own function, as far as its form allows."""
    network, numbers = builder.network(blueprint, hidden), blueprint.state_functions
    if not isinstance(network, Perceptron):
        return network.get_weights()
    rng, at_centre, slope = generator(builder.settings.run.seed, Purpose.ROOT), 0.0, 0.0
    if numbers is not None and PROGRESS in numbers:
        at_centre = float(barrier.logit(blueprint.centre[0]))
        slope = barrier.steepness * blueprint.scale[0]
    unseen = unseen_inputs(builder.problem, blueprint)
    return weights_of_a_line(network, at_centre, slope, unseen, rng)


def unseen_inputs(problem: Problem, blueprint: Blueprint) -> slice:
    """Return the inputs that the network must not read. Where the states treat several exits alike,
    so must it, and single atoms' distances and dihedrals would fit only the visited exits."""
    if not (isinstance(problem, Molecule) and problem.has_like_exits):
        return slice(0)
    first = 0 if blueprint.state_functions is None else len(blueprint.state_functions)
    return slice(first, first + len(problem.descriptors.features().names))


def first_memory(builder: ObjectiveBuilder) -> Memory:
    """Build the memory of a new run, without asking an engine for any force."""
    settings = builder.settings
    refuse_the_impossible(builder)
    blueprint = _blueprint(builder, generator(settings.run.seed, Purpose.SETUP))
    if (folder := settings.network.start_from) is not None:
        theirs = builder.earlier.model(folder)[0]
        numbers = theirs.state_functions
        sizes = theirs.margin_sizes if PROGRESS in np.array(numbers) else blueprint.margin_sizes
        inputs = np.zeros(len(builder.features(blueprint.particle_layout, numbers, sizes).names))
        blueprint = replace(
            blueprint, state_functions=numbers, margin_sizes=sizes, centre=inputs, scale=inputs
        )
        return Memory(*inherited_network(builder, folder, blueprint), has_given_weights=True)
    hidden = builder.policy.hidden_sizes(len(blueprint.centre))
    return Memory(blueprint, hidden, first_weights(builder, blueprint, hidden, _FIRST_BARRIER))


def mover_of(builder: ObjectiveBuilder, memory: Memory) -> Mover:
    blueprint = memory.blueprint
    scales, jumps = (blueprint.widths, blueprint.path_length), jumps_of(builder.policy, blueprint)
    return mover_for(builder.problem, builder.settings, *scales, jumps)


def set_up(builder: ObjectiveBuilder, memory: Memory, say: Callable[[str], None]) -> None:
    """Check the forces, look for hidden wells, and make the memory ready for the first climb.

    What would take many calls of dear forces is left in the memory's trials."""
    memory.climbers = Limits.of(builder.policy).workload.climbers
    memory.climbs = new_climbs(memory.climbers)
    memory.trials = force_kind(builder.problem).trials(builder.settings)
    wells = scout(builder.policy, memory.blueprint.widths, memory.blueprint.margin_sizes)
    memory.blueprint = replace(memory.blueprint, wells=wells)
    memory.steps = mover_of(builder, memory).set_up(say)
