"""Make scripted, traced, exported and compiled torch models behave as plain functions do."""

from __future__ import annotations

import copy
import functools
import itertools
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from parallel_ais.compiler.backends.lazy_torch import Tensor, torch
from parallel_ais.errors import InputError

SAVED_MODEL_SUFFIXES = (".pt", ".pt2", ".pth", ".ptc", ".jit")
_LARGEST_GROUP = 128  # This is a block of walkers. A larger group would be mostly padding.
_SERIAL = itertools.count()


def load_model(path: Path) -> Any:
    """Load what torch.jit.save or torch.export.save wrote. The content tells which."""
    if not path.is_file():
        raise InputError(f"The model file {path} does not exist.")
    try:
        with zipfile.ZipFile(path) as archive:
            names = {name.rpartition("/")[2] for name in archive.namelist()}
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # torch warns of deprecation, and of read-only buffers.
            if names & {"archive_format", "serialized_exported_program.json"}:
                return torch.export.load(file)
            if "constants.pkl" in names:
                return torch.jit.load(file, map_location="cpu")
    except zipfile.BadZipFile:
        pass
    except Exception as error:  # torch's loaders raise every kind.
        raise InputError(f"torch cannot load {path}: {type(error).__name__}: {error}") from error
    raise InputError(
        f"{path} is not a model from torch.jit.save or torch.export.save. If it holds weights "
        'from torch.save, load them into their model in a Python file, and name "file.py:model".'
    )


def in_each_precision(model: Any) -> Iterator[tuple[Callable[[Tensor], Any], torch.dtype]]:
    """Yield ways to call a model, the most precise first. Fixed types need a later one."""
    if isinstance(model, torch.export.ExportedProgram):
        model = model.module()
    # Compiled code cannot be differentiated twice, and would be compiled anew for each batch size.
    model = getattr(model, "_orig_mod", model)
    if not isinstance(model, torch.nn.Module):
        function = getattr(model, "_torchdynamo_orig_callable", model)
        if isinstance(function, (torch.jit.ScriptFunction, torch.ScriptMethod)):
            function = _unoptimised(function)
        yield from ((function, torch.float64), (function, torch.float32))
        return
    size = _fixed_batch(model) if isinstance(model, torch.fx.GraphModule) else None
    yield _as_function(_frozen_copy(model).double(), size), torch.float64
    own = next((w.dtype for w in model.parameters() if w.is_floating_point()), torch.float32)
    yield _as_function(_frozen_copy(model), size), own
    yield _as_function(_frozen_copy(model).double(), size), torch.float32


def _frozen_copy(model: torch.nn.Module) -> torch.nn.Module:
    # Without no_grad, a scripted copy's weights are no leaves.
    with torch.no_grad(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        copied = copy.deepcopy(model).cpu()
    for weight in copied.parameters():
        weight.requires_grad_(False)
    try:
        return copied.eval()
    except NotImplementedError:  # An exported model keeps the mode that it was exported in.
        return copied


def _as_function(module: torch.nn.Module, size: int | None) -> Callable[[Tensor], Any]:
    if isinstance(module, torch.jit.ScriptModule):
        run, traceable = _unoptimised(module), functools.cache(lambda: _traceable(module))
        return lambda x: traceable()(x) if torch.jit.is_tracing() else run(x)
    return module if size is None else _in_groups(module, size)


def _unoptimised(scripted: Callable[[Tensor], Any]) -> Callable[[Tensor], Any]:
    """TorchScript rewrites itself after a few calls, so the bits would depend on the ranks."""

    def call(x: Tensor) -> Any:
        with torch.jit.optimized_execution(False):
            return scripted(x)

    return call


def _traceable(module: torch.jit.ScriptModule) -> Callable[[Tensor], Any]:
    """Make a scripted function for `export`, since a trace may call only modules that it owns."""
    graph = (
        torch.jit.freeze(module, optimize_numerics=False) if hasattr(module, "training") else module
    )
    body = graph.graph.copy()
    body.eraseInput(0)  # This input is the module itself, whose weights have become constants.
    name = f"__torch__.users_models.model_{next(_SERIAL)}"
    function: Callable[[Tensor], Any] = torch._C._create_function_from_graph(name, body)
    return function


def _fixed_batch(module: torch.fx.GraphModule) -> int | None:
    """Return the number of points that an exported model insists on, or cannot exceed."""
    inputs = [node.meta.get("val") for node in module.graph.nodes if node.op == "placeholder"]
    if len(inputs) != 1 or not isinstance(inputs[0], torch.Tensor) or inputs[0].dim() != 2:
        return None
    size = inputs[0].shape[0]
    if isinstance(size, int):
        return size
    for symbol, allowed in getattr(module, "range_constraints", {}).items():
        if str(symbol) == str(size) and (allowed.upper < 2**31 or allowed.lower > 2):
            return int(max(allowed.lower, min(allowed.upper, _LARGEST_GROUP)))
    return None


def _in_groups(module: torch.nn.Module, size: int) -> Callable[[Tensor], Tensor]:
    def call(x: Tensor) -> Tensor:
        if torch.jit.is_tracing():
            raise InputError(
                f"A model that takes only {size} points at once cannot be exported again. Give "
                'torch.export.export the argument dynamic_shapes=({0: torch.export.Dim("n")},).'
            )
        padded = torch.cat([x, x[-1:].expand(-len(x) % size, -1)])
        values: Tensor = torch.vmap(module)(padded.reshape(-1, size, x.shape[1]))
        return values.flatten(0, 1)[: len(x)]

    return call
