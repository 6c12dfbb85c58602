"""A user's potential as a field: a formula, numba functions, torch, or plain Python."""

import copy
import inspect
import itertools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import torch
from numba.extending import is_jitted
from torch import Tensor

from parallel_ais.arrays import Array
from parallel_ais.compiler.expression import parameter
from parallel_ais.compiler.field import Field, PythonField
from parallel_ais.compiler.terms import Term, compile_sum
from parallel_ais.compiler.torch_backend import BatchFunction, as_rows, torch_field
from parallel_ais.errors import InputError
from parallel_ais.problems import geometry
from parallel_ais.problems.formula import depends_on_position, names_in
from parallel_ais.problems.problem import Potential
from parallel_ais.problems.python_objects import NOT_STORED, is_reference, resolve
from parallel_ais.problems.schema import SystemSection
from parallel_ais.problems.scope import Scope, under_key

_KEY = "system.potential"
_NOT_TORCH = ' For a NumPy function of one point, set system.backend = "python".'


def is_python(value: Any) -> bool:
    return callable(value) or is_reference(value) or value == NOT_STORED


def absent_potential(dimension: int) -> Potential:
    def refuse(x: Array) -> tuple[Array, Array]:
        raise InputError("This problem was opened without its potential, which is needed here.")

    return Potential(PythonField(refuse, dimension))


def build_potential(system: SystemSection, scope: Scope, starts: Array) -> Potential:
    """Python functions are tried on starts[d, n], so that they fail here and by name."""
    dimension = len(starts)
    if system.potential is None and system.pair_potential is None:
        raise InputError("'system.potential' is missing.")
    supplied = not (system.gradient is None or isinstance(system.gradient, bool))
    wanted = system.gradient is not False
    if not is_python(system.potential):
        if supplied or system.backend:
            raise InputError(
                "A formula is differentiated and compiled for you: remove system.gradient and "
                'system.backend, or name a function as potential = "file.py:name".'
            )
        return Potential(compile_sum(_formula_terms(system, scope), dimension), wanted)
    if system.pair_potential:
        raise InputError("system.pair_potential can only be added to a formula.")
    energy = python_function(system.potential, _KEY)
    gradient = python_function(system.gradient, "system.gradient") if supplied else None
    backend = system.backend or (
        "numba" if is_jitted(energy) else "python" if supplied else "torch"
    )
    if backend == "torch":
        if supplied:
            raise InputError("A torch potential's forces come from autograd: remove the gradient.")
        return _torch_potential(energy, wanted, starts)
    _try_on_one_point(energy, gradient, starts[:, 0])
    build = _numba_field if backend == "numba" else _python_field
    return Potential(build(energy, gradient, dimension), supplied)


def _formula_terms(system: SystemSection, scope: Scope) -> list[Term]:
    terms = []
    if system.potential is not None:
        terms.append(Term.single(scope.formula(system.potential, _KEY), len(scope.coordinates)))
    if system.pair_potential is not None:
        key, space = "system.pair_potential", system.space
        if (system.particles or 0) < 2:
            raise InputError(f"{key} needs system.particles, at least 2.")
        if system.periodic:
            raise InputError(f"{key} has no periodic images. Write the potential with wrap().")
        # With a stand-in for r, any variable that is left must have come from a coordinate.
        if "r" not in names_in(system.pair_potential) or depends_on_position(
            scope.formula(system.pair_potential, key, {"r": parameter(0)})
        ):
            raise InputError(f"{key} must depend on the distance r, and on no coordinate.")
        r = geometry.distance(geometry.particle(0, space), geometry.particle(1, space))
        pairs = list(itertools.combinations(range(system.particles or 0), 2))
        energy = scope.formula(system.pair_potential, key, {"r": r})
        terms.append(Term.over(energy, geometry.coordinate_table(pairs, space)))
    return terms


def python_function(reference: Any, key: str) -> Any:
    with under_key(key):
        function = resolve(reference)
    if isinstance(function, type) and issubclass(function, torch.nn.Module):
        raise InputError(f"{key} names a class. Name an instance of it, with its weights loaded.")
    if not callable(function):
        raise InputError(f"{key} must be a function, but is a {type(function).__name__}.")
    return function


