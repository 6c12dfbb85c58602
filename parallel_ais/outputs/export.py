"""Standalone TorchScript models, which need torch but not this package."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from parallel_ais.outputs.finished import Run
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.store import storage


class _Standalone(nn.Module):
    """From points of shape (n, d) and any float type to (n,) in float64, differentiably."""

    def __init__(self, run: Run, function: Callable[[Tensor], Tensor]) -> None:
        super().__init__()
        self.model, self.function = run.objective.model, function
        space = run.problem.space
        self.periodic = torch.tensor(space.periodic)
        self.lower = torch.tensor(np.where(space.periodic, space.lower, 0.0))
        self.period = torch.tensor(np.where(space.periodic, space.upper - space.lower, 1.0))

    def forward(self, points: Tensor) -> Tensor:
        x = points.double()
        turns = torch.floor((x - self.lower) / self.period).detach() * self.periodic
        return self.function(x - turns * self.period)


def export(run: Run, out: str | os.PathLike[str] | None = None) -> list[Path]:
    """Write q.pt and z.pt, and for a molecule PLUMED's files, to `out` or the run's `export`."""
    folder = run.folder / "export" if out is None else Path(out)
    objective, written = run.objective, []
    example = torch.tensor(np.linspace(run.problem.a.start, run.problem.b.start, 5))
    functions = {objective.solution_name: objective.solution_in_torch, "z": objective.model.forward}
    for name, function in functions.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # tracing warns of every constant that it freezes
            traced = torch.jit.trace(_Standalone(run, function), example, check_trace=False)
            written.append(folder / f"{name}.pt")
            storage.write_bytes(written[-1], traced.save_to_buffer())
    if isinstance(run.problem, Molecule):
        from parallel_ais.outputs.plumed import export_plumed

        written += export_plumed(run, run.problem.descriptors, folder)
    return written
