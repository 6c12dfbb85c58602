"""This module writes transition paths as trajectories for VMD, OVITO, PyMOL and ASE."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation.transition_paths import TransitionPath, representatives
from parallel_ais.outputs.finished import Run
from parallel_ais.outputs.tables import measured, write_table
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.problem import Problem
from parallel_ais.readers.doubts import warn
from parallel_ais.store import storage
from parallel_ais.store.folder import RESULT
from parallel_ais.store.paths import read_paths


def _as_xyz(problem: Problem, path: TransitionPath) -> bytes:
    """Return extended XYZ. Coordinates that belong to no particles go three to a dummy atom."""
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


def with_frames(run: Run, path: TransitionPath, count: int | None) -> tuple[TransitionPath, Array]:
    """Return the path with `count` frames, and which are interpolated. Its ends are kept."""
    stored = len(path.time)
    if count is None or not path.duration:
        return path, np.zeros(stored, bool)
    if count <= stored:
        nearest = np.abs(path.time - np.linspace(0, path.duration, count)[:, None]).argmin(1)
        # Each is taken once, so where frames are sparse in time, their neighbours stand in.
        skipped = np.maximum.accumulate(nearest - np.arange(count))
        places = np.minimum(skipped, stored - count) + np.arange(count, dtype=float)
    else:
        gaps, parts = np.diff(path.time), np.ones(stored - 1, int)
        for _ in range(count - stored):
            parts[np.argmax(gaps / parts)] += 1
        steps = [number + np.arange(part) / part for number, part in enumerate(parts)]
        places = np.append(np.concatenate(steps), stored - 1)
    before, space = places.astype(int), run.problem.space
    way = space.displacement(path.x[before], path.x[np.minimum(before + 1, stored - 1)])
    x = space.fold((path.x[before] + (places - before)[:, None] * way).T).T
    time = np.interp(places, np.arange(stored), path.time)
    return replace(path, x=x, time=time, q=run.q(x)), places > before


def _write(run: Run, path: TransitionPath, stem: Path, frames: int | None) -> list[Path]:
    problem, (path, interpolated) = run.problem, with_frames(run, path, frames)
    if interpolated.any():
        warn(
            f"Some paths are stored with fewer than {frames} frames. The others lie on straight "
            "lines between those, and each path's CSV file marks them as interpolated."
        )
    columns = [("time", path.time), *measured(run, path.x).items(), ("q", path.q)]
    table = write_table(stem.with_suffix(".csv"), [*columns, ("interpolated", interpolated)])
    if isinstance(problem, Molecule):
        from parallel_ais.outputs.molecule_files import write_frames, write_timed_frames

        untimed = write_frames(stem, problem.topology, path.x, problem.invariant)
        return [*untimed, *write_timed_frames(stem, problem, path), table]
    storage.write_bytes(stem.with_suffix(".xyz"), _as_xyz(problem, path))
    return [stem.with_suffix(".xyz"), table]


def _of_exits(run: Run, paths: list[TransitionPath]) -> Iterator[tuple[str, TransitionPath]]:
    """Yield a typical path of each exit, or three frames if it was too rare to be recorded."""
    exits = run.result.get("exits", ()) if (run.folder / RESULT).exists() else ()
    for place, way in enumerate(exits):
        if own := sorted((p for p in paths if p.exit == place), key=lambda path: path.duration):
            yield f"exit-{place + 1}-path", own[len(own) // 2]
        else:
            x = np.array([way[name] for name in ("start", "transition_state", "end")])
            yield f"exit-{place + 1}-frames", TransitionPath(x, np.zeros(3), run.q(x), 0.0, (0, 1))


def export_paths(run: Run, folder: Path, count: int, frames: int | None) -> list[Path]:
    """Write about `count` typical paths, with one of each route and exit. paths.npz has all."""
    written, numbers, paths = [], Counter[int](), read_paths(run.folder)
    for pattern in ("route-*-path-*.*", "step-path-*.*", "exit-*-path.*", "exit-*-frames.*"):
        for stale in folder.glob(pattern):
            stale.unlink()
    for path in representatives(paths, count):
        numbers[path.route] += 1
        kind = f"route-{path.route + 1}" if path.route >= 0 else "step"
        written += _write(run, path, folder / f"{kind}-path-{numbers[path.route]}", frames)
    for stem, path in _of_exits(run, paths):
        written += _write(run, path, folder / stem, frames)
    return written
