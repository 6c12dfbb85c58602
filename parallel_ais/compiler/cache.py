"""Where compiled kernels are kept, and a lock so that only one process compiles them."""

import atexit
import contextlib
import fcntl
import functools
import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent


def _kernel_fingerprint() -> str:
    """numba notices a change to a kernel's own file, but not to the files that it calls into."""
    digest = hashlib.sha256(str(_PACKAGE).encode())
    for folder in ("compiler", "models", "sampling", "estimation", "training"):
        for source in sorted((_PACKAGE / folder).rglob("*.py")):
            text = source.read_bytes()
            if folder == "compiler" or b"compiler.kernels" in text:
                digest.update(text)
    return digest.hexdigest()[:16]


@functools.cache
def cache_folder() -> Path:
    """The user's cache, or a temporary folder where that cannot be written and locked."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    base = Path(os.environ.get("PARALLEL_AIS_CACHE") or usual / "parallel_ais")
    folder = base / _kernel_fingerprint()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as probe:
            fcntl.flock(probe, fcntl.LOCK_EX)
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="parallel_ais-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@contextlib.contextmanager
def compilation_lock() -> Iterator[None]:
    """The first holder compiles and stores; later ones find the result and load it."""
    with open(cache_folder() / "lock", "a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield
