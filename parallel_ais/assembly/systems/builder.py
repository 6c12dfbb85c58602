"""Build a `Problem` from a definition with a [system] section."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly import potentials
from parallel_ais.assembly.scope import Scope
from parallel_ais.assembly.systems.bonds import bonds_in_words
from parallel_ais.assembly.systems.boxes import settled_in_box
from parallel_ais.assembly.systems.mobility import Mobility, read_mobility, with_varying_mobility
from parallel_ais.assembly.systems.particle_systems import check_particle_keys
from parallel_ais.assembly.systems.states import build_path, build_states, start_of
from parallel_ais.assembly.user_features import build_features
from parallel_ais.definition.definition import SystemDefinition
from parallel_ais.definition.dynamics import DynamicsSection
from parallel_ais.definition.system import FeaturesSection, SystemSection
from parallel_ais.errors import InputError
from parallel_ais.problems.builtins import BUILTINS, builtin_named
from parallel_ais.problems.dynamics import Dynamics
from parallel_ais.problems.inner_sums import inner_sums
from parallel_ais.problems.language.formula import depends_on_position
from parallel_ais.problems.language.groups import holds_a_group
from parallel_ais.problems.language.suggestions import suggestion
from parallel_ais.problems.problem import Potential, Problem, State
from parallel_ais.problems.space import Space
from parallel_ais.problems.states import margins_of

_BUILTIN_KEYS = {*"builtin name beta kT bounds mobility masses path units".split()}
_FEATURES_NOTE = (
    "The network sees only the chosen features. If the committor depends on anything else, "
    "q is rough and variational_flux is too high. Rates from shots stay right, but cost more."
)


FindStart = Callable[[Problem], Array]
"""Such a function finds a point in B, given the problem with A's start in place of B's."""


def assemble_system(
    definition: SystemDefinition, with_potential: bool, find_start: FindStart | None
) -> tuple[Problem, SystemDefinition]:
    system, parameters, states = definition.system, dict(definition.parameters), definition.states
    base = None if system.builtin is None else _builtin_problem(system, parameters)
    if base:
        system = system.model_copy(update={"beta": base.beta, "kT": None})
        parameters = BUILTINS[str(system.builtin)].parameters | parameters
    check_particle_keys(system)
    coordinates = base.coordinates if base else system.coordinate_names()
    scope = Scope(coordinates, parameters, system, states.A.start if states else None)
    space = _space(system, scope)
    if states is None or states.B.start is not None or not (states.B.condition or states.B.parts):
        find_start = None
    if states is None:
        assert base is not None
        a, b = base.a, replace(base.b, absorbing=bool(definition.given("states.B.absorbing")))
    else:
        first = start_of(states.A.start, "A", scope, space)
        second = first if find_start else start_of(states.B.start, "B", scope, space)
        needs_conditions = definition.settings.objective.kind in ("committor", "penalty")
        a, b = build_states(states, np.column_stack([first, second]), scope, needs_conditions)
    problem = _problem(definition, system, scope, space, (a, b), base, with_potential)
    if find_start:
        found = find_start(problem).tolist()
        problem = replace(problem, b=replace(b, start=start_of(found, "B", scope, space)))
        definition = definition.with_start_for_b(found)
    if scope.particles and space.box is not None:
        problem = settled_in_box(problem, scope.particles, with_potential)
    return problem, definition


def _problem(
    definition: SystemDefinition, system: SystemSection, scope: Scope, space: Space,
    states: tuple[State, State], base: Problem | None, with_potential: bool,
) -> Problem:  # fmt: skip
    (a, b), section = states, definition.features
    starts, formula = np.stack([a.start, b.start], axis=1), potentials.formula_of(system, scope)
    if base:
        potential = base.potential
    elif with_potential:
        potential = potentials.build_potential(system, formula, scope, starts)
    else:
        potential = potentials.absent_potential(len(starts))
    mobility = _mobility(system, scope, a.start)
    dynamics = _dynamics(definition.dynamics, system, mobility.at_start)
    _check_inertia(dynamics, potential, (a, b))
    restricted = section != FeaturesSection() and not section.coordinates
    problem = Problem(
        name=system.name or system.builtin or "problem",
        coordinates=scope.coordinates,
        beta=scope.beta,
        potential=potential,
        a=a,
        b=b,
        space=space,
        dynamics=dynamics,
        features=build_features(section, system, scope, space, starts),
        path=build_path(system.path, scope, space),
        units={str(kind): unit for kind, unit in system.units.items()},
        notes=(_FEATURES_NOTE,) if restricted else (),
        display={"particles": system.particles, "space": system.space} if system.particles else {},
        particles=scope.particles,
        scope=scope,
        # Particles have a network of their own, whose symmetries these need not share.
        inner_sums={} if formula is None or scope.particles else inner_sums(formula, scope.names),
        parameters={
            name: value
            for name, value in scope.names.items()
            if name in definition.parameters and depends_on_position(value)
            if not holds_a_group(value)
        },
        displacements=scope.displacements_in(margins_of(a.region, b.region)),
        facts=tuple(_facts(system, scope)),
    )
    if mobility.factor is not None:
        problem = with_varying_mobility(problem, mobility.factor, definition)
    if base:
        path = base.path if problem.path is None else problem.path
        return replace(problem, path=path, notes=base.notes + problem.notes, display=base.display)
    return problem


def _facts(system: SystemSection, scope: Scope) -> Iterator[tuple[str, str]]:
    if scope.particles and scope.particles.bonds:
        yield "bonds", bonds_in_words(system, scope.particles)
    yield from (("table", text) for text in scope.tables.descriptions.values())


def _builtin_problem(system: SystemSection, parameters: Mapping[str, Any]) -> Problem:
    builtin = builtin_named(name := str(system.builtin))
    for key in sorted(system.model_fields_set - _BUILTIN_KEYS):
        raise InputError(f"system.{key} cannot be changed in a built-in. Write a problem file.")
    for key in sorted(parameters.keys() - builtin.parameters.keys()):
        raise InputError(f"{name} has no parameter '{key}'. {suggestion(key, builtin.parameters)}")
    if system.beta is None and system.kT is None:
        system = system.model_copy(update={"beta": builtin.beta})
    scope = Scope((), {**builtin.parameters, **parameters}, system)
    values = {key: scope.names[key].value for key in builtin.parameters}
    return builtin.build(name, scope.beta, **values)


def _space(system: SystemSection, scope: Scope) -> Space:
    count = len(scope.coordinates)
    lower, upper, periodic = np.full(count, -np.inf), np.full(count, np.inf), np.zeros(count, bool)
    for name in sorted(system.periodic.keys() & system.bounds.keys()):
        raise InputError(f"'{name}' is in both system.periodic and system.bounds. Choose one.")
    for kind, ranges in (("periodic", system.periodic), ("bounds", system.bounds)):
        for name, ends in ranges.items():
            key, index = f"system.{kind}.{name}", scope.index(name, f"system.{kind}")
            if not isinstance(ends, list) or len(ends) != 2:
                raise InputError(f'{key} must be [lower, upper], such as ["-pi", "pi"].')
            lower[index], upper[index] = (scope.number(end, key) for end in ends)
            periodic[index] = kind == "periodic"
            if not lower[index] < upper[index]:
                raise InputError(f"{key}: the lower end must be below the upper end.")
            if periodic[index] and np.isinf(upper[index] - lower[index]):
                raise InputError(f"{key}: a period must be finite.")
    if scope.particles is None or not any(scope.particles.box):
        return Space(lower, upper, periodic)
    box = np.tile(scope.particles.box, scope.particles.count)
    for index in np.flatnonzero((box > 0) & (np.isfinite(lower) | np.isfinite(upper))).tolist():
        raise InputError(
            f"system.box makes '{scope.coordinates[index]}' periodic, so it cannot be in "
            "system.periodic or system.bounds. Remove it there, or make that side of the box inf."
        )
    return Space(lower, upper, periodic, box)


def _mobility(system: SystemSection, scope: Scope, start: Array) -> Mobility:
    if system.mobility is not None and system.masses is not None:
        raise InputError("Give system.mobility or system.masses, not both: mobility = 1 / mass.")
    if system.masses is not None:
        return Mobility(1 / scope.per_coordinate(system.masses, "system.masses"))
    return read_mobility(system.mobility, scope, start)


def _dynamics(section: DynamicsSection, system: SystemSection, per_mass: Array) -> Dynamics:
    """`per_mass` is system.mobility, or 1 / system.masses."""
    if system.mobility is not None and (section.friction or section.kind == "langevin"):
        raise InputError(
            "system.mobility is 1 / (mass x friction), so it cannot stand beside a friction or "
            "inertia. Give system.masses and dynamics.friction. Only overdamped dynamics can have "
            "a mobility that depends on the position."
        )
    if section.kind == "langevin" and section.friction is None:
        raise InputError('dynamics.kind = "langevin" needs dynamics.friction, per unit of time.')
    friction = section.friction or 1.0
    return section.build(per_mass / friction, friction)


def _check_inertia(dynamics: Dynamics, potential: Potential, states: tuple[State, State]) -> None:
    if dynamics.inertial and not potential.has_gradient:
        raise InputError('dynamics.kind = "langevin" needs forces. Give the potential\'s gradient.')
    for name, state in zip("AB", states, strict=True):
        if state.max_energy < np.inf and not dynamics.inertial:
            raise InputError(
                f"states.{name}.max_energy counts the kinetic energy, so it needs dynamics.kind = "
                '"langevin". Remove it, or put a limit on the potential in the condition.'
            )
