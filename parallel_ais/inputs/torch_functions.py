"""A user's torch function or module: made to take float64, tried out, and used as a potential."""

import copy
from typing import Any

import numpy as np
import torch
from torch import Tensor

from parallel_ais.arrays import Array
from parallel_ais.compiler.field import PythonField
from parallel_ais.compiler.torch_backend import BatchFunction, as_rows, torch_field
from parallel_ais.errors import InputError
from parallel_ais.problems.problem import Potential

_KEY = "system.potential"
_NOT_TORCH = ' For a NumPy function of one point, set system.backend = "python".'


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


def torch_potential(energy: Any, with_gradient: bool, starts: Array) -> Potential:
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
