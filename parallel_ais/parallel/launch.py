"""The environment says how this process was started. Nothing here imports MPI."""

import contextlib
import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from parallel_ais.errors import LaunchError

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "OPENMM_CPU_THREADS",
)


class _Launcher(NamedTuple):
    """A launcher sets these variables. Some tell only how many tasks are on this node."""

    rank: str
    size: str = ""
    size_on_node: str = ""


_OPEN_MPI = _Launcher("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE")
_SRUN = _Launcher("SLURM_PROCID", "SLURM_STEP_NUM_TASKS")
# srun comes late: other launchers use it to start one daemon a node, and ranks inherit its counts.
_LAUNCHERS = (
    _OPEN_MPI,
    _Launcher("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),  # MVAPICH2's mpirun_rsh
    _Launcher("PMI_RANK", "PMI_SIZE", "PMI_LOCAL_SIZE"),  # Hydra, Intel MPI, srun --mpi=pmi2, Flux
    _Launcher("PMI_ID", size_on_node="MPI_LOCALNRANKS"),  # Hydra with PMI_PORT
    _Launcher("PALS_RANKID", size_on_node="PALS_LOCAL_SIZE"),  # Cray PALS
    _Launcher("ALPS_APP_PE"),  # Cray's aprun
    _SRUN,
    _Launcher("PMIX_RANK"),
)


_RANKS_ON_NODE = (
    "OMPI_COMM_WORLD_LOCAL_RANK",
    "MV2_COMM_WORLD_LOCAL_RANK",
    "MPI_LOCALRANKID",
    "PALS_LOCAL_RANKID",
    "FLUX_TASK_LOCAL_ID",
    "SLURM_LOCALID",
)
"""These variables give the rank on the node. SLURM's is last, as other launchers pass it on."""
_JOINING = ("PMI_", "PMIX_", "OMPI_COMM_WORLD_", "OMPI_MCA_ess", "OMPI_MCA_orte", "MPI_LOCAL")
"""An MPI program joins the job that it was started in by variables that begin like this."""
_hidden: dict[str, str] = {}


@contextlib.contextmanager
def hidden_from_children() -> Iterator[None]:
    """Hide the launcher's variables, so that an MPI program that a calculator starts is a job of
    its own and does not wait for ours. MPI must have been initialised already."""
    names = [name for name in os.environ if name.startswith(_JOINING)]
    _hidden.update({name: os.environ.pop(name) for name in names})
    try:
        yield
    finally:
        os.environ.update({name: _hidden.pop(name) for name in names})


def _number(variable: str) -> int | None:
    text = os.environ.get(variable) or _hidden.get(variable, "")
    return int(text) if text.isdecimal() else None


def _of_launchers(environment: Mapping[str, str]) -> dict[str, str]:
    named = {variable for launcher in _LAUNCHERS for variable in launcher}
    return {n: text for n, text in environment.items() if n in named or n.startswith(_JOINING)}


def _is_typed_into_sruns_shell() -> bool:
    """In `srun -n 4 --pty bash` the shell is task 0 of 4, and its commands inherit that, though no
    other task runs them. Unlike a script that wraps a real task, such a shell has a terminal and
    gives each command a process group of its own. A launcher in between would change a variable."""
    shell = _number("SLURM_TASK_PID")
    if "SLURM_PTY_PORT" not in os.environ or shell is None or shell == os.getpid():
        return False
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY | os.O_NONBLOCK))
        has_own_group = os.getpgrp() != os.getpgid(shell)
        entries = os.fsdecode(Path(f"/proc/{shell}/environ").read_bytes()).split("\0")
    except OSError:
        return False
    inherited = dict(entry.partition("=")[::2] for entry in entries if entry)
    return has_own_group and _of_launchers(inherited) == _of_launchers({**os.environ, **_hidden})


def _launcher() -> _Launcher | None:
    if _is_typed_into_sruns_shell():
        return None
    for launcher in _LAUNCHERS:
        # A batch script has SLURM_PROCID and SLURM_NTASKS too, so those prove nothing.
        signs = [launcher.size] if launcher is _SRUN else [launcher.size, launcher.rank]
        if any(_number(variable) is not None for variable in signs):
            return launcher
    return None


def launched_size() -> int | None:
    """Return how many tasks the launcher started, or None if there is none or it does not tell."""
    launcher = _launcher()
    return _number(launcher.size) if launcher else None


def needs_mpi() -> bool:
    return _launcher() is not None and launched_size() != 1


def launched_rank() -> int:
    launcher = _launcher()
    return (_number(launcher.rank) or 0) if launcher and needs_mpi() else 0


def rank_on_node() -> int:
    """Return the rank on this node, or failing that in the job, since nodes get runs of ranks."""
    told = [_number(variable) for variable in _RANKS_ON_NODE] if needs_mpi() else []
    return next((rank for rank in told if rank is not None), launched_rank())


def refuse_a_lone_task(library: str) -> None:
    """Raise if the launcher started others with this process, though MPI takes it to be alone."""
    launcher, size, rank = _launcher(), launched_size(), launched_rank()
    known_to_all = size or (launcher and _number(launcher.size_on_node)) or 1
    if known_to_all == 1 and rank == 0:
        return
    error = LaunchError(
        f"The launcher started {size or 'several'} tasks, but MPI ({library}) sees each as a job "
        "of its own. Use the mpiexec of that library, or `srun --mpi=pmi2` for MPICH and "
        "`srun --mpi=pmix` for Open MPI."
    )
    if known_to_all == 1 and rank == 1:  # Task 0 reports errors, but cannot know of this one.
        print(f"error: {error}", file=sys.stderr, flush=True)
    raise error


def cancellation_notice() -> str | None:
    """Return a warning for the user if cancelling this job would leave no time to save."""
    if _launcher() is not _OPEN_MPI or "SLURM_JOB_ID" not in os.environ:
        return None
    return (
        "Open MPI's mpiexec kills its ranks within a second of `scancel` or the time limit, so the "
        "work since the last checkpoint (see run.checkpoint_every) would be lost. To lose none, "
        "set run.wall_time, or launch with `srun --mpi=pmix`."
    )


def usable_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))
