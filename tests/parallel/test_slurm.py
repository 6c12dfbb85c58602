"""The job scripts under a real SLURM, and a job across two hosts. Both need root."""

import json
import os
import re
import shutil
import tempfile
from pathlib import Path

import pytest
from launching import PROGRAM, TINY, assert_same_run, call, flags, on_ranks

import parallel_ais

HERE = Path(__file__).parent


def require(packages, *programs):
    if not all(map(shutil.which, programs)):
        pytest.skip(f"needs the system packages {packages}, which .ci/run installs")
    if (
        os.geteuid() != 0
        or not shutil.which("unshare")
        or call(["unshare", "-n", "true"]).returncode
    ):
        pytest.skip("needs root and network namespaces")
    if "HYDRA" not in call([on_ranks(2)[0], "--version"]).stdout:
        pytest.skip("set up for MPICH's launcher")


def test_missing_system_packages_are_not_installed(monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda name, **_: name != "slurmctld" and name)
    monkeypatch.setattr("subprocess.run", lambda command, **_: pytest.fail(f"it ran {command}"))
    with pytest.raises(pytest.skip.Exception, match="needs the system packages slurm-wlm"):
        require("slurm-wlm", "slurmctld")


@pytest.fixture
def scratch():
    """With a short path, since sockets' names are limited."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        yield Path(folder)


@pytest.mark.thorough
@pytest.mark.slow(seconds=180)
def test_every_job_script_runs_under_slurm(scratch):
    require("slurm-wlm munge iproute2", "slurmctld", "munged", "ip")
    settings = TINY | {"training.iterations": 60}
    done = call(
        ["unshare", "-n", "bash", HERE / "private_slurm.sh", scratch, *flags(settings)], 900
    )
    logs = "".join(path.read_text() for path in sorted(scratch.glob("job-*.log")))
    assert done.returncode == 0, done.stderr + logs
    record = (scratch / "production.txt").read_text()
    daemon_log = (scratch / "d.log").read_text()
    assert "Restarts=1" in record and "JobState=COMPLETED" in record, record + logs + daemon_log
    assert "Stopped by SIGUSR1" in logs and "2 ranks" in logs
    parallel_ais.run("three-hole", scratch / "plain", settings=settings)
    assert_same_run(scratch / "plain", scratch / "production")
    assert "ExitCode=75" in (scratch / "capped.txt").read_text() and "after 0 requeues" in logs
    results = [json.loads((scratch / "array" / task / "result.json").read_text()) for task in "12"]
    assert [(result["seed"], result["beta"]) for result in results] == [(1, 2.0), (2, 1.5)]
    tasks = [(scratch / f"array-{task}.txt").read_text() for task in "12"]
    assert [re.search(r"Restarts=(\d+)", task)[1] for task in tasks] == ["0", "1"]
    for kind in ("strong", "weak"):
        table = (scratch / kind / "scaling.md").read_text()
        assert (
            "| 2 |" in table and "| 1024 |" in table and (scratch / kind / "scaling.png").exists()
        )


@pytest.mark.thorough
@pytest.mark.slow(seconds=20)
def test_a_job_runs_across_two_hosts_over_tcp(scratch):
    require("iproute2", "ip")
    command = [*PROGRAM, "run", "three-hole", "--out", scratch / "two", *flags(TINY)]
    done = call(["unshare", "-n", "bash", HERE / "two_hosts.sh", scratch, *command])
    assert "2 ranks" in done.stdout, done.stdout + done.stderr
    sent = json.loads((scratch / "two" / "timing.json").read_text())["ranks"][1]["swap_bytes"]
    assert int(re.search(r"bytes received: (\d+)", done.stdout)[1]) > sent > 0
    parallel_ais.run("three-hole", scratch / "one", settings=TINY)
    assert_same_run(scratch / "one", scratch / "two")
