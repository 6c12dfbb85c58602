"""On any number of ranks, a job runs one thread on each and reports a failure once."""

import contextlib
import ctypes
import os
import resource
import sys
import time
import traceback
from collections.abc import Iterator
from pathlib import Path

import scipy.linalg  # noqa: F401  (Its BLAS must be loaded before its threads can be limited.)
from threadpoolctl import threadpool_limits

from parallel_ais.compiler.backends.lazy_torch import torch_on_one_thread
from parallel_ais.errors import FolderMoved
from parallel_ais.parallel.launch import THREAD_VARIABLES
from parallel_ais.parallel.world import World, describe

_ABORT_SECONDS = 15
"""A failed rank waits this long for the one that reports, which is enough on a crowded node too."""


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Keep libraries to one thread. More would compete with other ranks, and reorder sums.

    Libraries that are loaded later, and programs that a calculator starts, go by the environment.
    A number that the user has set there is left alone."""
    unset = [name for name in THREAD_VARIABLES if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    try:
        with torch_on_one_thread(), threadpool_limits(1):
            yield
    finally:
        for name in unset:
            os.environ.pop(name, None)


@contextlib.contextmanager
def ending_all_ranks(world: World, report: Path) -> Iterator[None]:
    """An error that other ranks do not know of would leave them waiting, so it aborts the job.

    Of ranks that fail together, the one that gets to create the report is the one that speaks.
    """
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if getattr(error, "known_to_all_ranks", False):
            raise
        first = True
        try:
            if not isinstance(error, FolderMoved):
                with open(report, "x", encoding="utf-8", errors="backslashreplace") as file:
                    file.write(f"Rank {world.rank} of {world.size}:\n{traceback.format_exc()}")
        except FileExistsError:
            first = False
        except OSError:
            pass
        if world.size == 1:
            raise
        if not first:
            time.sleep(_ABORT_SECONDS)
        print(f"error: rank {world.rank}: {describe(error)}", file=sys.stderr)
        world.abort(getattr(error, "exit_status", 1))


def return_freed_memory() -> None:
    """Give freed memory back. glibc keeps it, yet takes fresh pages for any larger array."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(ctypes.c_size_t(0))


def peak_memory() -> int:
    """Return the most resident memory that this process has held, in bytes."""
    with contextlib.suppress(OSError, IndexError):  # Linux's rusage also counts the parent's peak.
        return 1024 * int(
            Path("/proc/self/status").read_text("latin-1").split("VmHWM:")[1].split()[0]
        )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if os.uname().sysname == "Darwin" else 1024 * peak
