"""Jobs under a real launcher, and the ways in which such jobs are known to fail."""

import math
import os
import re
import shutil
import signal
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from launching import (
    PROGRAM,
    TINY,
    assert_same_run,
    call,
    flags,
    on_ranks,
    ranks_of,
    start,
    wait_for,
)

import parallel_ais
from parallel_ais.cli.display import Progress
from parallel_ais.cli.main import main
from parallel_ais.parallel.balance import even_owners

FAILING = """
from pathlib import Path
from parallel_ais.parallel.launch import launched_rank
calls = 0
def energy(x):
    global calls
    calls += (Path(__file__).parent / "run" / "checkpoint.npz").exists()  # set-up is over
    if calls > 30 and launched_rank() in {ranks}:
        raise RuntimeError("the model broke")
    return (x[:, 0] ** 2 - 1) ** 2
"""
PROBLEM = """
[system]
beta = 4
coordinates = ["x"]
potential = "failing.py:energy"
[states]
A = {condition = "x < -0.9", start = [-1]}
B = {condition = "x > 0.9", start = [1]}
"""


def run_command(folder, problem="three-hole", **more):
    return [*PROGRAM, "run", problem, "--out", folder, *flags(TINY | more)]


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return parallel_ais.run("three-hole", tmp_path_factory.mktemp("alone"), settings=TINY).path


@pytest.mark.statistical
@pytest.mark.slow(seconds=60)
def test_the_tests_that_run_on_every_rank(alone, tmp_path, pytestconfig):
    suite = Path(__file__).parent / "on_ranks" / "test_on_ranks.py"
    options = [
        "-qx",
        "--color=no",
        "--with-mpi",
        "-p",
        "no:cacheprovider",
        "-p",
        "no:hypothesispytest",
    ]
    counted = "\ndef test_"
    if (shift := pytestconfig.getoption("--reseed")) is not None:
        options, counted = [*options, f"--reseed={shift}"], "\n@pytest.mark.statistical"
    script = (
        "import os, sys, pytest\n"
        f"record = f'--junitxml={tmp_path}/{{os.getpid()}}.xml'\n"
        "sys.exit(pytest.main([*sys.argv[1:], record]))"
    )
    done = call([*on_ranks(5), sys.executable, "-m", "mpi4py", "-c", script, suite, *options], 600)
    assert done.returncode == 0, done.stdout[:4000] + done.stderr
    # The ranks' output interleaves, so each leaves a record of its own.
    records = [ElementTree.parse(path).find("testsuite").attrib for path in tmp_path.glob("*.xml")]
    assert len(records) == 5
    for record in records:
        assert int(record["tests"]) == suite.read_text().count(counted) > 0
        assert (record["skipped"], record["failures"], record["errors"]) == ("0", "0", "0")


@pytest.mark.parametrize("ranks", [{1}, {0, 1}])
@pytest.mark.slow
def test_an_exception_on_any_rank_ends_the_job_with_one_message(ranks, tmp_path):
    (tmp_path / "failing.py").write_text(FAILING.format(ranks=ranks))
    (tmp_path / "p.toml").write_text(PROBLEM)
    done = call([*on_ranks(2), *run_command(tmp_path / "run", tmp_path / "p.toml")], timeout=120)
    assert done.returncode not in (0, 3, 75) and done.stderr.count("the model broke") == 1
    assert "Traceback" in (tmp_path / "run" / "error.txt").read_text()


@pytest.mark.slow
def test_bad_input_is_reported_once(tmp_path):
    done = call([*on_ranks(2), *PROGRAM, "run", "muller-brwn", "--out", tmp_path / "run"])
    assert (
        done.returncode == 2 and done.stderr.count("error:") == 1 and "muller-brown" in done.stderr
    )
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_a_signal_to_one_rank_stops_all_at_one_checkpoint(alone, tmp_path):
    job = start([*on_ranks(2), *run_command(tmp_path)])
    wait_for(lambda: len(ranks_of(job)) == 2)
    last = ranks_of(job)[-1]
    wait_for((tmp_path / "run.json").exists)
    os.kill(last, signal.SIGUSR1)
    output = job.communicate(timeout=120)[0]
    assert job.returncode == 75 and output.count("Stopped by SIGUSR1") == 1, output
    parallel_ais.resume(tmp_path)
    assert_same_run(alone, tmp_path)


