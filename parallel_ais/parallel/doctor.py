"""Does the launcher, the MPI library and the machine fit together?"""

import os
import shutil
import socket
import subprocess
from collections import Counter

from parallel_ais.compiler.cache import cache_folder
from parallel_ais.errors import LaunchError
from parallel_ais.parallel import launch
from parallel_ais.parallel.world import World


def _family(version: str) -> str | None:
    if "Open MPI" in version or "OpenRTE" in version:
        return "Open MPI"
    return "MPICH" if any(word in version for word in ("MPICH", "HYDRA", "Intel")) else None


def _library() -> str | None:
    """Without initialising MPI, which can abort inside an interactive SLURM step."""
    try:
        import mpi4py

        if not launch.needs_mpi():
            mpi4py.rc.initialize = False
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    return " ".join(MPI.Get_library_version().splitlines()[0].split(",")[0].split())


def _launcher_version(launcher: str) -> str:
    try:
        answer = subprocess.run([launcher, "--version"], capture_output=True, text=True, timeout=20)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return answer.stdout + answer.stderr


def examine() -> tuple[dict[str, str], list[str]]:
    """Facts and mismatches. Under a launcher, every rank must call this."""
    problems, world = [], World()
    try:
        world = World.from_launcher() if launch.needs_mpi() else world
    except LaunchError as error:
        problems.append(str(error))
    cores = (
        os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    )
    places = world.broadcast(world.gather([(socket.gethostname(), set(cores))]))
    hosts, library, launcher = (
        Counter(host for host, _ in places),
        _library(),
        shutil.which("mpiexec"),
    )
    for host, ranks in hosts.items():
        usable = len(set().union(*(cpus for name, cpus in places if name == host)))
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
    facts = {
        "MPI library": library or "none found: only single-process runs will work",
        "mpiexec": f"{launcher or 'none on PATH'}{f' ({family})' if family else ''}",
        "tasks launched": str(launch.launched_size() or "no launcher"),
        "ranks": f"{world.size} ({', '.join(f'{n} on {host}' for host, n in hosts.items())})",
        "threads": f"1 per rank during a run; {len(cores)} cores are open to this process",
        "kernel cache": str(cache_folder()),
    }
    return facts, problems
