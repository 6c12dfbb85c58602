"""This module writes and reads paths.npz, which holds the transition paths end to end."""

import numpy as np

from parallel_ais.estimation.transition_paths import TransitionPath
from parallel_ais.problems.problem import Problem
from parallel_ais.store import storage
from parallel_ais.store.folder import PATHS, RunFolder


def write_paths(folder: RunFolder, problem: Problem, paths: list[TransitionPath]) -> None:
    if not paths:
        (folder / PATHS).unlink(missing_ok=True)
        return
    arrays = {
        "x": np.concatenate([path.x for path in paths]),
        "time": np.concatenate([path.time for path in paths]),
        "q": np.concatenate([path.q for path in paths]),
        "frames": np.array([len(path.time) for path in paths]),
        "weight": np.array([path.weight for path in paths]),
        "ends": np.array([path.ends for path in paths]),
        "route": np.array([path.route for path in paths]),
        "group": np.array([path.group for path in paths]),
        "borderline": np.array([path.borderline for path in paths]),
        "exit": np.array([path.exit for path in paths]),
        "coordinates": np.array(problem.coordinates),
    }
    storage.write_arrays(folder / PATHS, arrays)


def read_paths(folder: RunFolder) -> list[TransitionPath]:
    """The list is empty if the run fired no shots."""
    if not (folder / PATHS).exists():
        return []
    arrays = storage.read_arrays(folder / PATHS)
    parts = (
        np.split(arrays[name], np.cumsum(arrays["frames"])[:-1]) for name in ("x", "time", "q")
    )
    labels = (
        arrays["weight"].tolist(),
        map(tuple, arrays["ends"].tolist()),
        arrays["route"].tolist(),
        arrays.get("group", np.full(len(arrays["route"]), -1)).tolist(),
        arrays.get("borderline", np.zeros(len(arrays["route"]), dtype=bool)).tolist(),
        arrays.get("exit", np.full(len(arrays["route"]), -1)).tolist(),
    )
    return [TransitionPath(*row) for row in zip(*parts, *labels, strict=True)]
