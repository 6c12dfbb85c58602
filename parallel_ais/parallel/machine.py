"""This module says how much memory a process may take, and what decides the bits it computes."""

import contextlib
import json
import os
import platform
import resource
import socket
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from parallel_ais import __version__
from parallel_ais.compiler.backends.lazy_torch import torch, torch_is_loaded
from parallel_ais.parallel import launch
from parallel_ais.parallel.world import World

MACHINES = "machines.json"
Description = dict[str, str]
_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "torch", "openmm")
# Others, such as those for security, come and go with microcode and change no result.
_ARITHMETIC_FEATURES = ("sse", "ssse", "avx", "fma", "amx", "f16c", "neon", "sve", "fp", "vsx")
_LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}


def usable_memory(root: Path = Path("/")) -> int:
    """Return the bytes that this job may hold on this node, which all of its ranks there share.

    That is the least of the node's memory and the limits of cgroups, SLURM and `ulimit -v`. `root`
    is where /proc and /sys are found."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits += [*_cgroup_limits(root), _slurm_limit(), resource.getrlimit(resource.RLIMIT_AS)[0]]
    return min(limit for limit in limits if limit > 0)


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text("utf-8", "replace").splitlines()
    except OSError:
        return []


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Yield the limits in bytes of our cgroup and all above it, since SLURM limits whole jobs."""
    groups = {}
    for line in _lines(root / "proc/self/cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _lines(root / "proc/self/mountinfo"):
        mount, _, system = line.partition(" - ")
        (top, mount_point), kind = mount.split()[3:5], system.partition(" ")[0]
        if kind in groups:
            # A container mounts only its own branch of the tree.
            inside = groups[kind].is_relative_to(top)
            group = groups[kind].relative_to(top) if inside else PurePosixPath()
            for level in (group, *group.parents):
                text = _lines(root / mount_point.lstrip("/") / level / _LIMIT_FILES[kind])
                yield from (int(value) for value in text if value.isdecimal())


def _slurm_limit() -> int:
    """Return SLURM's limit in bytes, or 0 for none. Some sites poll for it and use no cgroup."""

    def number(name: str) -> int:
        text = os.environ.get(f"SLURM_{name}", "")
        return int(text) if text.isdecimal() else 0

    return 2**20 * (number("MEM_PER_NODE") or number("MEM_PER_CPU") * number("CPUS_ON_NODE"))


def describe_arithmetic() -> Description:
    """Describe what decides the last bits of our results, beside the problem and the seed."""
    import scipy.linalg  # noqa: F401  (Its BLAS is listed only once it is loaded.)
    import threadpoolctl
    from llvmlite import binding
    from numba.core.registry import cpu_target

    _, target, features = cpu_target.target_context.codegen().magic_tuple()
    enabled = [name[1:] for name in features.split(",") if name.startswith("+")]
    blas = {
        " ".join(
            str(pool[key]) for key in ("internal_api", "version", "architecture") if pool.get(key)
        )
        for pool in threadpoolctl.threadpool_info()
        if pool["user_api"] == "blas"
    }
    host = binding.get_host_cpu_name()
    return {
        "CPU": f"{platform.machine()} {host}" + (f" as {target}" if target != host else ""),
        "CPU features": " ".join(sorted(f for f in enabled if f.startswith(_ARITHMETIC_FEATURES))),
        **(
            {"torch's instructions": torch.backends.cpu.get_cpu_capability()}
            if torch_is_loaded()
            else {}
        ),
        "BLAS": ", ".join(sorted(blas)),
        "C library": " ".join(platform.libc_ver()),
        "Python": ".".join(platform.python_version_tuple()[:2]),
        "parallel_ais": __version__,
        **{name: str(sys.modules[name].__version__) for name in _LIBRARIES if name in sys.modules},
    }


def differences(machines: list[Description]) -> str:
    """Name what differs between machines, if anything. A library that one lacks does not count."""
    found = []
    for key in dict.fromkeys(key for machine in machines for key in machine if key != "host"):
        values = list(dict.fromkeys(machine[key] for machine in machines if key in machine))
        if len(values) > 1:
            found.append(key if key == "CPU features" else f"{key} ({' and '.join(values)})")
    return ", ".join(found)


def _one_of_each_kind(machines: list[Description]) -> list[Description]:
    kinds: dict[str, Description] = {}
    for machine in machines:
        kinds.setdefault(json.dumps(machine | {"host": ""}, sort_keys=True), machine)
    return list(kinds.values())


def kinds_in_job(world: World) -> list[Description]:
    """Give the root each kind of machine with one of its hosts. All ranks must call this."""
    mine = {"host": socket.gethostname(), **describe_arithmetic()}
    return _one_of_each_kind(world.gather([mine]))


def mixed_job_notice(kinds: list[Description]) -> str | None:
    if not (found := differences(kinds)):
        return None
    hosts = ", ".join(dict.fromkeys(kind["host"] for kind in kinds))
    return (
        f"This job's ranks (on {hosts}) differ in {found}. The answer is as valid, but this seed "
        "may give other bits on other nodes or another number of ranks. To repeat a run exactly, "
        "use one kind of node, as with `sbatch --constraint`."
    )


def record_machines(world: World, folder: Path) -> list[str]:
    """Add this job's kinds of machine to the run folder's list. All ranks must call this.

    Return the sentences to tell the user on the root, and none on the other ranks.
    """
    kinds = kinds_in_job(world)
    if not world.is_root:
        return []
    earlier = _read_record(folder / MACHINES)
    everything = _one_of_each_kind(earlier + kinds)
    notices = [mixed_job_notice(kinds)]
    if differences(everything) not in ("", differences(kinds)):
        notices.append(
            f"The machines that have worked on this run differ in {differences(everything)}. The "
            "answer is as valid, but its bits may differ from those of a run that never moved. "
            f"{folder / MACHINES} lists them."
        )
    if everything != earlier:
        partial = folder / f".{MACHINES}.partial"
        with contextlib.suppress(OSError):  # The next checkpoint reports a full disk.
            content = {"format_version": 1, "machines": everything}
            partial.write_text(json.dumps(content, indent=1) + "\n", "utf-8")
            partial.replace(folder / MACHINES)
    return [notice for notice in (*notices, launch.cancellation_notice()) if notice]


def _read_record(path: Path) -> list[Description]:
    """Return the listed machines, or none if the file is missing or damaged, so no run stops."""
    try:
        machines = json.loads(path.read_bytes())["machines"]
        return [{key: str(value) for key, value in machine.items()} for machine in machines]
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return []
