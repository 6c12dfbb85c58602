"""Small jobs in real processes, for the tests of MPI and of cluster life."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from parallel_ais.outputs.progress import Silent

ROOT = Path(__file__).parent.parent
PROGRAM = [sys.executable, "-m", "parallel_ais"]
TINY = {
    "windows.count": 4,
    "sampling.walkers": 32,
    "sampling.block_size": 16,
    "sampling.heat": 2,
    "network.hidden": [6, 6],
    "training.iterations": 12,
    "training.rounds": 2,
    "estimate.max_steps": 1e5,
}
ENVIRONMENT = {
    **os.environ,
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
}


def on_ranks(count):
    return (
        [shutil.which("mpiexec", path=ENVIRONMENT["PATH"]), "-n", str(count)] if count > 1 else []
    )


def flags(settings):
    return [
        "--set",
        *(f"{key}={str(value).replace('True', 'true')}" for key, value in settings.items()),
    ]


def call(command, timeout=240, **environment):
    return subprocess.run(
        [str(part) for part in command], capture_output=True, text=True, timeout=timeout,
        env=ENVIRONMENT | environment, cwd=ROOT, stdin=subprocess.DEVNULL,
    )  # fmt: skip


def start(command):
    return subprocess.Popen(
        [str(part) for part in command], stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
        text=True, env=ENVIRONMENT, cwd=ROOT, stdin=subprocess.DEVNULL, start_new_session=True,
    )  # fmt: skip


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


def descendants(pid):
    """The processes that a job started, so that a test signals only its own."""
    children = [int(word) for word in call(["pgrep", "-P", pid]).stdout.split()]
    return children + [found for child in children for found in descendants(child)]


def ranks_of(job):
    """The Python processes of a job: its ranks."""

    def is_python(pid):
        return "python" in call(["ps", "-o", "comm=", "-p", pid]).stdout

    return [pid for pid in [job.pid, *descendants(job.pid)] if is_python(pid)]


class Stopping(Silent):
    """Sends this process a signal once the status meets a condition."""

    def __init__(self, is_due):
        self.is_due = is_due

    def update(self, status):
        if self.is_due(status):
            signal.raise_signal(signal.SIGUSR1)


def assert_same_run(first, second):
    for name in ("result.json", "history.csv"):
        assert (first / name).read_text() == (second / name).read_text(), name
    for name in ("model.npz", "samples.npz"):
        with np.load(first / name) as one, np.load(second / name) as other:
            assert one.files == other.files
            for key in one.files:
                assert one[key].tobytes() == other[key].tobytes(), key
