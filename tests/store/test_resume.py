"""Stopping, killing and resuming."""

import errno
import json
import os
import random
import shutil
import signal
import time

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
from parallel_ais.cli.main import main
from parallel_ais.errors import RunFolderError, StorageError
from parallel_ais.loop.interrupts import Interrupts, Orders
from parallel_ais.outputs.progress import Silent
from parallel_ais.store import lock


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return parallel_ais.run("three-hole", tmp_path_factory.mktemp("whole"), settings=TINY).path


def stop_every(monkeypatch, iterations):
    calls = iter(range(1, 10**6))

    def orders(self, signals, settings):
        stop = next(calls) % iterations == 0
        return Orders(stop, "a test" if stop else None)

    monkeypatch.setattr(Interrupts, "orders", orders)


def stopped_run(folder, monkeypatch, iterations=20, settings=TINY):
    with monkeypatch.context() as patch, pytest.raises(parallel_ais.RunStopped):
        stop_every(patch, iterations)
        parallel_ais.run("three-hole", folder, settings=settings)


@pytest.mark.parametrize("more", [{}, {"training.concurrent": True, "training.optimiser": "adam"}])
@pytest.mark.slow
def test_a_resume_in_every_phase_loses_no_state(more, tmp_path, monkeypatch):
    parallel_ais.run("three-hole", tmp_path / "whole", settings=TINY | more)
    folder, phases = tmp_path / "cut", set()
    stopped_run(folder, monkeypatch, 11, TINY | more)
    stop_every(monkeypatch, 11)
    while not (folder / "result.json").exists():
        phases.add(json.loads((folder / "status.json").read_text())["phase"])
        assert main(["resume", str(folder), "--quiet"]) in (0, 3, 75)
    assert phases >= {"warm-up", "training", "equilibration", "estimate"}
    assert_same_run(tmp_path / "whole", folder)


@pytest.mark.parametrize("name", ["SIGUSR1", "SIGTERM", "SIGINT"])
@pytest.mark.slow
def test_signals_end_in_a_checkpoint(name, tmp_path):
    class Sender(Silent):
        def message(self, text):
            os.kill(os.getpid(), getattr(signal, name))

    with pytest.raises(parallel_ais.RunStopped, match=name):
        parallel_ais.run("three-hole", tmp_path, settings=TINY, listener=Sender())
    assert (tmp_path / "checkpoint.previous.npz").exists()


def test_wall_time_gives_the_resumable_status(tmp_path, capsys):
    assert (
        main(["run", "three-hole", "--out", str(tmp_path), *flags(TINY | {"run.wall_time": 0.001})])
        == 75
    )
    assert main(["status", str(tmp_path)]) == 0 and ": stopped" in capsys.readouterr().out


