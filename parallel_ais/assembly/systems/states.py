"""Build the states of a [system], and read the points that the user gives in it."""

from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly import potentials
from parallel_ais.assembly.scope import Scope
from parallel_ais.assembly.torch_functions import batch_function, check_batch
from parallel_ais.definition.system import StatesSection, refuse_misplaced_keys
from parallel_ais.errors import InputError
from parallel_ais.problems.problem import State
from parallel_ais.problems.space import Space
from parallel_ais.problems.states import AnyOf, Below, Region
from parallel_ais.readers.python_objects import is_python


def start_of(given: Any, name: str, scope: Scope, space: Space) -> Array:
    """Read a start and wrap it into the periodic cell. A point inside already keeps every bit."""
    key = f"states.{name}.start"
    if given is None:
        raise InputError(f"'{key}' is missing.")
    x = scope.vector(given, key)[:, None]
    _check_bounds(x, key, scope, space)
    inside = (x >= space.lower[:, None]) & (x < space.upper[:, None])
    return np.where(inside, x, space.fold(x))[:, 0]


def build_states(
    section: StatesSection, starts: Array, scope: Scope, needs_conditions: bool
) -> tuple[State, State]:
    """Build A and B. `starts` has shape (d, 2), with their starts as its columns."""
    refuse_misplaced_keys(section.A, section.B)
    states = []
    for name, state, start in zip("AB", (section.A, section.B), starts.T, strict=True):
        key, condition, limit = f"states.{name}", state.condition, state.max_energy
        if is_implied := condition is None and not state.parts:
            if needs_conditions:
                raise InputError(f"'{key}.condition' is missing.")
            condition = _small_ball(start, starts, scope)
        parts = [scope.condition(text, f"{key}.parts.{n}") for n, text in state.parts.items()]
        region = (
            AnyOf(tuple(parts)) if parts else _region(condition, f"{key}.condition", scope, starts)
        )
        highest = np.inf if limit is None else scope.number(limit, f"{key}.max_energy")
        states.append(
            State(
                region,
                start.copy(),
                highest,
                is_implied,
                state.absorbing,
                tuple(state.parts),
                state.returns,
            )
        )
    return states[0], states[1]


def _small_ball(centre: Array, starts: Array, scope: Scope) -> str:
    """Where an objective needs only two points, each stands for a ball, which guides the set-up."""

    def squared_distance(first: Any, second: Any) -> str:
        return " + ".join(f"(({a}) - ({b}))^2" for a, b in zip(first, second, strict=True))

    radius = f"1e-3*({squared_distance(*starts.T.tolist())})"
    return f"{squared_distance(scope.coordinates, centre.tolist())} < {radius}"


def _region(condition: Any, key: str, scope: Scope, starts: Array) -> Region:
    if not is_python(condition):
        if not isinstance(condition, str):
            raise InputError(f'{key} must be a comparison in quotes, such as "x > 1".')
        return scope.condition(condition, key)
    hint = " It must return a smooth margin that is negative inside the state."
    margin = batch_function(potentials.python_function(condition, key), key, starts, hint)
    check_batch(margin, key, starts, scalar=True, slope=True, hint=hint)
    return Below(margin)


def build_path(rows: Any, scope: Scope, space: Space) -> Array | None:
    if rows is None:
        return None
    if not isinstance(rows, list) or not rows:
        raise InputError("system.path must be a list of points, or the name of a table of them.")
    points = [scope.vector(row, f"system.path, point {n}") for n, row in enumerate(rows, 1)]
    path = np.stack(points, axis=1)
    _check_bounds(path, "system.path", scope, space)
    return path


def _check_bounds(x: Array, key: str, scope: Scope, space: Space) -> None:
    outside = ((x < space.lower[:, None]) | (x > space.upper[:, None])).any(axis=1)
    for index in np.flatnonzero(outside & ~space.periodic):
        raise InputError(f"{key} lies outside system.bounds.{scope.coordinates[index]}.")
