"""Stores small runs of a release, so that the tests can hold later releases to them.

    PYTHONPATH=RELEASE python scripts/freeze_release.py tests/fixtures/format-2

Each problem file in that folder's `inputs` gives an archive, with a run folder for each phase.
With `--only-begun` after the folder, it has just one, which stopped at its first checkpoint.
Run this once for a release, and never again: an archive that exists is left alone.
"""

import contextlib
import json
import shutil
import signal
import sys
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import parallel_ais

PHASES = ("warm-up", "training", "equilibration", "estimate")
_ITERATIONS_INTO_A_PHASE = 2
"""Beyond the first. By then an estimate has shots under way."""


class StopIn:
    def __init__(self, phase: str) -> None:
        self.phase = phase

    def message(self, text: str) -> None:
        pass

    def update(self, status: dict[str, Any]) -> None:
        if status["phase"] == self.phase and status["stopped_by"] is None:
            signal.raise_signal(signal.SIGUSR1)


def _resume(folder: Path, wall_time: float | str, listener: StopIn | None = None) -> None:
    with contextlib.suppress(parallel_ais.RunStopped):
        parallel_ais.resume(folder, settings={"run.wall_time": wall_time}, listener=listener)


def _begin(problem: Path, folder: Path) -> Path:
    with contextlib.suppress(parallel_ais.RunStopped):
        parallel_ais.run(problem, folder, settings={"run.wall_time": 1e-3})
    return folder


def _record_q(problem: Path, work: Path, points: Any) -> None:
    """Beside the folders goes `q.json`: some points, and what each folder's q is there."""
    values = {each.name: parallel_ais.load(each).q(points).tolist() for each in work.iterdir()}
    for definition in work.glob("*/run.json"):
        definition.write_text(definition.read_text().replace(str(problem.parent), "INPUTS"))
    (work / "q.json").write_text(json.dumps({"points": points.tolist(), **values}))


def freeze_begun(problem: Path, work: Path) -> None:
    begun = parallel_ais.load(_begin(problem, work / "begun")).problem
    _record_q(problem, work, np.linspace(begun.a.start, begun.b.start, 16))


def freeze(problem: Path, work: Path) -> None:
    live = _begin(problem, work / "finished")
    for phase in PHASES:
        _resume(live, "none", StopIn(phase))
        for _ in range(_ITERATIONS_INTO_A_PHASE):
            _resume(live, 1e-3)
        assert json.loads((live / "status.json").read_text())["phase"] == phase
        shutil.copytree(live, work / phase, ignore=shutil.ignore_patterns("*.previous.npz"))
    _resume(live, "none")
    (live / "checkpoint.previous.npz").unlink()
    samples = parallel_ais.load(live).samples
    _record_q(problem, work, samples["x"][np.argsort(samples["q"])[:: len(samples["q"]) // 16]])


def main(folder: Path, store: Callable[[Path, Path], None]) -> None:
    for problem in sorted((folder / "inputs").absolute().glob("*.toml")):
        if not (archive := folder / f"{problem.stem}.tar.xz").exists():
            with tempfile.TemporaryDirectory() as work:
                store(problem, Path(work))
                with tarfile.open(archive, "w:xz") as file:
                    file.add(work, ".")
            print(f"{archive}: {archive.stat().st_size // 1024} kB of {parallel_ais.__version__}")


if __name__ == "__main__":
    main(Path(sys.argv[1]), freeze_begun if "--only-begun" in sys.argv else freeze)
