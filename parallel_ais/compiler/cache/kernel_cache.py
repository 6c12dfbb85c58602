"""Compiled kernels are kept on disk, and shared by ranks, jobs and nodes of any kind.

Each combination of code, argument types and CPU has files of its own, written atomically. So
processes that race write the same thing, and the lock only saves work: it may fail, or hold on one
node only. numba's one index per function would let a race pair one CPU's key with another's code.
"""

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
from typing import Any

from numba.core import caching, compiler, sigutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from parallel_ais.compiler.cache.fingerprint import fingerprint


@functools.cache
def cache_folder() -> Path:
    """Return the user's cache folder, or a temporary one where that cannot be written."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    folder = Path(os.environ.get("PARALLEL_AIS_CACHE") or usual / "parallel_ais") / "kernels"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="parallel_ais-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder.absolute()


@contextlib.contextmanager
def _turn_to_compile(name: str) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            lock = stack.enter_context(open(cache_folder() / f"{name}.lock", "a"))
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def prepare_to_load() -> None:
    """Stored code needs only numba's allocator, and not the tables that take it half a second to
    fill. An idle rank can do this ahead of its first kernel."""
    rtsys.initialize(cpu_target.target_context)


class KernelCache(caching.NullCache):
    """It takes the place of a numba dispatcher's own cache."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher, self._compile = dispatcher, dispatcher.compile
        self._stored: Any = None
        dispatcher._cache, dispatcher.compile = self, self._load_or_compile

    @functools.cached_property
    def _fingerprint(self) -> str:
        """Take the digest on first use, when all that the kernel refers to has been defined."""
        return fingerprint(self._dispatcher)

    def _name(self, signature: Any) -> str:
        arguments = [str(kind) for kind in sigutils.normalize_signature(signature)[0]]
        cpu = self._dispatcher.targetctx.codegen().magic_tuple()
        digest = hashlib.sha256(repr((self._fingerprint, arguments, cpu)).encode()).hexdigest()
        return f"{self._dispatcher.__name__}-{digest[:24]}"

    def _files(self, signature: Any) -> Any:
        return caching.IndexDataCacheFile(str(cache_folder()), self._name(signature), None)

    def _finds(self, signature: Any) -> bool:
        """Say whether code is stored. It is kept for `load_overload`, which numba calls first."""
        try:
            self._stored = self._files(signature).load("code")
        except Exception:  # a file that a crash cut short fails in many ways, and is replaced
            self._stored = None
        return self._stored is not None

    def _load_or_compile(self, signature: Any) -> Any:
        """One process compiles. The others load its result side by side, outside the lock."""
        with global_compiler_lock:  # first, or two threads could each hold one of the locks
            if not self._finds(signature):
                with _turn_to_compile(self._name(signature)):
                    if not self._finds(signature):
                        return self._compile(signature)
            return self._compile(signature)

    def load_overload(self, signature: Any, context: Any) -> Any:
        prepare_to_load()
        stored, self._stored = self._stored, None
        return stored and compiler.CompileResult._rebuild(context, *stored)

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # addresses mean nothing to another process
            with contextlib.suppress(OSError):  # a full disk costs the next run a compilation
                files = self._files(signature)
                files.flush()
                files.save("code", result._reduce())
