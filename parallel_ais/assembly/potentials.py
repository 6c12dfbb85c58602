"""Make a field of a user's potential, be it a formula, numba functions, torch or plain Python."""

import inspect
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from parallel_ais.arrays import Array
from parallel_ais.assembly.scope import Scope
from parallel_ais.assembly.systems.bonds import bonded_terms
from parallel_ais.assembly.systems.particle_systems import pair_sums
from parallel_ais.assembly.torch_functions import torch_potential
from parallel_ais.compiler.backends.lazy_torch import torch, torch_is_loaded
from parallel_ais.compiler.backends.pairs import PairSum
from parallel_ais.compiler.backends.terms import Term, compile_sum
from parallel_ais.compiler.field import Field, PythonField
from parallel_ais.compiler.graphs.expression import Expr
from parallel_ais.definition.system import SystemSection
from parallel_ais.errors import InputError, under_key
from parallel_ais.problems.problem import Potential
from parallel_ais.readers.python_objects import is_python, resolve

_KEY = "system.potential"


def absent_potential(dimension: int) -> Potential:
    def refuse(x: Array) -> tuple[Array, Array]:
        raise InputError("This problem was opened without its potential, which is needed here.")

    return Potential(PythonField(refuse, dimension), is_absent=True)


def formula_of(system: SystemSection, scope: Scope) -> Expr | None:
    """Parse system.potential if it is a formula, and otherwise return None."""
    if system.potential is None or is_python(system.potential):
        return None
    return scope.formula(system.potential, _KEY)


def build_potential(
    system: SystemSection, formula: Expr | None, scope: Scope, starts: Array
) -> Potential:
    """Python functions are tried on starts[d, n], so that they fail here and by name."""
    dimension = len(starts)
    if system.potential is None and system.pair_potential is None and not system.bonds:
        raise InputError("'system.potential' is missing.")
    supplied = not (system.gradient is None or isinstance(system.gradient, bool))
    wanted = system.gradient is not False
    if not is_python(system.potential):
        if supplied or system.backend:
            raise InputError(
                "A formula is differentiated and compiled for you: remove system.gradient and "
                'system.backend, or name a function as potential = "file.py:name".'
            )
        return Potential(compile_sum(_formula_terms(system, formula, scope), dimension), wanted)
    for key in (key for key in ("pair_potential", "bond_potential") if getattr(system, key)):
        raise InputError(f"system.{key} can only be added to a formula.")
    energy = python_function(system.potential, _KEY)
    gradient = python_function(system.gradient, "system.gradient") if supplied else None
    backend = system.backend or (
        "numba" if is_jitted(energy) else "python" if supplied else "torch"
    )
    if backend == "torch":
        if supplied:
            raise InputError("A torch potential's forces come from autograd: remove the gradient.")
        return torch_potential(energy, wanted, starts)
    _try_on_one_point(energy, gradient, starts[:, 0])
    build = _numba_field if backend == "numba" else _python_field
    return Potential(build(energy, gradient, dimension), supplied)


def _formula_terms(
    system: SystemSection, formula: Expr | None, scope: Scope
) -> list[Term | PairSum]:
    own = [] if formula is None else [Term.single(formula, len(scope.coordinates))]
    pairs = [] if system.pair_potential is None else pair_sums(system, scope)
    return [*own, *bonded_terms(system, scope), *pairs]


def python_function(reference: Any, key: str) -> Any:
    with under_key(key):
        function = resolve(reference)
    if torch_is_loaded() and isinstance(function, type) and issubclass(function, torch.nn.Module):
        raise InputError(f"{key} names a class. Name an instance of it, with its weights loaded.")
    if not callable(function):
        raise InputError(f"{key} must be a function, but is a {type(function).__name__}.")
    return function


def _writes_in_place(gradient: Any) -> bool:
    """Return whether the function is called as gradient(x, out) rather than gradient(x)."""
    try:
        inspect.signature(getattr(gradient, "py_func", gradient)).bind(None)
    except TypeError:
        return True
    return False


