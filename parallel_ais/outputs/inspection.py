"""This module reads a run folder from outside, to tell how far its run has come."""

import time
from pathlib import Path
from typing import Any

from parallel_ais.definition.several import BY_STATE
from parallel_ais.store import storage
from parallel_ais.store.folder import CHECKPOINT, ERROR, RESULT, STATUS, RunFolder
from parallel_ais.store.lock import is_locked
from parallel_ais.store.verdict import with_validation


def error_file(folder: RunFolder) -> Path | None:
    """Find error.txt. With several states, it is in the folder of the state whose run failed."""
    return next(iter([*folder.path.glob(ERROR), *folder.path.glob(f"{BY_STATE}/*/{ERROR}")]), None)


def read_status(folder: RunFolder) -> dict[str, Any]:
    """`state` is running, finished, failed, stopped or killed."""
    folder.require_a_run()
    found = {n: storage.read_json(folder / n) for n in (STATUS, RESULT) if (folder / n).exists()}
    progress = found.get(STATUS)
    if is_locked(folder.path):
        state = "running"
    elif RESULT in found:
        state = "finished"
    elif error_file(folder):
        state = "failed"
    else:
        state = "stopped" if progress and progress["stopped_by"] else "killed"
    try:
        checkpoints = [
            *folder.path.glob(CHECKPOINT),
            *folder.path.glob(f"{BY_STATE}/*/{CHECKPOINT}"),
        ]
        age = time.time() - max(path.stat().st_mtime for path in checkpoints)
    except (OSError, ValueError):
        age = None
    return {
        "state": state,
        "progress": progress,
        "result": with_validation(found[RESULT], folder) if RESULT in found else None,
        "checkpoint_age": age,
    }
