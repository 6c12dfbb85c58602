"""Make a user's torch function or module take float64, try it out, and use it as a potential."""

import functools
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.lazy_torch import Tensor, torch
from parallel_ais.compiler.backends.torch_backend import BatchFunction, as_rows, torch_field
from parallel_ais.compiler.field import PythonField
from parallel_ais.errors import InputError
from parallel_ais.problems.problem import Potential
from parallel_ais.readers.torch_models import in_each_precision

_KEY = "system.potential"
_NOT_TORCH = ' For a NumPy function of one point, set system.backend = "python".'


def _in_double(model: Any, dtype: "torch.dtype", x: Tensor) -> Tensor:
    value = model(x.to(dtype))
    if not isinstance(value, torch.Tensor):
        pick = " Wrap it in a function that picks one." if isinstance(value, tuple | dict) else ""
        raise TypeError(f"it returned a {type(value).__name__}.{pick}".rstrip("."))
    return value.to(x.dtype)


def batch_function(function: Any, key: str, starts: Array, hint: str = "") -> BatchFunction:
    """Wrap a torch function of shape (n, d) to take and give float64, whatever it computes in."""
    failures = []
    for model, dtype in in_each_precision(function):
        converted = functools.partial(_in_double, model, dtype)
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
    try:
        with torch.enable_grad():
            value = function(points)
        alone = function(points[:1]).detach().reshape(-1)
    except Exception as error:
        raise InputError(
            f"{key} must take any number of points, but for {count} or for 1 it raised "
            f"{type(error).__name__}: {error}.{hint}"
        ) from error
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
    together = value[0].detach().reshape(-1)
    scale = float(value.detach().abs().nan_to_num(0, 0, 0).max())
    if not torch.allclose(alone, together, rtol=0, atol=1e-4 * scale, equal_nan=True):
        raise InputError(f"{key} is random, or its result for one point depends on the others.")
    return value.numel() // count


def torch_potential(energy: Any, with_gradient: bool, starts: Array) -> Potential:
    if with_gradient:
        function = batch_function(energy, _KEY, starts, _NOT_TORCH)
        check_batch(function, _KEY, starts, scalar=True, slope=True, hint=_NOT_TORCH)
        return Potential(torch_field(function, len(starts)))
    is_model = isinstance(energy, torch.nn.Module | torch.export.ExportedProgram)
    detached = energy if is_model else _as_tensor_function(energy)
    function = batch_function(detached, _KEY, starts, _NOT_TORCH)
    check_batch(function, _KEY, starts, scalar=True, slope=False, hint=_NOT_TORCH)

    def values(x: Array) -> tuple[Array, Array]:
        with torch.no_grad():
            return function(as_rows(x)).reshape(-1).numpy(), np.zeros_like(x)

    return Potential(PythonField(values, len(starts)), has_gradient=False)


def _as_tensor_function(energy: Any) -> BatchFunction:
    return lambda x: torch.as_tensor(energy(x.detach()))
