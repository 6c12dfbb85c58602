"""Transition paths as trajectories for VMD, OVITO, PyMOL and ASE."""

from collections import Counter
from pathlib import Path

import numpy as np

from parallel_ais.estimation.transition_paths import TransitionPath, representatives
from parallel_ais.outputs.finished import Run
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.problem import Problem
from parallel_ais.store import storage
from parallel_ais.store.paths import read_paths

_PATHS_EXPORTED = 10
"""To look at. paths.npz has all."""


def _as_xyz(problem: Problem, path: TransitionPath) -> bytes:
    """Extended XYZ. Coordinates that are no particles go three to a dummy atom."""
    axes = problem.display.get("space", 3)
    x = np.pad(path.x, ((0, 0), (0, -problem.dimension % axes))).reshape(len(path.x), -1, axes)
    header = "Properties=species:S:1:pos:R:3"
    if (box := problem.space.box) is not None and box[:axes].all():
        x %= box[:axes]
        cell = np.diag(np.pad(box[:axes], (0, 3 - axes), constant_values=1.0))
        header = f'Lattice="{" ".join(f"{side:.8g}" for side in cell.ravel())}" {header}'
    lines = []
    for frame, time, q in zip(
        np.pad(x, ((0, 0), (0, 0), (0, 3 - axes))), path.time, path.q, strict=True
    ):
        lines += [str(len(frame)), f"{header} Time={time:.8g} q={q:.6g}"]
        lines += [f"X {a:.8g} {b:.8g} {c:.8g}" for a, b, c in frame]
    return ("\n".join(lines) + "\n").encode()


def export_paths(run: Run, folder: Path) -> list[Path]:
    """A few typical ones of each route: XYZ, or for a molecule PDB and DCD."""
    written, numbers = [], Counter[int]()
    for stale in [*folder.glob("route-*-path-*.*"), *folder.glob("step-path-*.*")]:
        stale.unlink()
    for path in representatives(read_paths(run.folder), _PATHS_EXPORTED):
        numbers[path.route] += 1
        kind = f"route-{path.route + 1}" if path.route >= 0 else "step"
        stem = folder / f"{kind}-path-{numbers[path.route]}"
        if isinstance(run.problem, Molecule):
            from parallel_ais.outputs.molecule_files import write_frames

            written += write_frames(stem, run.problem.topology, path.x, run.problem.invariant)
        else:
            written.append(stem.with_suffix(".xyz"))
            storage.write_bytes(written[-1], _as_xyz(run.problem, path))
    return written
