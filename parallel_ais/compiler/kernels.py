"""numba kernels are written with these decorators, calls to fields and vectorisable functions."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends import elementary
from parallel_ais.compiler.backends.simd import F64, I32, I64, Value
from parallel_ais.compiler.cache.kernel_cache import KernelCache
from parallel_ais.compiler.wide_vectors import LINE, Pipeline

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "pipeline_class": Pipeline,
}


def helper(function: F) -> F:
    """Compile a function that only other compiled functions call."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def kernel(function: F, **options: Any) -> F:
    """Compile a function, and cache it outside the install folder."""
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    KernelCache(dispatcher)
    return cast(F, dispatcher)


def lean_kernel(function: F) -> F:
    """Compile a kernel that allocates nothing. numba then counts no references to the arrays that
    it passes to helpers, which takes longer than a step of a small system."""
    return kernel(function, _nrt=False)


@helper
def aligned_rows(rows: int, columns: int) -> Array:
    """Return an empty array of shape (rows, columns) that starts on a line of the cache."""
    padded = np.empty(rows * columns + LINE // 8)
    start = (LINE - np.int64(padded.ctypes.data) % LINE) // 8
    return padded[start : start + rows * columns].reshape(rows, columns)


def _call_field(_: Any, address: Any, x: Any, value: Any, gradient: Any) -> Any:
    """Evaluate a field at the columns of x. All arrays must be contiguous."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        arrays = [
            context.make_array(kind)(context, builder, arg)
            for kind, arg in zip(signature.args[1:], args[1:], strict=True)
        ]
        kind = ir.FunctionType(I32, [F64.as_pointer()] * 3 + [I64])
        function = builder.inttoptr(args[0], kind.as_pointer())
        return builder.call(function, [*(array.data for array in arrays), arrays[1].nitems])

    return types.int32(types.int64, x, value, gradient), emit


def _inlined(function: Callable[[Value], Value]) -> Callable[[float], float]:
    def typer(_: Any, x: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return function(Value(builder, args[0])).raw

        return types.float64(types.float64), emit

    return cast(Callable[[float], float], intrinsic(typer))


call_field: Callable[..., int] = intrinsic(_call_field)
exp, log = _inlined(elementary.exp), _inlined(elementary.log)
inverse_root, tanh = _inlined(elementary.inverse_root), _inlined(elementary.tanh)


def _reinterpreted(source: Any, target: Any) -> Callable[[Any], Any]:
    def typer(_: Any, x: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.bitcast(args[0], context.get_value_type(target))

        return target(source), emit

    return cast(Callable[[Any], Any], intrinsic(typer))


single_to_bits = _reinterpreted(types.float32, types.int32)
single_from_bits = _reinterpreted(types.int32, types.float32)
