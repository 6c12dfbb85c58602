"""A user's function of a batch of configurations serves here as `Forces`."""

import contextlib
import inspect
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.forces.isolation import on_its_own

KEY = "molecule.forces"


def _is_a_torch_model(function: Any) -> bool:
    return "torch" in sys.modules and isinstance(function, sys.modules["torch"].nn.Module)


def _as_array(values: Any) -> Array:
    """Return a copy, since the function may write into the same memory at its next call."""
    if hasattr(values, "detach"):
        values = values.detach().cpu().double().numpy()
    return np.array(values, np.float64)


class FunctionForces:
    def __init__(self, function: Any, offered: Mapping[str, Array]) -> None:
        """Of what is `offered`, the function gets whatever it has an argument for."""
        self._function, self._is_a_model, names = function, _is_a_torch_model(function), set[str]()
        if not callable(function) or inspect.isclass(function):
            raise InputError(f"{KEY} must be a function of (positions, cells), or a torch model.")
        with contextlib.suppress(TypeError, ValueError):  # compiled code may have no signature
            names = set(
                inspect.signature(function.forward if self._is_a_model else function).parameters
            )
        self._extras = {name: values for name, values in offered.items() if name in names}

    def _handed(self, values: Array | None) -> Any:
        """Return a copy. A torch model gets a tensor, on its own device and in its precision."""
        if values is None or not self._is_a_model:
            return None if values is None else values.copy()
        tensor = sys.modules["torch"].tensor(values)
        for own in (*self._function.parameters(), *self._function.buffers()):
            if own.is_floating_point():
                return tensor.to(own if tensor.is_floating_point() else own.device)
        return tensor

    def __call__(self, positions: Array, cells: Array | None) -> tuple[Array, Array]:
        extras = {name: self._handed(values) for name, values in self._extras.items()}
        with on_its_own():
            found = self._function(self._handed(positions), self._handed(cells), **extras)
        if not (isinstance(found, tuple | list) and len(found) == 2):
            raise InputError(
                f"{KEY} returned a {type(found).__name__}. Return (energies, forces), or "
                "(None, forces) if there are no energies."
            )
        count, forces = len(positions), _as_array(found[1])
        energies = np.full(count, np.nan) if found[0] is None else _as_array(found[0]).ravel()
        if (energies.shape, forces.shape) != ((count,), positions.shape):
            raise InputError(
                f"For positions of shape {positions.shape}, {KEY} returned {energies.size} "
                f"energies and forces of shape {forces.shape}. Return an energy for each "
                "configuration, and forces in the shape of the positions."
            )
        if found[0] is not None:
            forces[~np.isfinite(energies)] = np.nan
        return energies, forces
