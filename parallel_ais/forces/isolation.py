"""Other programs' code runs on each rank alone, as if there were no MPI job around it."""

import contextlib
import functools
import sys
from collections.abc import Iterator
from typing import Any


@functools.cache
def _ase_parallel() -> Any:
    """Import ase.parallel now, or the user's code would be the first to, and find all ranks."""
    try:
        import ase.parallel
    except ImportError:
        return None
    return ase.parallel


@contextlib.contextmanager
def on_its_own() -> Iterator[None]:
    """Once mpi4py is imported, ASE reads and writes on rank 0 only and broadcasts what it read, and
    a calculator that asks mpi4py for the world waits for ranks that are busy with other atoms."""
    mpi, swaps = sys.modules.get("mpi4py.MPI"), []
    if mpi is not None:
        swaps.append((mpi, "COMM_WORLD", mpi.COMM_SELF))
        if (parallel := _ase_parallel()) and "comm" in vars(parallel.world):
            swaps.append((parallel.world, "comm", parallel.DummyMPI()))
    before = [(owner, name, getattr(owner, name)) for owner, name, _ in swaps]
    try:
        for swap in swaps:
            setattr(*swap)
        yield
    finally:
        for swap in before:
            setattr(*swap)
