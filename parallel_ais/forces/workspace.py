"""A calculator gets directories of its own, so that no other rank or job meets its files."""

import contextlib
import fcntl
import os
import shutil
import tempfile
import weakref
from pathlib import Path

_LARGEST_COPY, _MOST_COPIED = 2**22, 2**26
"""One copied file, and all together, have at most so many bytes. Inputs and stale outputs are
small, and the rest is linked."""
_LEVELS, _MOST_ENTRIES = 3, 2000
"""Folders are imitated _LEVELS deep below and above, the latter for paths such as ../../basis.
Below, that stops after _MOST_ENTRIES, since the current directory may be a whole home."""


class Workspace:
    """It lies in the directory for temporary files, and is removed when it is no longer used."""

    def __init__(self) -> None:
        self._stand_ins: dict[Path, Path] = {}
        self._held: set[Path] = set()
        self._copies: dict[Path, int] = {}
        """Each copied file is here with the time of its last change, in ns."""
        self._bytes = self._entries = 0

    def in_place_of(self, directory: Path) -> Path:
        """Return a private directory in which this one's files can be read by the same names."""
        if directory not in self._stand_ins:
            root = Path(tempfile.mkdtemp(prefix="parallel_ais-calculator-"))
            weakref.finalize(self, _remove, root, os.getpid())
            self._stand_ins[directory] = self._imitate(directory.resolve(), root)
        return self._stand_ins[directory]

    def make_private(self, current: Path, directory: str | Path) -> Path | None:
        """See to a calculator's own `directory`, for calls that run in place of `current`.

        Return another one to use, or None if that name will do. The name is kept where it can be,
        since the calculator may have built other paths from it."""
        given = Path(directory)
        if not given.is_absolute() and ".." not in given.parts:
            here = self.in_place_of(current)
            for part in given.parts:
                if (here := here / part).is_symlink():
                    self._open_up(here)
            return None
        real = Path(os.path.normpath(current / given))
        if real not in self._stand_ins and given.is_absolute() and self._holds(real):
            return None
        return self.in_place_of(real)

    def _holds(self, directory: Path) -> bool:
        """The first process to ask has the directory itself, as long as this workspace lives."""
        if directory not in self._held:
            with contextlib.suppress(OSError):
                directory.mkdir(parents=True, exist_ok=True)
                weakref.finalize(self, os.close, handle := os.open(directory, os.O_RDONLY))
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                self._held.add(directory)
        return directory in self._held

    def _imitate(self, original: Path, here: Path) -> Path:
        for step in [original, *original.parents][:-1][:_LEVELS][::-1]:
            for entry in _listed(step.parent):
                if entry.name != step.name:
                    (here / entry.name).symlink_to(entry.path)
            (here := here / step.name).mkdir()
        folders = self._fill(original, here)
        for _ in range(_LEVELS):
            level, folders = folders, []
            for link in level:
                if self._entries < _MOST_ENTRIES:
                    folders += self._open_up(link)
        return here

    def _open_up(self, link: Path) -> list[Path]:
        original = link.readlink()
        link.unlink()
        link.mkdir()
        return self._fill(original, link)

    def _fill(self, original: Path, here: Path) -> list[Path]:
        """Copy the small files into `here`, and link all else. Return the links to folders."""
        folders = []
        for entry in sorted(_listed(original), key=_size):
            own, size = here / entry.name, _size(entry)
            self._entries += 1
            with contextlib.suppress(OSError):  # it has gone, or may not be read
                if size <= min(_LARGEST_COPY, _MOST_COPIED - self._bytes):
                    shutil.copy2(entry.path, own)
                    self._copies[own], self._bytes = own.stat().st_mtime_ns, self._bytes + size
                else:
                    own.symlink_to(entry.path)
                    folders += [own] * (entry.is_dir() and not entry.name.startswith("."))
        return folders

    def _written(self) -> list[tuple[Path, Path]]:
        """List each file that the calculator has written, with its name within its directory."""
        return [
            (path, path.relative_to(stand_in))
            for stand_in in self._stand_ins.values()
            for folder, _, names in os.walk(stand_in)
            for path in (Path(folder, name) for name in names)
            if not path.is_symlink() and path.is_file()
            if self._copies.get(path) != path.stat().st_mtime_ns
        ]

    def keep_written_files(self, folder: Path) -> None:
        """Copy all that the calculator has written, such as its last output and its logs."""
        for path, name in self._written():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, folder / name)

    def leave_for_inspection(self) -> str:
        """Keep any written files before there is a run folder, and say where in a sentence."""
        if not self._written():
            return ""
        self.keep_written_files(folder := Path(tempfile.mkdtemp(prefix="parallel_ais-failed-")))
        return f" The files that it wrote are in {folder}."


def _listed(directory: Path) -> list[os.DirEntry[str]]:
    try:
        return list(os.scandir(directory))
    except OSError:  # the calculator may be about to make it
        return []


def _size(entry: os.DirEntry[str]) -> int:
    """Anything but a plain file counts as too large to copy."""
    with contextlib.suppress(OSError):
        if entry.is_file():
            return entry.stat().st_size
    return _LARGEST_COPY + 1


def _remove(root: Path, owner: int) -> None:
    if os.getpid() == owner:  # and not a process that the calculator has forked
        shutil.rmtree(root, ignore_errors=True)
