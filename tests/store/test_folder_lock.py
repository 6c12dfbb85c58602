"""The run folder's lock on file systems whose `flock` is missing, or holds on one node only."""

import errno
import fcntl
import os
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest
from launching import start, wait_for

from parallel_ais.errors import RunFolderError
from parallel_ais.store import lock

HOLDER = """
import sys, time, pathlib
from parallel_ais.store.lock import FolderLock
held = FolderLock(pathlib.Path(sys.argv[1]))
print("held", flush=True)
time.sleep(120)
"""


def answer_flock_with(monkeypatch, number):
    """With 0, as on GPFS seen from another node: it always succeeds."""

    def flock(*_):
        if number:
            raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", flock)


def move_to_another_node(monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "another-node")
    answer_flock_with(monkeypatch, 0)


@pytest.mark.parametrize("number", [524, errno.ENOSYS, errno.ENOLCK, errno.EINVAL, errno.EIO])
def test_a_refused_flock_is_not_taken_for_another_job(number, tmp_path, monkeypatch):
    answer_flock_with(monkeypatch, number)
    lock.FolderLock(tmp_path).release()
    assert not lock.is_locked(tmp_path)
    held = lock.FolderLock(tmp_path)
    assert lock.is_locked(tmp_path)
    held.release()


@pytest.mark.parametrize("skew", [0, 100, -100])
def test_a_job_on_another_node_is_seen_by_its_heartbeat(skew, tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.02)
    monkeypatch.setattr(lock, "_BEATS_TO_WATCH", 1000, raising=False)
    held, host = lock.FolderLock(tmp_path), socket.gethostname()
    os.utime(tmp_path / ".lock", (0, 0))
    wait_for(lambda: (tmp_path / ".lock").stat().st_mtime > 0, 10)
    move_to_another_node(monkeypatch)
    assert lock.is_locked(tmp_path)
    clock = time.time
    monkeypatch.setattr(time, "time", lambda: clock() + skew)
    with pytest.raises(RunFolderError, match=f"process {os.getpid()} on {host}\\)"):
        lock.FolderLock(tmp_path)
    held.release()
    lock.FolderLock(tmp_path).release()


@pytest.mark.parametrize("where", ["here", "here without flock", "elsewhere"])
def test_a_killed_job_does_not_block_a_resume(where, tmp_path, monkeypatch):
    with start([sys.executable, "-c", HOLDER, tmp_path]) as job:
        try:
            assert job.stdout.readline() == "held\n"
            if where == "here without flock":
                answer_flock_with(monkeypatch, 524)
            assert lock.is_locked(tmp_path)
        finally:
            job.kill()
    if where == "elsewhere":
        move_to_another_node(monkeypatch)
        assert lock.is_locked(tmp_path)
        monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.02)
        monkeypatch.setattr(lock, "STALE_SECONDS", 0.3)
    else:
        assert not lock.is_locked(tmp_path)
        monkeypatch.setattr(time, "sleep", lambda _: pytest.fail("it waited"))
    lock.FolderLock(tmp_path).release()


def test_of_jobs_that_start_together_without_a_shared_flock_one_wins(tmp_path, monkeypatch):
    answer_flock_with(monkeypatch, 0)
    nodes, all_found_it_free = iter(range(100)), Barrier(4)
    monkeypatch.setattr(socket, "gethostname", lambda: f"node{next(nodes)}")
    monkeypatch.setattr(
        lock._Record, "has_ended", lambda record, _: all_found_it_free.wait(30) >= 0
    )
    with ThreadPoolExecutor(4) as pool:
        attempts = [pool.submit(lock.FolderLock, tmp_path) for _ in range(4)]
    (winner,) = [attempt for attempt in attempts if not attempt.exception()]
    assert all(isinstance(a.exception(), RunFolderError) for a in attempts if a is not winner)
    winner.result().release()


def test_a_job_killed_while_it_claimed_the_folder_does_not_block_it(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.02)
    (tmp_path / ".lock.claim").mkdir()
    lock.FolderLock(tmp_path).release()
    assert [path.name for path in tmp_path.iterdir()] == [".lock"]
