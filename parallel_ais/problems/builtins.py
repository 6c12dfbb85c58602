"""These are the built-in problems. The package treats them as it does a user's formula."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parallel_ais.compiler.backends.terms import Term, compile_sum
from parallel_ais.compiler.graphs.expression import Expr, node, parameter, total, variable
from parallel_ais.errors import InputError
from parallel_ais.problems.dynamics import Dynamics
from parallel_ais.problems.features import coordinate_features
from parallel_ais.problems.language.formula import parse_formula
from parallel_ais.problems.language.suggestions import suggestion
from parallel_ais.problems.problem import Potential, Problem, State
from parallel_ais.problems.space import Space
from parallel_ais.problems.states import Below

X, Y = variable(0), variable(1)
_LINE, _PLANE, _TEN = ["x"], ["x", "y"], [f"x{i + 1}" for i in range(10)]
_LARGEST_LATTICE = 64
_MOST_DESCENT_STEPS, _LEVEL = 20_000, 1e-6


def _problem(
    name: str, names: Sequence[str], beta: float, potential: Any, a: State, b: State, **extra: Any
) -> Problem:
    count, space = len(names), Space.unbounded(len(names))
    if isinstance(potential, Expr):
        potential = compile_sum([Term.single(potential, count)], count)
    features = coordinate_features(names, space)
    dynamics = Dynamics(np.ones(count))
    return Problem(
        name, tuple(names), beta, Potential(potential), a, b, space, dynamics, features, **extra
    )


def _disc(x: float, y: float, radius: float, dimension: int = 2) -> State:
    start = np.array([x, y] + [0.0] * (dimension - 2))
    return State(Below((X - x) ** 2 + (Y - y) ** 2 - radius**2), start)


def _double_well(name: str, beta: float) -> Problem:
    a, b = State(Below(X + 0.9), np.array([-1.0])), State(Below(0.9 - X), np.array([1.0]))
    return _problem(name, _LINE, beta, (1 - X**2) ** 2 + X / 10, a, b)


def _muller_brown_energy() -> Expr:
    wells = [
        (-200, -1, 0, -10, 1, 0),
        (-100, -1, 0, -10, 0, 0.5),
        (-170, -6.5, 11, -6.5, -0.5, 1.5),
        (15, 0.7, 0.6, 0.7, -1, 1),
    ]
    return total(
        height * node("exp", xx * (X - x) ** 2 + xy * (X - x) * (Y - y) + yy * (Y - y) ** 2)
        for height, xx, xy, yy, x, y in wells
    )


def _muller_brown_states(dimension: int) -> tuple[State, State]:
    return _disc(-0.558, 1.441, 0.1, dimension), _disc(0.623, 0.028, 0.1, dimension)


def _muller_brown(name: str, beta: float) -> Problem:
    return _problem(name, _PLANE, beta, _muller_brown_energy(), *_muller_brown_states(2))


def _rugged_muller(name: str, beta: float) -> Problem:
    ripples = 9 * node("sin", 10 * np.pi * X) * node("sin", 10 * np.pi * Y)
    springs = total(variable(i) ** 2 for i in range(2, 10)) / (2 * 0.05**2)
    energy = _muller_brown_energy() + ripples + springs
    return _problem(name, _TEN, beta, energy, *_muller_brown_states(10))


def _three_hole(name: str, beta: float) -> Problem:
    bumps = total(
        height * node("exp", -((X - x) ** 2) - (Y - y) ** 2)
        for height, x, y in ((3, 0, 1 / 3), (-3, 0, 5 / 3), (-5, 1, 0), (-5, -1, 0))
    )
    energy = bumps + 0.2 * X**4 + 0.2 * (Y - 1 / 3) ** 4
    return _problem(name, _PLANE, beta, energy, _disc(-1, 0, 0.3), _disc(1, 0, 0.3))


def _sites(size: float, coupling: float) -> list[str]:
    if size != int(size) or not 2 <= size <= _LARGEST_LATTICE or coupling <= 0:
        raise InputError(
            f"allen-cahn needs a whole parameters.size from 2 to {_LARGEST_LATTICE} "
            "and a positive parameters.coupling."
        )
    return [f"rho_{i}_{j}" for i in range(int(size)) for j in range(int(size))]


def _allen_cahn(name: str, beta: float, size: float, coupling: float) -> Problem:
    names, side = _sites(size, coupling), int(size)
    sites = np.arange(side * side).reshape(side, side)
    bonds = np.concatenate([np.stack([s[:-1].flat, s[1:].flat], 1) for s in (sites, sites.T)])
    rim = np.concatenate([sites[:, 0], sites[:, -1], sites[0], sites[-1]])[:, None]
    fixed = np.repeat([1.0, -1.0], 2 * side)[:, None]
    terms = [
        Term.over((1 - X**2) ** 2 / 4, sites.reshape(-1, 1)),
        Term.over(coupling / 2 * (X - Y) ** 2, bonds),
        Term.over(coupling / 2 * (X - parameter(0)) ** 2, rim, fixed),
    ]
    energy = compile_sum(terms, sites.size)

    # Steepest descent, at a step that the stiffest mode allows. An optimiser is slow to import.
    rho, step = np.tile([-1.0, 1.0], (sites.size, 1)), 1 / (2 + 8 * coupling)
    for _ in range(_MOST_DESCENT_STEPS):
        rho -= step * (slope := energy(rho)[1])
        if np.abs(slope).max() < _LEVEL:
            break
    low, high = rho.T.copy()
    if high.mean() <= 0.5:
        raise InputError(
            f"This lattice's minima have mean rho = +-{abs(high.mean()):.2f}, outside the states "
            "|mean rho| > 0.5. Raise parameters.size or lower parameters.coupling."
        )
    mean = total(map(variable, range(sites.size))) / sites.size
    a, b = State(Below(mean + 0.5), low), State(Below(0.5 - mean), high)
    return _problem(name, names, beta, energy, a, b, display={"lattice": side})


@dataclass(frozen=True)
class Builtin:
    summary: str
    build: Callable[..., Problem]
    """It takes the name, beta, and then the parameters by keyword."""
    beta: float
    coordinates: Callable[..., Sequence[str]]
    """It takes the parameters by keyword, and returns the coordinates' names."""
    parameters: dict[str, float] = field(default_factory=dict)

    def coordinates_for(self, given: Mapping[str, Any]) -> tuple[str, ...]:
        """Return the coordinates' names for these parameters, without building the problem."""
        texts = {name: str(given.get(name, usual)) for name, usual in self.parameters.items()}
        return tuple(self.coordinates(**{k: parse_formula(v, {}).value for k, v in texts.items()}))


BUILTINS = {
    "double-well": Builtin("1-D tilted double well", _double_well, 10.0, lambda: _LINE),
    "muller-brown": Builtin("2-D Muller-Brown, 11 kT barrier", _muller_brown, 0.1, lambda: _PLANE),
    "muller-brown-cold": Builtin(
        "2-D Muller-Brown, 42 kT barrier", _muller_brown, 0.4, lambda: _PLANE
    ),
    "rugged-muller-10d": Builtin("rippled Muller-Brown in 10-D", _rugged_muller, 0.1, lambda: _TEN),
    "three-hole": Builtin("2-D, two competing channels", _three_hole, 1.67, lambda: _PLANE),
    "three-hole-cold": Builtin(
        "three-hole, where the detour wins", _three_hole, 6.67, lambda: _PLANE
    ),
    "allen-cahn": Builtin(
        "Allen-Cahn lattice, 144-D", _allen_cahn, 5.0, _sites, {"size": 12, "coupling": 1.0}
    ),
}


def builtin_named(name: str) -> Builtin:
    if name not in BUILTINS:
        raise InputError(f"There is no built-in problem '{name}'. {suggestion(name, BUILTINS)}")
    return BUILTINS[name]