def batch_function(function: Any, key: str, starts: Array, hint: str = "") -> BatchFunction:
    """The user's torch function, taking and giving float64 whatever it computes in."""
    if isinstance(function, torch.nn.Module):
        function = copy.deepcopy(function).cpu().double().eval()
        for weight in function.parameters():
            weight.requires_grad_(False)
    failures = []
    for dtype in (torch.float64, torch.float32):

        def converted(x: Tensor, dtype: torch.dtype = dtype) -> Tensor:
            return function(x.to(dtype)).to(x.dtype)

        try:
            converted(as_rows(starts).requires_grad_())
        except Exception as error:
            failures.append(error)
        else:
            return converted
    raise InputError(
        f"{key} must take a torch tensor of shape (n, {len(starts)}) and return a tensor, but "
        f"raised {type(failures[0]).__name__}: {failures[0]}.{hint}"
    ) from failures[0]


def check_batch(
    function: BatchFunction, key: str, starts: Array, *, scalar: bool, slope: bool, hint: str = ""
) -> int:
    """Refuse a function that mixes up points and coordinates; return its outputs per point."""
    count = len(starts) + 3 if len(starts) < 8 else 3
    points = as_rows(starts[:, np.arange(count) % starts.shape[1]]).requires_grad_(slope)
    with torch.enable_grad():
        value = function(points)
    if value.shape[:1] != (count,) or (scalar and value.numel() != count):
        raise InputError(
            f"{key} returned shape {tuple(value.shape)} for points of shape "
            f"{tuple(points.shape)}; expected ({count},{'' if scalar else ' features'}).{hint}"
        )
    if slope and not value.requires_grad:
        raise InputError(
            f"{key} is not differentiable by torch: its result is detached, or true and false. "
            + ("Set system.gradient = false to do without forces." if key == _KEY else hint)
        )
    alone, together = function(points[:1]).detach().reshape(-1), value[0].detach().reshape(-1)
    scale = float(value.detach().abs().nan_to_num(0, 0, 0).max())
    if not torch.allclose(alone, together, rtol=0, atol=1e-4 * scale, equal_nan=True):
        raise InputError(f"{key} is random, or its result for one point depends on the others.")
    return value.numel() // count


def _torch_potential(energy: Any, with_gradient: bool, starts: Array) -> Potential:
    if with_gradient:
        function = batch_function(energy, _KEY, starts, _NOT_TORCH)
        check_batch(function, _KEY, starts, scalar=True, slope=True, hint=_NOT_TORCH)
        return Potential(torch_field(function, len(starts)))
    detached = energy if isinstance(energy, torch.nn.Module) else _as_tensor_function(energy)
    function = batch_function(detached, _KEY, starts, _NOT_TORCH)
    check_batch(function, _KEY, starts, scalar=True, slope=False, hint=_NOT_TORCH)

    def values(x: Array) -> tuple[Array, Array]:
        with torch.no_grad():
            return function(as_rows(x)).reshape(-1).numpy(), np.zeros_like(x)

    return Potential(PythonField(values, len(starts)), has_gradient=False)


def _as_tensor_function(energy: Any) -> BatchFunction:
    return lambda x: torch.as_tensor(energy(x.detach()))


def _writes_in_place(gradient: Any) -> bool:
    """gradient(x, out) rather than gradient(x)."""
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
    """Uncompiled, since compiled code does not notice an index past the end."""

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
                except (ArithmeticError, ValueError):  # What `math` raises in place of inf and NaN.
                    values[column] = np.nan
        return values, slopes

    return PythonField(evaluate, dimension)


def _jitted(function: Any) -> Any:
    return function if is_jitted(function) else numba.njit(error_model="numpy")(function)


def _numba_writer(gradient: Any) -> Any:
    """Any form of gradient as a compiled write(x, out)."""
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
        except Exception:  # Cannot cross the kernel's frames; the move is rejected and counted.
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
