"""The ranks of a node take its GPUs in turn.

OpenMM, torch and LAMMPS all take the first GPU that they see, unless they are told otherwise. So
each rank sees the node's GPUs in an order that begins with its own. None is hidden, so a program
that asks for a certain index still finds one.
"""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from parallel_ais.parallel import launch

_DEVICES = Path("/dev")
_NVIDIA = "CUDA_VISIBLE_DEVICES"
_AMD = ("HIP_VISIBLE_DEVICES", _NVIDIA, "ROCR_VISIBLE_DEVICES")
"""AMD's GPUs obey these variables. One may choose among what another leaves, so only the first that
is set is changed."""
_KEEP_THE_ORDER = "PARALLEL_AIS_KEEP_GPU_ORDER"


def _visible() -> tuple[str, list[str]]:
    """Return the variable that orders the GPUs, and their names in it."""
    for variable in _AMD if (_DEVICES / "kfd").exists() else (_NVIDIA,):
        if variable in os.environ:
            names = [name.strip() for name in os.environ[variable].split(",")]
            # CUDA sees nothing from an entry such as -1 on.
            return variable, [] if any(name[:1] in ("", "-") for name in names) else names
    usable = [path for path in _DEVICES.glob("nvidia[0-9]*") if os.access(path, os.R_OK | os.W_OK)]
    return _NVIDIA, [str(index) for index in range(len(usable))]


@contextlib.contextmanager
def own_gpu_first() -> Iterator[None]:
    """Put this rank's GPU first. A library that has already started a GPU here is not affected."""
    variable, names = _visible()
    before = os.environ.get(variable)
    if len(names) < 2 or not launch.needs_mpi() or os.environ.get(_KEEP_THE_ORDER):
        yield
        return
    own = launch.rank_on_node() % len(names)
    os.environ[variable] = ",".join(names[own:] + names[:own])
    try:
        yield
    finally:
        del os.environ[variable]
        os.environ.update({} if before is None else {variable: before})


def in_words() -> str:
    count = len(_visible()[1])
    if count < 2:
        return "one, which this node's ranks share" if count else "none found"
    if os.environ.get(_KEEP_THE_ORDER):
        return f"{count}, in the same order for all ranks, since {_KEEP_THE_ORDER} is set"
    return f"{count}, which this node's ranks take in turn"
