"""One job at a time in a run folder. The system releases the lock when its holder dies."""

import errno
import fcntl
import os
import socket
import threading
import time
from pathlib import Path

from parallel_ais.errors import RunFolderError

_UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
HEARTBEAT_SECONDS, STALE_SECONDS = 5.0, 30.0


def _try_lock(descriptor: int, mode: int) -> bool | None:
    """None where the file system has no locks, as on Lustre mounted without them."""
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except OSError as error:
        return None if error.errno in _UNSUPPORTED else False
    return True


def _has_heartbeat(descriptor: int) -> bool:
    status = os.fstat(descriptor)
    return status.st_size > 0 and time.time() - status.st_mtime < STALE_SECONDS


def is_locked(folder: Path) -> bool:
    try:
        with open(folder / ".lock") as file:
            free = _try_lock(file.fileno(), fcntl.LOCK_SH)
            return _has_heartbeat(file.fileno()) if free is None else not free
    except OSError:
        return False


class FolderLock:
    def __init__(self, folder: Path) -> None:
        self.descriptor = os.open(folder / ".lock", os.O_RDWR | os.O_CREAT, 0o666)
        self._released = threading.Event()
        for _ in range(10):  # `status` holds the lock for an instant
            taken = _try_lock(self.descriptor, fcntl.LOCK_EX)
            if taken is not False:
                break
            time.sleep(0.1)
        if taken is False or (taken is None and _has_heartbeat(self.descriptor)):
            holder = os.read(self.descriptor, 200).decode(errors="replace")
            os.close(self.descriptor)
            raise RunFolderError(
                f"Another job is writing {folder} ({holder}). Wait for it, stop it, or use "
                "another folder."
            )
        os.ftruncate(self.descriptor, 0)
        os.write(self.descriptor, f"process {os.getpid()} on {socket.gethostname()}".encode())
        if taken is None:
            threading.Thread(target=self._beat, daemon=True).start()

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            os.utime(self.descriptor)

    def release(self) -> None:
        self._released.set()
        os.ftruncate(self.descriptor, 0)
        os.close(self.descriptor)
