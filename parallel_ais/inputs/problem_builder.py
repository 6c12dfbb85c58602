"""From the sections of a definition to a `Problem`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.inputs import potentials
from parallel_ais.inputs.boxes import settled_in_box
from parallel_ais.inputs.dynamics import build_dynamics, read_dynamics
from parallel_ais.inputs.particle_systems import check_particle_keys
from parallel_ais.inputs.schema import FeaturesSection, StatesSection, SystemSection
from parallel_ais.inputs.scope import Scope
from parallel_ais.inputs.torch_functions import batch_function, check_batch
from parallel_ais.inputs.user_features import build_features
from parallel_ais.inputs.validation import validated
from parallel_ais.problems.builtins import BUILTINS
from parallel_ais.problems.dynamics import Dynamics
from parallel_ais.problems.language.suggestions import suggestion
from parallel_ais.problems.problem import Potential, Problem, State
from parallel_ais.problems.space import Space
from parallel_ais.problems.states import Below, Region

_BUILTIN_KEYS = {*"builtin name beta kT bounds mobility masses path units".split()}
_FEATURES_NOTE = (
    "The network sees only the chosen features. If the committor depends on anything else, "
    "q is rough and variational_flux is too high. Rates from shots stay right, but cost more."
)


def assemble(definition: Mapping[str, Any], with_potential: bool) -> Problem:
    system = validated(SystemSection, definition.get("system", {}), "system")
    parameters = definition.get("parameters", {})
    section = validated(FeaturesSection, definition.get("features", {}), "features")
    base = None if system.builtin is None else builtin_problem(system, parameters)
    if base:
        system = system.model_copy(update={"beta": base.beta, "kT": None})
        parameters = BUILTINS[str(system.builtin)].parameters | parameters
    check_particle_keys(system)
    scope = Scope(base.coordinates if base else system.coordinate_names(), parameters, system)
    space = _space(system, scope)
    if base and "states" not in definition:
        a, b = base.a, base.b
    else:
        a, b = _states(definition.get("states", {}), scope, space)
    starts = np.stack([a.start, b.start], axis=1)
    if base:
        potential = base.potential
    elif with_potential:
        potential = potentials.build_potential(system, scope, starts)
    else:
        potential = potentials.absent_potential(len(starts))
    dynamics = build_dynamics(read_dynamics(definition), system, _mobility(system, scope))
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
        path=_path(system.path, scope, space),
        units={str(kind): unit for kind, unit in system.units.items()},
        notes=(_FEATURES_NOTE,) if restricted else (),
        display={"particles": system.particles, "space": system.space} if system.particles else {},
        particles=scope.particles,
        inner_sums=potentials.sums_in_potential(system, scope),
    )
    if scope.particles and space.box is not None:
        return settled_in_box(problem, scope.particles, with_potential)
    if base:
        path = base.path if problem.path is None else problem.path
        notes = base.notes + problem.notes
        return dataclasses.replace(problem, path=path, notes=notes, display=base.display)
    return problem


def builtin_problem(system: SystemSection, parameters: Mapping[str, Any]) -> Problem:
    name = str(system.builtin)
    if name not in BUILTINS:
        raise InputError(f"There is no built-in problem '{name}'. {suggestion(name, BUILTINS)}")
    builtin = BUILTINS[name]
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


def _mobility(system: SystemSection, scope: Scope) -> Array:
    if system.mobility is not None and system.masses is not None:
        raise InputError("Give system.mobility or system.masses, not both: mobility = 1 / mass.")
    by_mass = system.masses is not None
    key, value = (
        ("system.masses", system.masses) if by_mass else ("system.mobility", system.mobility)
    )
    if not isinstance(value, list | Mapping):
        value = [1.0 if value is None else value] * len(scope.coordinates)
    elif isinstance(value, list) and any(isinstance(item, list) for item in value):
        raise InputError(f"{key} takes one number per coordinate; a matrix is not supported.")
    elif isinstance(value, list) and len(value) == system.particles:
        value = [item for item in value for _ in range(system.space)]
    values = scope.vector(value, key, default=1.0)
    if not (values > 0).all():
        raise InputError(f"{key} must be positive.")
    return 1 / values if by_mass else values


def _check_inertia(dynamics: Dynamics, potential: Potential, states: tuple[State, State]) -> None:
    if dynamics.inertial and not potential.has_gradient:
        raise InputError('dynamics.kind = "langevin" needs forces. Give the potential\'s gradient.')
    for name, state in zip("AB", states, strict=True):
        if state.max_energy < np.inf and not dynamics.inertial:
            raise InputError(
                f"states.{name}.max_energy counts the kinetic energy, so it needs dynamics.kind = "
                '"langevin". Remove it, or put a limit on the potential in the condition.'
            )


def _check_bounds(x: Array, key: str, scope: Scope, space: Space) -> None:
    outside = ((x < space.lower[:, None]) | (x > space.upper[:, None])).any(axis=1)
    for index in np.flatnonzero(outside & ~space.periodic):
        raise InputError(f"{key} lies outside system.bounds.{scope.coordinates[index]}.")


def _placed(x: Array, key: str, scope: Scope, space: Space) -> Array:
    """Wrapped into the periodic cell; points that are in it already keep every bit."""
    _check_bounds(x, key, scope, space)
    inside = (x >= space.lower[:, None]) & (x < space.upper[:, None])
    return np.where(inside, x, space.fold(x))


def _states(data: Any, scope: Scope, space: Space) -> tuple[State, State]:
    states = validated(StatesSection, data, "states")
    sections = {"states.A": states.A, "states.B": states.B}
    points = [scope.vector(state.start, f"{key}.start") for key, state in sections.items()]
    starts = np.hstack(
        [
            _placed(point[:, None], f"{key}.start", scope, space)
            for key, point in zip(sections, points, strict=True)
        ]
    )
    a, b = (
        State(
            _region(state.condition, f"{key}.condition", scope, starts),
            start.copy(),
            np.inf
            if state.max_energy is None
            else scope.number(state.max_energy, f"{key}.max_energy"),
        )
        for (key, state), start in zip(sections.items(), starts.T, strict=True)
    )
    return a, b


def _region(condition: Any, key: str, scope: Scope, starts: Array) -> Region:
    if not potentials.is_python(condition):
        if not isinstance(condition, str):
            raise InputError(f'{key} must be a comparison in quotes, such as "x > 1".')
        return scope.condition(condition, key)
    hint = " It must return a smooth margin that is negative inside the state."
    margin = batch_function(potentials.python_function(condition, key), key, starts, hint)
    check_batch(margin, key, starts, scalar=True, slope=True, hint=hint)
    return Below(margin)


def _path(rows: Any, scope: Scope, space: Space) -> Array | None:
    if rows is None:
        return None
    if not isinstance(rows, list) or not rows:
        raise InputError("system.path must be a list of points, or the name of a table of them.")
    points = [scope.vector(row, f"system.path, point {n}") for n, row in enumerate(rows, 1)]
    path = np.stack(points, axis=1)
    _check_bounds(path, "system.path", scope, space)
    return path
