"""Transition paths as trajectories for VMD, OVITO, PyMOL and ASE."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from parallel_ais.estimation.transition_paths import TransitionPath, representatives
from parallel_ais.outputs.finished import Run
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.problem import Problem
from parallel_ais.store import storage
from parallel_ais.store.folder import RESULT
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


def _write(problem: Problem, path: TransitionPath, stem: Path) -> list[Path]:
    if isinstance(problem, Molecule):
        from parallel_ais.outputs.molecule_files import write_frames

        return write_frames(stem, problem.topology, path.x, problem.invariant)
    storage.write_bytes(stem.with_suffix(".xyz"), _as_xyz(problem, path))
    return [stem.with_suffix(".xyz")]


def _of_exits(run: Run, paths: list[TransitionPath]) -> Iterator[tuple[str, TransitionPath]]:
    """A typical path of each. An exit too rare to have been filmed still has its three frames."""
    exits = run.result.get("exits", ()) if (run.folder / RESULT).exists() else ()
    for place, way in enumerate(exits):
        if own := sorted((p for p in paths if p.exit == place), key=lambda path: path.duration):
            yield f"exit-{place + 1}-path", own[len(own) // 2]
        else:
            x = np.array([way[name] for name in ("start", "transition_state", "end")])
            yield f"exit-{place + 1}-frames", TransitionPath(x, np.zeros(3), run.q(x), 0.0, (0, 1))


def export_paths(run: Run, folder: Path) -> list[Path]:
    """A few typical ones of each route, and one of each exit: XYZ, or a molecule's PDB and DCD."""
    written, numbers, paths = [], Counter[int](), read_paths(run.folder)
    for pattern in ("route-*-path-*.*", "step-path-*.*", "exit-*-path.*", "exit-*-frames.*"):
        for stale in folder.glob(pattern):
            stale.unlink()
    for path in representatives(paths, _PATHS_EXPORTED):
        numbers[path.route] += 1
        kind = f"route-{path.route + 1}" if path.route >= 0 else "step"
        written += _write(run.problem, path, folder / f"{kind}-path-{numbers[path.route]}")
    for stem, path in _of_exits(run, paths):
        written += _write(run.problem, path, folder / stem)
    return written
