"""The lock lets one job at a time write to a run folder.

`flock` ends with its holder, but some file systems lack it, and on others (GPFS, Lustre with
`localflock`) it holds on one node only. So the holder also writes its name into the lock file, and
keeps touching it. A holder on this node is known to be dead at once, one elsewhere by its silence.
"""

import contextlib
import errno
import fcntl
import os
import re
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from parallel_ais.errors import FolderMoved, RunFolderError

HEARTBEAT_SECONDS, STALE_SECONDS = 5.0, 30.0
_CLOCK_SKEW_SECONDS = 300.0  # SLURM's own authentication fails between clocks further apart
_BEATS_TO_WATCH = 2.5  # one late beat must not be taken for death
_POLL_SECONDS = 0.1
_HELD = (errno.EAGAIN, errno.EACCES)
_GONE = (errno.ENOENT, errno.ENOTDIR, errno.ESTALE)


def _try_lock(descriptor: int, mode: int) -> bool | None:
    """Say whether the lock was taken, or return None if the file system has no locks. Each says so
    in its own way, as Cray DVS does by errno 524."""
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in _HELD else None
    return True


def _process_table() -> str:
    """Return a text that tells apart the nodes and containers that go by one hostname."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text("ascii").strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return ""


def _is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except (ProcessLookupError, OverflowError):
        return False
    except PermissionError:
        return True
    with contextlib.suppress(OSError):  # a killed process lingers until its parent collects it
        return not Path(f"/proc/{pid}/stat").read_bytes().rpartition(b") ")[2].startswith(b"Z")
    return True


class _Record(NamedTuple):
    """This is what the lock file says. Its text is empty once the lock is released."""

    text: str
    touched: float

    @classmethod
    def read(cls, path: Path) -> "_Record":
        with open(path, "rb") as file:  # NFS would answer from its cache if it were kept open
            text = file.read(1000).decode(errors="replace")
            return cls(text, os.fstat(file.fileno()).st_mtime)

    @property
    def age(self) -> float:
        return time.time() - self.touched

    def has_ended(self, flock_is_free: bool | None) -> bool:
        """Say whether the record's writer is gone for certain."""
        named = re.match(r"process (\d+) on (.*)\n?(.*)", self.text)
        if not named:
            return not self.text
        if named[2] != socket.gethostname() or named[3] not in ("", _process_table()):
            return False
        return bool(flock_is_free) or not _is_running(int(named[1]))


def is_locked(folder: Path) -> bool:
    """A job that was killed on another node counts until its heartbeat is stale."""
    try:
        with open(folder / ".lock", "rb") as file:
            free = _try_lock(file.fileno(), fcntl.LOCK_SH)
            record = _Record.read(folder / ".lock")
    except OSError:
        return False
    return free is False or (not record.has_ended(free) and record.age < STALE_SECONDS)


def _stays_silent(path: Path, record: _Record) -> bool:
    """Watch for a heartbeat, since the record's age alone depends on two nodes' clocks."""
    if record.age > STALE_SECONDS + _CLOCK_SKEW_SECONDS:
        return True
    seconds = max(STALE_SECONDS - max(record.age, 0), _BEATS_TO_WATCH * HEARTBEAT_SECONDS)
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
        if (now := _Record.read(path)) != record:
            return not now.text
    return True


@contextlib.contextmanager
def _one_claim_at_a_time(guard: Path) -> Iterator[None]:
    """Making a directory is atomic on every file system. One that stays is a killed job's."""
    deadline = time.monotonic() + HEARTBEAT_SECONDS
    while time.monotonic() < deadline:
        with contextlib.suppress(FileExistsError):
            guard.mkdir()
            break
        time.sleep(_POLL_SECONDS)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            guard.rmdir()


class FolderLock:
    def __init__(self, folder: Path) -> None:
        """Wait up to STALE_SECONDS to learn whether a holder on another node is still alive."""
        self._path = folder / ".lock"
        self._name = f"process {os.getpid()} on {socket.gethostname()}\n{_process_table()}"
        self.descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            if not self._claim():
                holder = _Record.read(self._path).text.partition("\n")[0]
                raise RunFolderError(
                    f"Another job is writing {folder} ({holder}). Wait for it, stop it, or use "
                    "another folder."
                )
        except BaseException:
            os.close(self.descriptor)
            raise
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._heart.start()

    def _claim(self) -> bool:
        for _ in range(10):  # `status` holds the lock for an instant
            taken = _try_lock(self.descriptor, fcntl.LOCK_EX)
            if taken is not False:
                break
            time.sleep(_POLL_SECONDS)
        else:
            return False
        record = _Record.read(self._path)
        if not (record.has_ended(taken) or _stays_silent(self._path, record)):
            return False
        with _one_claim_at_a_time(self._path.with_name(".lock.claim")):
            if _Record.read(self._path).text not in ("", record.text):
                return False
            os.ftruncate(self.descriptor, 0)
            os.write(self.descriptor, self._name.encode())
            os.fsync(self.descriptor)
        return True

    def refuse_if_moved(self) -> None:
        """Raise if the folder has moved while the lock is held. Its path may be in use again."""
        if self._released.is_set():
            return
        try:
            is_same = os.path.samestat(os.stat(self._path), os.fstat(self.descriptor))
            # Some network file systems make up their inode numbers.
            if is_same or _Record.read(self._path).text == self._name:
                return
        except OSError as error:
            if error.errno not in _GONE:  # a file server's hiccup is for the next write to report
                return
        raise FolderMoved(
            f"{self._path.parent} was moved or deleted while this job was writing it, so the job "
            "has stopped. If it was moved, resume it from its last checkpoint in the new place."
        )

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with contextlib.suppress(OSError):  # a file server's hiccup must not end the beat
                os.utime(self.descriptor)

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        with contextlib.suppress(OSError):
            if _Record.read(self._path).text == self._name:
                os.ftruncate(self.descriptor, 0)
        os.close(self.descriptor)
