"""Reading run folders from outside: how far one has come, and what several say together."""

import json
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import chi2

from parallel_ais.errors import RunFolderError
from parallel_ais.store import storage
from parallel_ais.store.folder import CHECKPOINT, ERROR, RESULT, STATUS, RunFolder
from parallel_ais.store.lock import is_locked


def read_status(folder: RunFolder) -> dict[str, Any]:
    """`state` is running, finished, failed, stopped or killed."""
    folder.read_definition()
    found = {n: storage.read_json(folder / n) for n in (STATUS, RESULT) if (folder / n).exists()}
    progress = found.get(STATUS)
    if is_locked(folder.path):
        state = "running"
    elif RESULT in found:
        state = "finished"
    elif (folder / ERROR).exists():
        state = "failed"
    else:
        state = "stopped" if progress and progress["stopped_by"] else "killed"
    try:
        age = time.time() - (folder / CHECKPOINT).stat().st_mtime
    except OSError:
        age = None
    return {
        "state": state,
        "progress": progress,
        "result": found.get(RESULT),
        "checkpoint_age": age,
    }


def _flatten(tree: dict[str, Any], prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for name, value in tree.items():
        if isinstance(value, dict):
            flat |= _flatten(value, f"{prefix}{name}.")
        else:
            flat[prefix + name] = json.dumps(value)
    return flat


def _combine(runs: list[tuple[Path, dict[str, Any]]]) -> dict[str, Any]:
    """Equal weights: weighting by noisy error bars would favour runs that came out low."""
    trusted = [result for _, result in runs if result["trusted"]]
    warnings = [f"{path} is not trusted, and is left out." for path, r in runs if not r["trusted"]]
    if len({result["seed"] for result in trusted}) < len(trusted):
        raise RunFolderError(
            f"Two of {', '.join(str(path) for path, _ in runs)} have one seed, so they are not "
            "independent. Leave one out."
        )
    pooled, count = {}, len(trusted)
    for name in trusted[0]["quantities"] if trusted else ():
        values, errors = np.array([[r[name]["value"], r[name]["stderr"]] for r in trusted]).T
        stderr = np.linalg.norm(errors) / count
        if count > 1:
            stderr = max(stderr, values.std(ddof=1) / np.sqrt(count))
            centre = np.average(values, weights=errors**-2)
            if chi2.sf(np.sum(((values - centre) / errors) ** 2), count - 1) < 1e-3:
                warnings.append(
                    f"The runs beside {runs[0][0]} disagree on {name} beyond their errors."
                )
        pooled[name] = {"value": float(values.mean()), "stderr": float(stderr)}
    return {"runs": count, "estimates": pooled, "warnings": warnings}


def pool(paths: Sequence[Path]) -> list[dict[str, Any]]:
    """A row per group of runs that differ only in seed and length, labelled by what else does."""
    groups: dict[tuple[tuple[str, str], ...], list[tuple[Path, dict[str, Any]]]] = {}
    for path in paths:
        folder = RunFolder(path)
        keys = _flatten(folder.read_definition())
        if not (folder / RESULT).exists():
            raise RunFolderError(f"The run in {path} has not finished. Resume it or leave it out.")
        same = (
            item
            for item in keys.items()
            if not item[0].startswith(("run.", "estimate.")) or item[0] == "run.preset"
        )
        groups.setdefault(tuple(sorted(same)), []).append(
            (path, storage.read_json(folder / RESULT))
        )
    shared = set.intersection(*map(set, groups))
    return [
        {
            "label": " ".join(f"{k}={v}" for k, v in keys if (k, v) not in shared)
            or runs[0][1]["problem"]
        }
        | _combine(runs)
        for keys, runs in groups.items()
    ]