def test_a_damaged_checkpoint_falls_back_with_a_warning(whole, tmp_path, monkeypatch, capsys):
    stopped_run(tmp_path, monkeypatch)
    content = bytearray((tmp_path / "checkpoint.npz").read_bytes())
    content[len(content) // 2 : len(content) // 2 + 300] = b"\xff" * 300
    (tmp_path / "checkpoint.npz").write_bytes(content)
    main(["resume", str(tmp_path)])
    assert "checkpoint before it" in capsys.readouterr().err
    assert_same_run(whole, tmp_path)


def test_a_full_disk_leaves_the_last_checkpoint_whole(whole, tmp_path, monkeypatch):
    stopped_run(tmp_path, monkeypatch)
    before = (tmp_path / "checkpoint.npz").read_bytes()

    def no_space(file, **arrays):
        file.write(b"PK half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(StorageError, match="No space left"):
        patch.setattr(np, "savez", no_space)
        parallel_ais.resume(tmp_path)
    assert (tmp_path / "checkpoint.npz").read_bytes() == before
    parallel_ais.resume(tmp_path)
    assert_same_run(whole, tmp_path)


@pytest.mark.slow(seconds=5)
def test_a_finished_run_extends_to_a_smaller_error(whole, tmp_path):
    folder = shutil.copytree(whole, tmp_path / "run")
    before = parallel_ais.load(folder).k_ab
    after = parallel_ais.resume(folder, settings={"estimate.max_steps": 5e6}).k_ab
    assert after.stderr < 0.6 * before.stderr
    with pytest.raises(parallel_ais.InputError, match=r"cannot change system\.beta"):
        parallel_ais.resume(folder, settings={"system.beta": 2})


def test_an_edited_potential_is_not_resumed(tmp_path):
    def problem(height):
        return {
            "system": {
                "beta": 3,
                "coordinates": ["x"],
                "potential": lambda x: height * (x[:, 0] ** 2 - 1) ** 2,
            },
            "states": {
                "A": {"condition": "x < -0.9", "start": [-1]},
                "B": {"condition": "x > 0.9", "start": [1]},
            },
        }

    with pytest.raises(parallel_ais.RunStopped):
        parallel_ais.run(problem(1), tmp_path, settings=TINY | {"run.wall_time": 0.001})
    with pytest.raises(parallel_ais.InputError, match="no longer gives"):
        parallel_ais.resume(
            tmp_path, settings={"system.potential": problem(2)["system"]["potential"]}
        )
    with pytest.raises(parallel_ais.RunStopped):
        parallel_ais.resume(
            tmp_path, settings={"system.potential": problem(1)["system"]["potential"]}
        )


@pytest.mark.slow(seconds=7)
@pytest.mark.parametrize("has_locks", [True, False])
def test_two_jobs_cannot_share_a_folder(has_locks, whole, tmp_path, monkeypatch):
    folder = shutil.copytree(whole, tmp_path / "run")
    if not has_locks:
        monkeypatch.setattr(lock, "_try_lock", lambda *_: None)
    held = lock.FolderLock(folder)
    for attempt in (
        lambda: parallel_ais.resume(folder),
        lambda: parallel_ais.run("three-hole", folder, settings=TINY, overwrite=True),
    ):
        with pytest.raises(RunFolderError, match="Another job"):
            attempt()
    held.release()
    (folder / ".lock").write_text("process 1 on a node that died")
    os.utime(folder / ".lock", (0, 0))
    parallel_ais.resume(folder)
    assert_same_run(whole, folder)


def killed_again_and_again(folder, kills, settings, capsys):
    """Checkpoints after every iteration take much of the time, so many kills land in one."""
    rng, command = random.Random(1), ["run", "three-hole", "--out", folder, *flags(settings)]
    for kill in range(kills):
        begun, ranks = time.time(), (2, 1, 3)[kill % 3]
        job = start([*on_ranks(ranks), *PROGRAM, *command])
        wait_for(lambda ranks=ranks, job=job: len(ranks_of(job)) == ranks)
        pids, status = ranks_of(job), folder / "status.json"
        wait_for(
            lambda begun=begun, status=status: status.exists() and status.stat().st_mtime > begun
        )
        assert lock.is_locked(folder)
        time.sleep(rng.uniform(0, 0.15))
        for pid in rng.choice([pids, [rng.choice(pids)]]):
            os.kill(pid, signal.SIGKILL)
        job.communicate(timeout=60)
        wait_for(lambda: not lock.is_locked(folder))
        assert main(["status", str(folder)]) == 0 and ": killed" in capsys.readouterr().out
        command = ["resume", folder]


@pytest.mark.parametrize(
    "kills", [pytest.param(2, marks=pytest.mark.thorough), pytest.param(20, marks=pytest.mark.long)]
)
@pytest.mark.slow(seconds=30)
def test_sigkill_at_random_moments_changes_nothing(kills, tmp_path, capsys):
    settings = TINY | {"training.iterations": 8 * kills, "estimate.max_steps": 2e5 * kills}
    settings |= {"estimate.relative_error": 1e-6}
    parallel_ais.run("three-hole", tmp_path / "whole", settings=settings)
    folder = tmp_path / "killed"
    killed_again_and_again(folder, kills, settings | {"run.checkpoint_every": 1e-6}, capsys)
    assert "No answer yet: the run is killed" in parallel_ais.write_report(folder).read_text()
    parallel_ais.resume(folder)
    assert_same_run(tmp_path / "whole", folder)


@pytest.mark.long
def test_memory_stays_flat_over_ten_times_the_usual_length(tmp_path):
    peaks = []
    for steps in (3e7, 3e8):
        settings = {
            "estimate.max_steps": steps,
            "estimate.relative_error": 1e-6,
            "training.iterations": 60,
        }
        call(
            [*PROGRAM, "run", "muller-brown", "--out", tmp_path, "--overwrite", *flags(settings)],
            900,
        )
        peaks.append(json.loads((tmp_path / "timing.json").read_text())["ranks"][0]["peak_memory"])
    print("peak bytes:", peaks)
    assert peaks[1] < 1.05 * peaks[0]


def test_a_later_format_is_refused(whole, tmp_path):
    folder = shutil.copytree(whole, tmp_path / "run")
    (folder / "run.json").write_text('{"format_version": 99}')
    with pytest.raises(RunFolderError, match="Upgrade"):
        parallel_ais.load(folder)


@pytest.mark.slow(seconds=3)
def test_a_wall_time_holds_for_each_resume_until_it_is_lifted(tmp_path):
    with pytest.raises(parallel_ais.RunStopped, match=r"run\.wall_time=none"):
        parallel_ais.run("double-well", tmp_path, settings=TINY | {"run.wall_time": 1e-3})
    with pytest.raises(parallel_ais.RunStopped):
        parallel_ais.resume(tmp_path)
    assert parallel_ais.resume(tmp_path, settings=["run.wall_time=none"]).k_ab.value > 0