@pytest.mark.slow
def test_lone_tasks_posing_as_one_job_are_refused(tmp_path):
    done = call(run_command(tmp_path / "run"), SLURM_STEP_NUM_TASKS="4", SLURM_PROCID="0")
    assert done.returncode == 2 and "--mpi=pmi2" in done.stderr and not (tmp_path / "run").exists()
    done = call([*PROGRAM, "doctor"], SLURM_STEP_NUM_TASKS="4", SLURM_PROCID="0")
    assert done.returncode == 2 and "mismatch: The launcher started 4 tasks" in done.stdout


def test_doctor_is_content_here():
    done = call([*PROGRAM, "doctor"])
    assert done.returncode == 0 and "No mismatch" in done.stdout and "MPI" in done.stdout


@pytest.mark.parametrize("stderr_is_a_terminal", [True, False])
def test_the_live_line_stays_out_of_logs(stderr_is_a_terminal, monkeypatch, capsys):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: stderr_is_a_terminal)
    with Progress(quiet=False) as progress:
        progress.update({"seconds": 1, "phase": "training", "iteration": 3})
    assert ("\x1b" in capsys.readouterr().out) == stderr_is_a_terminal


def test_help_imports_neither_mpi_nor_anything_heavy():
    done = call([sys.executable, "-X", "importtime", "-m", "parallel_ais", "--help"], PMI_SIZE="4")
    assert done.returncode == 0 and not re.search(r"mpi4py|numpy|torch|numba", done.stderr)


@pytest.mark.thorough
@pytest.mark.slow(seconds=40)
def test_ranks_share_a_cold_cache_and_never_write_to_the_install_folder(alone, tmp_path):
    package = Path(parallel_ais.__file__).parent
    done = call(
        [*on_ranks(2), *run_command(tmp_path / "run")],
        PARALLEL_AIS_CACHE=str(tmp_path / "cache"), NUMBA_DEBUG_CACHE="1",
    )  # fmt: skip
    saved = re.findall(r"data saved to '([^']*)'", done.stdout)
    assert len(saved) == len(set(saved)) > 3 and all(str(tmp_path) in path for path in saved)
    assert not list(package.rglob("*.nb?"))
    assert_same_run(alone, tmp_path / "run")


def test_an_unwritable_cache_falls_back_to_a_temporary_one(tmp_path):
    (tmp_path / "file").touch()
    done = call([*PROGRAM, "doctor"], PARALLEL_AIS_CACHE=str(tmp_path / "file" / "cache"))
    assert re.search(r"kernel cache +\S*parallel_ais-", done.stdout)


@pytest.mark.slow
def test_pool_averages_seeds_and_keeps_temperatures_apart(tmp_path, capsys):
    settings = {"training.iterations": 45, "network.hidden": [8], "estimate.relative_error": 0.05}
    runs = [
        parallel_ais.run(
            "double-well",
            tmp_path / str(seed),
            seed=seed,
            settings=settings | {"system.beta": beta},
        )
        for seed, beta in ((1, 3), (2, 3), (3, 2))
    ]
    assert main(["pool", "--csv", *(str(run.path) for run in runs)]) == 0
    rows = [line.split(",") for line in capsys.readouterr().out.splitlines() if ",k_ab," in line]
    assert [row[:2] for row in rows] == [["system.beta=3", "2"], ["system.beta=2", "1"]]
    assert float(rows[0][3]) == pytest.approx((runs[0].k_ab.value + runs[1].k_ab.value) / 2)
    shutil.copytree(runs[0].path, tmp_path / "copy")
    assert main(["pool", str(runs[0].path), str(tmp_path / "copy")]) == 2


@pytest.mark.long
def test_64_ranks_give_the_answer_of_one(tmp_path):
    more = {"windows.count": 8, "sampling.walkers": 128}
    parallel_ais.run("three-hole", tmp_path / "1", settings=TINY | more)
    done = call([*on_ranks(64), *run_command(tmp_path / "64", **more)], timeout=3000)
    assert "64 ranks" in done.stdout, done.stderr
    assert_same_run(tmp_path / "1", tmp_path / "64")


@pytest.mark.parametrize("ranks", [1, 2, 3, 16])
@pytest.mark.parametrize("tasks", [0, 1, 7, 40])
def test_tasks_are_evened_out_with_the_fewest_moves(ranks, tasks):
    owners = np.sort(np.random.default_rng(tasks).integers(ranks // 2, ranks, tasks))
    workers, quota = even_owners(owners, ranks), math.ceil(tasks / ranks)
    before, after = (np.bincount(each, minlength=ranks) for each in (owners, workers))
    assert len(after) == ranks and after.max() == quota
    assert np.sum(workers != owners) == np.maximum(before - quota, 0).sum()
