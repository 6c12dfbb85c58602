"""This module exports models that need only torch, as TorchScript and by `torch.export`."""

import io
import os
import warnings
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from parallel_ais.compiler.backends.torch_backend import BatchFunction
from parallel_ais.errors import InputError
from parallel_ais.models.network import UsersNetwork
from parallel_ais.outputs.finished import Run
from parallel_ais.outputs.trajectories import export_paths
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.store import storage


class _Standalone(nn.Module):
    """This maps points (n, d) of any float type to values (n,) in float64, differentiably."""

    def __init__(self, run: Run, function: BatchFunction) -> None:
        super().__init__()
        network, self.function = run.objective.model.network, function
        self.module = network.module if isinstance(network, UsersNetwork) else None
        space = run.problem.space
        self.periodic = torch.tensor(space.periodic)
        self.lower = torch.tensor(np.where(space.periodic, space.lower, 0.0))
        self.period = torch.tensor(np.where(space.periodic, space.upper - space.lower, 1.0))

    def forward(self, points: Tensor) -> Tensor:
        # With `.double()`, torch.export would insist on the type of its example.
        x = points * torch.ones_like(self.period)
        turns = torch.floor((x - self.lower) / self.period).detach() * self.periodic
        return self.function(x - turns * self.period)


def _as_torchscript(module: nn.Module, example: Tensor) -> bytes:
    """Programs that use libtorch read this format. torch does not support it from Python 3.14."""
    content: bytes = torch.jit.trace(module, example, check_trace=False).save_to_buffer()
    return content


def _as_exported_program(module: nn.Module, example: Tensor) -> bytes:
    shapes = ({0: torch.export.Dim("points")},)
    program = torch.export.export(module, (example,), dynamic_shapes=shapes, strict=False)
    torch.export.save(program, buffer := io.BytesIO())
    return buffer.getvalue()


_FORMATS = {"pt": _as_torchscript, "pt2": _as_exported_program}


def export(
    run: Run,
    out: str | os.PathLike[str] | None = None,
    *,
    paths: int = 10,
    frames: int | None = None,
) -> list[Path]:
    """Write q, z, some paths and a molecule's PLUMED files, and return their paths.

    With several states, the run from each one gets a folder of its own.

    A model comes as .pt for `torch.jit.load` and as .pt2 for `torch.export.load`. If torch cannot
    make one of the two formats, a warning says why and the other is still written.

    Args:
        run: From `run`, `resume` or `load`.
        out: A folder, in place of the run's `export`.
        paths: About so many typical transition paths are written, and one of every route.
        frames: How many each path gets, evenly in time. By default it has all that are stored.
    """
    if paths < 1 or (frames is not None and frames < 2):
        raise InputError("Ask for at least 1 path, and at least 2 frames.")
    folder = run.folder / "export" if out is None else Path(out)
    if run.states:
        parts = ((each, folder / each.path.name) for each in run.states.values())
        return [file for part in parts for file in export(*part, paths=paths, frames=frames)]
    objective, written, failures = run.objective, [], []
    example = torch.tensor(np.linspace(run.problem.a.start, run.problem.b.start, 5))
    functions: dict[str, BatchFunction] = {
        objective.solution_name: objective.solution_in_torch,
        "z": objective.model,
    }
    for suffix, convert in _FORMATS.items():
        files = [folder / f"{name}.{suffix}" for name in functions]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # tracing warns of every constant that it freezes
                contents = [convert(_Standalone(run, each), example) for each in functions.values()]
        except Exception as error:  # a user's network may hold anything
            reason = f"{type(error).__name__}: {error}".splitlines()[0]
            failures.append(f"torch cannot make {' and '.join(p.name for p in files)} ({reason}).")
            for path in files:
                path.unlink(missing_ok=True)  # an earlier model must not pass for this one
            continue
        for path, content in zip(files, contents, strict=True):
            storage.write_bytes(path, content)
        written += files
    if not written:
        raise InputError(
            f"{' '.join(failures)} Write the network and features with torch operations alone, "
            "without branches on their input, or use `parallel-ais evaluate`."
        )
    for failure in failures:
        warnings.warn(f"{failure} The other format was written.", stacklevel=2)
    if isinstance(run.problem, Molecule):
        from parallel_ais.outputs.plumed import export_plumed

        written += export_plumed(run.problem, objective, folder)
    return written + export_paths(run, folder / "paths", paths, frames)
