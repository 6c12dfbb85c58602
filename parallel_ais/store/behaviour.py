"""This module evaluates the parts of a problem that live outside its definition, at given points.

Behaviour, unlike a file's checksum, covers what the file imports or loads and objects that were
passed from Python, and ignores comments and paths.
"""

import copy
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.lazy_torch import Tensor, torch
from parallel_ais.compiler.backends.torch_backend import as_rows
from parallel_ais.definition.definition import Definition, MoleculeDefinition, keys_marked
from parallel_ais.definition.marks import CODE, LOCATIONS
from parallel_ais.definition.references import digest_of, keys_with_digests, keys_with_references
from parallel_ais.loop.objective_builder import ObjectiveBuilder, users_module
from parallel_ais.models.network import UsersNetwork
from parallel_ais.movers.choice import force_kind
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.states import comparisons
from parallel_ais.readers.python_objects import is_python, resolve
from parallel_ais.training.objectives.lagrangian import Points

POTENTIAL, GRADIENT, FEATURES = "system.potential", "system.gradient", "features.function"
NETWORK, LAGRANGIAN, LOWER = "network.module", "objective.lagrangian", "objective.lower"
CONDITIONS = ("states.A.condition", "states.B.condition")
MOLECULE, MOLECULE_FORCES = "molecule.atoms", "molecule.forces"
_MOLECULE_FILES = tuple(
    key for key in keys_marked(*LOCATIONS) if key.startswith("molecule.") or ".structure" in key
)
ENERGIES = (POTENTIAL, GRADIENT, MOLECULE_FORCES)

_TOLERANCE = 1e-4
"""Values agree within this share of their variation. That is far below any error bar, and above
float32's differences between one CPU and another."""
_SINGLE_ROUNDING, _DOUBLE_ROUNDING, _NOISE = 1e-5, 1e-10, 1e-12
"""The first two are the relative rounding of a long sum in single and in double precision. The
noise is what is left of a sum that cancels."""
_ENGINE_TOLERANCE = 2e-3
"""An engine's signature may change by this share of the typical acceleration. It comes from
differences of positions, in any precision."""


def outside_parts(definition: Definition) -> list[str]:
    """List the parts that live outside the definition. Those that others build on come first, so
    the first that differs is the cause."""
    parts = keys_with_digests(definition.document())
    parts += [MOLECULE, MOLECULE_FORCES] if isinstance(definition, MoleculeDefinition) else []
    code = [key for key in keys_marked(CODE) if key not in _MOLECULE_FILES]
    parts += [key for key in code if is_python(definition.given(key))]
    if references := keys_with_references(definition.document()):
        parts += references + [POTENTIAL] * (definition.given(POTENTIAL) is not None)
    return list(dict.fromkeys(parts)) + ([LOWER] if definition.settings.objective.lower else [])


def settings_of(part: str) -> tuple[str, ...]:
    """Return the keys that say where a part comes from."""
    return _MOLECULE_FILES if part in (MOLECULE, MOLECULE_FORCES) else (part,)


def fixed_noise(*shape: int) -> Array:
    """Return normal numbers from a generator whose stream numpy promises never to change."""
    return np.random.RandomState(0).normal(size=shape)


def behaviour(part: str, builder: ObjectiveBuilder, x: Array) -> Array:
    """Return the part's values at x[d, n], with shape (rows, n). None depends on training."""
    problem, document = builder.problem, builder.definition.document()
    if part in keys_with_digests(document):
        bits = np.unpackbits(np.frombuffer(digest_of(document, part), np.uint8)[:8])
        return np.repeat(bits[:, None] / problem.beta ** (part == POTENTIAL), x.shape[1], axis=1)
    signature = force_kind(problem).signature(fixed_noise) if part == MOLECULE_FORCES else None
    if signature is not None:
        return np.repeat(signature[:, None], x.shape[1], axis=1)
    if part in ENERGIES:
        return _where_defined(lambda at: _energy_and_slope(part, builder, at), x)
    if part in CONDITIONS:
        region = (problem.a, problem.b)[CONDITIONS.index(part)].region
        return _where_defined(lambda at: np.array([c.values(at) for c in comparisons(region)]), x)
    if part in (FEATURES, MOLECULE):
        rows = _where_defined(lambda at: problem.features.values(at), x)
        if part == MOLECULE:
            mobility = np.abs(fixed_noise(len(x))) @ problem.dynamics.mobility
            return np.vstack([rows, np.full(x.shape[1], mobility)])
        return rows
    if part.startswith(("states.", "parameters.", "features.")):  # this formula reads a file
        return _where_defined(lambda at: _all_formulas(problem, at), x)
    if part == LOWER:
        lower = map(builder.earlier.objective, builder.settings.objective.lower)
        # z is compared, since the solution's scaling moves when an estimate is extended.
        return np.array([objective.model.field(x)[0] for objective in lower])
    return _network(builder, x.shape[1]) if part == NETWORK else _lagrangian(builder, x)


