"""Memory limits, and runs on nodes that differ."""

import json
import os
import resource
import sys

import numpy as np
import pytest
from launching import PROGRAM, TINY, call, flags, on_ranks

import parallel_ais
from parallel_ais.cli.main import main
from parallel_ais.parallel import machine
from parallel_ais.parallel.world import World

MIB = 2**20
NODE = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
V2 = "30 24 0:26 {} /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw"
V1 = "41 31 0:36 / /sys/fs/cgroup/memory rw shared:17 - cgroup cgroup rw,memory"
OLD_CPU = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "ATEN_CPU_CAPABILITY": "default"}


@pytest.fixture
def no_limits(monkeypatch):
    for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE"):
        monkeypatch.delenv(f"SLURM_{name}", raising=False)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (resource.RLIM_INFINITY,) * 2)


@pytest.mark.parametrize(
    ("groups", "mounts", "files", "expected"),
    [
        ("0::/job/step/task", V2.format("/"),
         {"job/memory.max": 300 * MIB, "job/step/task/memory.max": "max", "other/memory.max": 1},
         300 * MIB),
        ("0::/pod/a/inner", V2.format("/pod/a"),
         {"memory.max": 300 * MIB, "inner/memory.max": 200 * MIB}, 200 * MIB),
        ("5:cpu,cpuacct:/other\n4:memory:/slurm/job/step\n0::/", V1,
         {"memory/slurm/job/memory.limit_in_bytes": 100 * MIB,
          "memory/other/memory.limit_in_bytes": 1,
          "memory/memory.limit_in_bytes": 9223372036854771712}, 100 * MIB),
        ("0::/user", V2.format("/"), {"user/memory.max": "max"}, NODE),
        ("", "", {}, NODE),
    ],
)  # fmt: skip
def test_memory_is_limited_by_any_cgroup_above(
    groups, mounts, files, expected, tmp_path, no_limits
):
    files = {f"sys/fs/cgroup/{name}": value for name, value in files.items()}
    if groups:
        files |= {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}
    for name, value in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{value}\n")
    assert machine.usable_memory(tmp_path) == expected


def test_memory_is_limited_by_slurms_request_and_by_ulimit(tmp_path, monkeypatch, no_limits):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")  # --mem=0 asks for the whole node
    assert machine.usable_memory(tmp_path) == NODE
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    assert machine.usable_memory(tmp_path) == 400 * MIB
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "250")
    assert machine.usable_memory(tmp_path) == 250 * MIB
    monkeypatch.setattr(resource, "getrlimit", lambda _: (50 * MIB, -1))
    assert machine.usable_memory(tmp_path) == 50 * MIB


def test_a_move_to_another_kind_of_node_is_told(tmp_path, monkeypatch):
    here = machine.describe_arithmetic()
    assert here["numpy"] == np.__version__ and here["CPU features"]

    def on(host, **changes):
        monkeypatch.setattr("socket.gethostname", lambda: host)
        monkeypatch.setattr(machine, "describe_arithmetic", lambda: here | changes)
        return machine.record_machines(World(), tmp_path)

    assert on("a") == on("its twin") == []
    (sentence,) = on("b", CPU="a new one", numpy="9.0")
    assert f"CPU ({here['CPU']} and a new one), numpy ({np.__version__} and 9.0)." in sentence
    assert on("a") == [sentence]
    record = json.loads((tmp_path / machine.MACHINES).read_text())
    assert [entry["host"] for entry in record["machines"]] == ["a", "b"]
    (tmp_path / machine.MACHINES).write_text('{"machines": [1')
    assert on("a") == [] and len(on("b", scipy="9.0")) == 1


def test_a_run_beyond_the_jobs_memory_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1")
    with pytest.raises(parallel_ais.InputError, match="this job's"):
        parallel_ais.run("three-hole", tmp_path, settings=TINY | {"sampling.walkers": 4096})


@pytest.mark.slow(seconds=4)
def test_a_resume_on_another_kind_of_node_says_so(tmp_path, monkeypatch, capsys):
    here = machine.describe_arithmetic()
    with pytest.raises(parallel_ais.RunStopped):
        parallel_ais.run("three-hole", tmp_path, settings=TINY | {"run.wall_time": 1e-3})
    monkeypatch.setattr(machine, "describe_arithmetic", lambda: here | {"CPU": "a new one"})
    assert main(["resume", str(tmp_path)]) == 75
    assert "".join(capsys.readouterr()).count("bits may differ") == 1
    assert main(["run", "three-hole", "--out", str(tmp_path), "--overwrite", *flags(TINY)]) in (
        0,
        3,
    )
    assert "bits may differ" not in "".join(capsys.readouterr())


def on_two_kinds(command):
    launcher = on_ranks(2)[0]
    old = ["env", *(f"{name}={value}" for name, value in OLD_CPU.items())]
    return call([launcher, "-n", "1", *command, ":", "-n", "1", *old, *command], 900)


@pytest.mark.slow(seconds=4)
def test_a_job_on_two_kinds_of_cpu_is_told(tmp_path):
    script = (
        "import pathlib; from parallel_ais.parallel import machine, world\n"
        f"print(*machine.record_machines(world.World.of(), pathlib.Path({str(tmp_path)!r})))"
    )
    done = on_two_kinds([sys.executable, "-c", script])
    assert done.stdout.count("differ in CPU (") == 1 and "as generic" in done.stdout, done.stderr
    assert len(json.loads((tmp_path / machine.MACHINES).read_text())["machines"]) == 2


@pytest.mark.long
def test_a_run_spans_two_kinds_of_cpu_and_resumes_on_one(tmp_path):
    settings = TINY | {"training.iterations": 60, "estimate.max_steps": 1e6}
    alike = parallel_ais.run("three-hole", tmp_path / "alike", settings=settings)
    folder = tmp_path / "mixed"
    done = on_two_kinds([*PROGRAM, "run", "three-hole", "--out", folder, *flags(settings)])
    assert done.returncode in (0, 3), done.stderr
    first = parallel_ais.load(folder).k_ab
    done = call([*PROGRAM, "resume", folder, "--set", "estimate.max_steps=2e6"], 900, **OLD_CPU)
    assert done.returncode in (0, 3), done.stderr
    second = parallel_ais.load(folder).k_ab
    assert second.value != first.value
    for rate in (first, second):
        assert abs(rate.value - alike.k_ab.value) < 5 * np.hypot(rate.stderr, alike.k_ab.stderr)
