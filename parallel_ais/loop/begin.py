"""From the problem alone to the first state of a run in epochs."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.checks.molecule import check_external
from parallel_ais.engine.lagrangians import check_objective
from parallel_ais.engine.objective_builder import ObjectiveBuilder, build_network
from parallel_ais.engine.setup import inherited_network, with_inputs
from parallel_ais.engine.state import Blueprint
from parallel_ais.errors import InputError, in_words
from parallel_ais.loop.state import Memory
from parallel_ais.models.coordinate import Barrier
from parallel_ais.models.mlp import Perceptron
from parallel_ais.movers.stride import measure_stride
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.state_functions import PROGRESS, usable_state_functions
from parallel_ais.problems.states import comparisons
from parallel_ais.sampling.climbs import Climb
from parallel_ais.sampling.streams import Purpose, generator
from parallel_ais.training import first_fit
from parallel_ais.training.from_frames import weights_of_a_line

CLIMBS = 4
"""Independent ones. A single climb takes a higher exit every now and then."""
_LENGTH, _CLOUD = 0.05, 64
"""In nm, a move of the lightest atom that changes q much; and points that are so far shaken."""
_SCALE_OF_PROGRESS = 0.25
_FIRST_BARRIER = Barrier(0.5, 10.0)
"""The network shows it until shots know better."""
_TIMED_STEPS = 8
_USUAL_CALLS = 1e5
"""For an error of 20%, if the atoms that matter are not slowed by a solvent."""
_WITHOUT_EFFECT = (
    "sampling.block_size training.rounds training.samples training.start training.optimiser "
    "training.estimator training.learning_rate training.decay training.limit_step "
    "training.gradient_tolerance training.concurrent windows.least_overlap windows.steepness"
).split()


def refuse_the_impossible(builder: ObjectiveBuilder) -> None:
    asked = builder.settings.sampling
    heated = asked.heat not in (None, 1)
    for key, given in (("move", asked.move), ("step_size", asked.step_size), ("heat", heated)):
        if given:
            raise InputError(
                f"sampling.{key} does not apply where an engine integrates. Leave it unset."
            )
    builder.policy.shots()
    check_objective(builder.settings)


def settings_without_effect(builder: ObjectiveBuilder) -> list[str]:
    return [key for key in _WITHOUT_EFFECT if builder.definition.given(key) is not None]


def _blueprint(builder: ObjectiveBuilder, rng: np.random.Generator) -> Blueprint:
    """The scales come from points around the starts, so they are known before any sampling."""
    problem, root_mobility = builder.problem, builder.problem.dynamics.root_mobility
    lengths = _LENGTH * root_mobility / root_mobility.max()
    starts = np.column_stack([problem.a.start, problem.b.start])
    cloud = np.tile(starts, _CLOUD) + lengths[:, None] / 2 * rng.normal(
        size=(len(starts), 2 * _CLOUD)
    )
    numbers = None
    if builder.settings.network.module is None:  # which keeps the inputs that it was written for
        numbers = np.append(PROGRESS, usable_state_functions(problem, cloud, lambda term: True))
    seen = replace(problem, features=builder.features(None, numbers))
    centre, scale = first_fit.feature_scaling(seen, cloud, lengths, rng)
    if numbers is not None:
        centre[0], scale = 0.5, scale * (_SCALE_OF_PROGRESS / scale[0])
    rims = []
    for name, state in (("A", problem.a), ("B", problem.b)):
        sizes = np.array([np.abs(part.values(cloud)).max() for part in comparisons(state.region)])
        rims.append(
            first_fit.without_seams(problem, state, name, first_fit.DISTANCE_SHARE * sizes, starts)
        )
    way = 4 * _LENGTH / root_mobility.max()
    blueprint = Blueprint(lengths / 5, lengths, way, centre, scale, rims[0], rims[1], 0.0)
    return with_inputs(replace(blueprint, state_functions=numbers), builder.settings.network.inputs)


def first_weights(
    builder: ObjectiveBuilder, blueprint: Blueprint, hidden: tuple[int, ...], barrier: Barrier
) -> Array:
    """Those of a network that is the states' own function, as far as its form allows."""
    problem, settings = builder.problem, builder.settings
    assert isinstance(problem, Molecule)
    network = build_network(settings, len(blueprint.centre), hidden)
    if not isinstance(network, Perceptron):
        return network.get_weights()
    rng = generator(settings.run.seed, Purpose.ROOT)
    at_centre, slope = barrier.logit(blueprint.centre[0]), barrier.steepness * blueprint.scale[0]
    return weights_of_a_line(
        network, float(at_centre), slope, unseen_inputs(problem, blueprint), rng
    )


def unseen_inputs(molecule: Molecule, blueprint: Blueprint) -> slice:
    """Where the states treat several exits alike, the network must too. So it does not read the
    distances and dihedrals of single atoms, which would fit only the exits that were visited."""
    first = 0 if blueprint.state_functions is None else len(blueprint.state_functions)
    count = len(molecule.descriptors.features().names) if molecule.has_like_exits else 0
    return slice(first, first + count)


def first_memory(builder: ObjectiveBuilder) -> Memory:
    """It asks for no force."""
    settings = builder.settings
    refuse_the_impossible(builder)
    blueprint = _blueprint(builder, generator(settings.run.seed, Purpose.SETUP))
    if (folder := settings.network.start_from) is not None:
        theirs = builder.earlier.model(folder)[0]
        numbers = theirs.state_functions
        inputs = np.zeros(len(builder.features(None, numbers).names))
        blueprint = replace(blueprint, state_functions=numbers, centre=inputs, scale=inputs)
        return Memory(*inherited_network(builder, folder, blueprint), has_given_weights=True)
    hidden = builder.policy.hidden_sizes(len(blueprint.centre))
    return Memory(blueprint, hidden, first_weights(builder, blueprint, hidden, _FIRST_BARRIER))


def set_up(builder: ObjectiveBuilder, memory: Memory, say: Callable[[str], None]) -> None:
    """Check the system, and make the memory ready for the first climb."""
    problem = builder.problem
    assert isinstance(problem, Molecule)
    check_external(problem)
    say(_price_in_words(problem))
    memory.climbs = [Climb() for _ in range(CLIMBS)]
    memory.stride = measure_stride(problem, builder.policy.stride())


def _price_in_words(molecule: Molecule) -> str:
    external = molecule.external
    assert external is not None
    external.engine.seed(0)
    external.engine.start(external.start)
    started = perf_counter()
    external.engine.advance(_TIMED_STEPS, molecule.dynamics.friction)
    external.watched()  # a GPU has finished only once it is asked for something
    step = (perf_counter() - started) / _TIMED_STEPS
    return (
        f"A step of {external.atoms} atoms takes {in_words(step)} in {external.name}. A rate to "
        f"20% usually takes at least {_USUAL_CALLS:,.0f} of them, or "
        f"{in_words(step * _USUAL_CALLS)} shared among the ranks. A forecast follows."
    )