def _slope(gradient: Any, point: Array, in_place: bool) -> Any:
    if not in_place:
        return gradient(point)
    out = np.zeros(len(point))
    gradient(point, out)
    return out


def _try_on_one_point(energy: Any, gradient: Any, point: Array) -> None:
    """Call both functions uncompiled, since compiled code does not notice an index past the end."""

    def attempt(key: str, call: Callable[[], Any], shape: tuple[int, ...]) -> None:
        try:
            result = np.asarray(call(), dtype=np.float64)
        except Exception as error:
            raise InputError(
                f"{key} failed on state A's start, an array of shape {point.shape}: "
                f"{type(error).__name__}: {error}"
            ) from error
        if result.shape != shape:
            raise InputError(
                f"{key} returned shape {result.shape}; expected {shape or 'a number'}."
            )

    attempt(_KEY, lambda: getattr(energy, "py_func", energy)(point.copy()), ())
    if gradient is not None:
        source, in_place = getattr(gradient, "py_func", gradient), _writes_in_place(gradient)
        attempt("system.gradient", lambda: _slope(source, point.copy(), in_place), point.shape)


def _python_field(energy: Any, gradient: Any, dimension: int) -> Field:
    in_place = gradient is not None and _writes_in_place(gradient)

    def evaluate(x: Array) -> tuple[Array, Array]:
        values, slopes = np.empty(x.shape[1]), np.zeros_like(x)
        with np.errstate(all="ignore"):
            for column, point in enumerate(x.T):
                try:
                    values[column] = energy(point.copy())
                    if gradient is not None:
                        slopes[:, column] = _slope(gradient, point.copy(), in_place)
                except (ArithmeticError, ValueError):
                    # `math` raises these in place of inf and NaN.
                    values[column] = np.nan
        return values, slopes

    return PythonField(evaluate, dimension)


def _jitted(function: Any) -> Any:
    return function if is_jitted(function) else numba.njit(error_model="numpy")(function)


def _numba_writer(gradient: Any) -> Any:
    """Turn any form of gradient into a compiled write(x, out)."""
    if gradient is None:
        return numba.njit(lambda point, out: None)
    compiled = _jitted(gradient)
    if _writes_in_place(gradient):
        return compiled

    def write(point: Array, out: Array) -> None:
        slope = compiled(point)
        for axis in range(len(out)):
            out[axis] = slope[axis]

    return numba.njit(write)


def _numba_field(energy: Any, gradient: Any, dimension: int) -> Field:
    def evaluate(x_address: Any, value_address: Any, slope_address: Any, count: int) -> int:
        x = numba.carray(x_address, (dimension, count))
        values = numba.carray(value_address, count)
        slopes = numba.carray(slope_address, (dimension, count))
        point, out = np.empty(dimension), np.empty(dimension)
        for column in range(count):
            for axis in range(dimension):
                point[axis], out[axis] = x[axis, column], 0.0
            values[column] = guarded(point, out)
            for axis in range(dimension):
                slopes[axis, column] = out[axis]
        return 0

    @numba.njit
    def guarded(point: Array, out: Array) -> float:
        try:
            write(point, out)
            return compiled(point)
        except Exception:
            # No exception can cross the kernel's frames, so the move is rejected and counted.
            return np.nan

    pointer = numba.types.CPointer(numba.float64)
    try:
        compiled, write = _jitted(energy), _numba_writer(gradient)
        function = numba.cfunc(numba.int32(pointer, pointer, pointer, numba.int64))(evaluate)
    except (numba.core.errors.NumbaError, TypeError) as error:
        raise InputError(
            f'numba cannot compile the potential. Set system.backend = "python" to run it '
            f"uncompiled, or fix this:\n{str(error)[:1500]}"
        ) from None
    return Field(function.address, dimension, function)