def _all_formulas(problem: Problem, x: Array) -> Array:
    """A parameter may be used by any condition or feature."""
    parts = [*comparisons(problem.a.region), *comparisons(problem.b.region)]
    return np.vstack([*(part.values(x) for part in parts), problem.features.values(x)])


def _where_defined(function: Callable[[Array], Array], x: Array) -> Array:
    """Return the function's rows at x[d, n], with NaN where it fails. It must work at the first
    point, which is a state's start. The others may lie where no walker ever goes."""
    with np.errstate(all="ignore"):
        try:
            return function(x)
        except Exception:
            rows = np.full((len(function(x[:, :1])), x.shape[1]), np.nan)
        for column in range(x.shape[1]):
            try:
                rows[:, [column]] = function(x[:, [column]])
            except Exception:
                continue
    return rows


def _energy_and_slope(part: str, builder: ObjectiveBuilder, x: Array) -> Array:
    energy, gradient = builder.problem.potential.field(x)
    return fixed_noise(1, len(x)) @ gradient if part == GRADIENT else energy[None]


def is_of_an_engine(forces: Array) -> bool:
    """Say whether recorded values of MOLECULE_FORCES are a signature, and not energies."""
    return len(forces) > 1


def _network(builder: ObjectiveBuilder, count: int) -> Array:
    """Evaluate the user's network with standard weights, so that its own do not matter."""
    inputs = len(builder.problem.features.names)
    network = copy.deepcopy(users_module(builder.settings, inputs))
    with torch.no_grad():
        for weights in (p for p in network.parameters() if p.requires_grad):
            fan_in = weights.shape[-1] if weights.dim() else 1
            weights.copy_(torch.tensor(fixed_noise(*weights.shape) / np.sqrt(fan_in)))
    return _where_defined(
        lambda at: UsersNetwork(network).values(at)[None], fixed_noise(inputs, count)
    )


def _lagrangian(builder: ObjectiveBuilder, x: Array) -> Array:
    """Return a Lagrangian's integrands, and all it makes of their means, for a fixed function."""
    given = resolve(builder.settings.objective.lagrangian)
    own: Any = given() if inspect.isclass(given) else given
    wave = torch.tensor(fixed_noise(len(x)))

    def function(at: Tensor) -> Tensor:
        return torch.sigmoid(torch.sin(at.double() @ wave))

    def terms(at: Array) -> Array:
        rows = as_rows(at).requires_grad_()
        with torch.enable_grad():
            value = function(rows)
            (slope,) = torch.autograd.grad(value.sum(), rows)
        found = own.terms(Points(builder.problem, at, value.detach(), slope))
        return torch.stack(list(found)).detach().double().numpy()

    rows = _where_defined(terms, x)
    # The first quarter of the points lies nearest to the starts.
    means = torch.tensor(np.nanmean(rows[:, : len(x.T) // 4], axis=1))
    figures = own.loss(means, function), *own.quantities(means, function).values()
    numbers = [float(value) for value in (*figures, *own.scaling(means, function), own.bounded)]
    return np.vstack([rows, np.repeat(np.array(numbers)[:, None], x.shape[1], axis=1)])


def agree(part: str, before: Array, after: Array, beta: float) -> bool:
    if before.shape != after.shape:
        return False
    if part == MOLECULE_FORCES and is_of_an_engine(before):
        return np.allclose(before, after, rtol=0, atol=_ENGINE_TOLERANCE, equal_nan=True)
    with np.errstate(all="ignore"):
        variation = np.nan_to_num(np.abs(before - before[:, :1]), posinf=0.0)
        typical, rounding = np.median(variation, axis=1, keepdims=True), _SINGLE_ROUNDING
        if part in (POTENTIAL, MOLECULE_FORCES):
            # kT is the yardstick, however high the walls or the zero of energy are.
            typical = np.full_like(typical, 1 / beta)
            rounding = _SINGLE_ROUNDING if _is_single(before) else _DOUBLE_ROUNDING
        allowed = _TOLERANCE * (variation + typical) + rounding * np.abs(before) + _NOISE
        close = np.isfinite(before) & (np.abs(after - before) <= allowed)
    return bool((close | ~(np.isfinite(before) | np.isfinite(after))).all())


def _is_single(values: Array) -> bool:
    return np.array_equal(values, values.astype(np.float32), equal_nan=True)
