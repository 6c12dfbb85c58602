"""What the environment says about how this process was started. Nothing here imports MPI."""

import os

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")


def _first_set(names: tuple[str, ...]) -> int | None:
    return next((int(os.environ[n]) for n in names if os.environ.get(n, "").isdigit()), None)


def launched_size() -> int | None:
    """How many tasks the launcher started. SLURM_NTASKS is no guide: batch scripts have it too."""
    return _first_set(_SIZE_VARIABLES)


def needs_mpi() -> bool:
    size = launched_size()
    return "PMIX_RANK" in os.environ if size is None else size > 1


def launched_rank() -> int:
    return (_first_set(_RANK_VARIABLES) or 0) if needs_mpi() else 0
