"""Standalone TorchScript models, which need torch but not this package."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from parallel_ais.runs import storage
from parallel_ais.runs.finished import Run


class _Standalone(nn.Module):
    """From points of shape (n, d) and any float type to (n,) in float64, differentiably."""

    def __init__(self, run: Run, function: Callable[[Tensor], Tensor]) -> None:
        super().__init__()
        self.model, self.function = run.objective.model, function
        domain = run.problem.domain
        self.periodic = torch.tensor(domain.periodic)
        self.lower = torch.tensor(np.where(domain.periodic, domain.lower, 0.0))
        self.period = torch.tensor(np.where(domain.periodic, domain.upper - domain.lower, 1.0))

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
    if "molecule" in run.problem.display:
        from parallel_ais.runs.plumed import export_plumed

        written += export_plumed(run, folder)
    return written
