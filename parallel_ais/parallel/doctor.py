"""The doctor checks whether the launcher, the MPI library and the machine fit together."""

import shutil
import subprocess

from parallel_ais.compiler.cache.kernel_cache import cache_folder
from parallel_ais.errors import LaunchError
from parallel_ais.parallel import gpus, launch, machine
from parallel_ais.parallel.world import World, library_name


def _family(version: str) -> str | None:
    if "Open MPI" in version or "OpenRTE" in version:
        return "Open MPI"
    return "MPICH" if any(word in version for word in ("MPICH", "HYDRA", "Intel")) else None


def _library() -> str | None:
    """Name the MPI library without starting it, which can abort in an interactive SLURM step."""
    try:
        import mpi4py

        if not launch.needs_mpi():
            mpi4py.rc.initialize = False
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    return library_name(MPI)


def _launcher_version(launcher: str) -> str:
    try:
        answer = subprocess.run(
            [launcher, "--version"], capture_output=True, errors="replace", timeout=20
        )
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return answer.stdout + answer.stderr


def _torch_build() -> str:
    import torch

    if not (torch.version.cuda or torch.version.hip):
        return f"{torch.__version__}, a CPU build"
    return (
        f"{torch.__version__}, a GPU build. Unless your forces need that, every rank loads "
        "libraries that it never uses. For the small one: pip install --force-reinstall torch "
        "--index-url https://download.pytorch.org/whl/cpu"
    )


def examine() -> tuple[dict[str, str], list[str]]:
    """Return facts by topic, and mismatches. Under a launcher, every rank must call this."""
    problems, world = [], World()
    try:
        world = World.from_launcher() if launch.needs_mpi() else world
    except LaunchError as error:
        problems.append(str(error))
    with world:
        kinds = machine.kinds_in_job(world)
    hosts, library, launcher = world.ranks_by_host, _library(), shutil.which("mpiexec")
    for host, ranks in hosts.items():
        usable = len(world.cores_by_host[host])
        if ranks > usable:
            problems.append(
                f"{host} runs {ranks} ranks on {usable} cores, which is very slow. Use fewer."
            )
    family = _family(_launcher_version(launcher)) if launcher and world.size == 1 else None
    if library and family and _family(library) not in (None, family):
        problems.append(
            f"{launcher} belongs to {family}, but mpi4py loads {library}. "
            "Put that library's mpiexec first on PATH, or unload the other MPI."
        )
    cores, arithmetic = launch.usable_cores(), machine.describe_arithmetic()
    facts = {
        "MPI library": library or "none found: only single-process runs will work",
        "mpiexec": f"{launcher or 'none on PATH'}{f' ({family})' if family else ''}",
        "tasks launched": str(
            launch.launched_size() or ("not told" if launch.needs_mpi() else "no launcher")
        ),
        "ranks": f"{world.size} ({', '.join(f'{n} on {host}' for host, n in hosts.items())})",
        "threads": f"1 per rank during a run; {len(cores)} cores are open to this process",
        "GPUs": gpus.in_words(),
        "CPU": arithmetic["CPU"],
        "memory": f"{machine.usable_memory() / 2**30:.1f} GiB for this job on this node",
        "torch": _torch_build(),
        "kernel cache": str(cache_folder()),
    }
    notices = {"nodes": machine.mixed_job_notice(kinds), "scancel": launch.cancellation_notice()}
    return facts | {topic: text for topic, text in notices.items() if text}, problems
