"""Directories of its own for a calculator, so that no other rank or job meets its files."""

import contextlib
import os
import shutil
import tempfile
import weakref
from pathlib import Path

_LARGEST_COPY, _MOST_COPIED = 2**22, 2**26
"""In bytes, of one file and of all. Inputs and stale outputs are small. The rest is linked."""
_LEVELS_ABOVE = 3
"""So many parent directories are imitated, for paths such as ../../pseudopotentials."""


class Workspace:
    """It lies in the directory for temporary files, and is removed when it is no longer used."""

    def __init__(self) -> None:
        self._stand_ins: dict[str, Path] = {}
        self._copies: dict[Path, int] = {}
        """Each with the time of its last change."""

    def in_place_of(self, directory: str | Path) -> Path:
        """A private directory in which the files of this one can be read, by the same names."""
        if (key := str(directory)) not in self._stand_ins:
            root = Path(tempfile.mkdtemp(prefix="parallel_ais-calculator-"))
            weakref.finalize(self, _remove, root, os.getpid())
            self._stand_ins[key] = self._imitate(Path(directory).resolve(), root)
        return self._stand_ins[key]

    def _imitate(self, original: Path, here: Path) -> Path:
        for step in [original, *original.parents][:-1][:_LEVELS_ABOVE][::-1]:
            for entry in _entries(step.parent):
                if entry.name != step.name:
                    (here / entry.name).symlink_to(entry.path)
            (here := here / step.name).mkdir()
        room = _MOST_COPIED
        for size, entry in sorted(((_size(e), e) for e in _entries(original)), key=lambda p: p[0]):
            own = here / entry.name
            with contextlib.suppress(OSError):  # it has gone, or may not be read
                if size <= min(_LARGEST_COPY, room):
                    shutil.copy2(entry.path, own)
                    self._copies[own], room = own.stat().st_mtime_ns, room - size
                else:
                    own.symlink_to(entry.path)
        return here

    def _written(self) -> list[Path]:
        found = (path for stand_in in self._stand_ins.values() for path in stand_in.iterdir())
        own = (path for path in found if not path.is_symlink())
        return [path for path in own if self._copies.get(path) != path.stat().st_mtime_ns]

    def keep_written_files(self, folder: Path) -> None:
        """Copy all that the calculator has written, such as its last output and its logs."""
        for path in self._written():
            folder.mkdir(parents=True, exist_ok=True)
            if path.is_dir():
                shutil.copytree(path, folder / path.name, symlinks=True, dirs_exist_ok=True)
            elif path.is_file():
                shutil.copy2(path, folder / path.name)

    def leave_for_inspection(self) -> str:
        """For an error before there is a run folder: a sentence on where the files are, if any."""
        if not self._written():
            return ""
        self.keep_written_files(folder := Path(tempfile.mkdtemp(prefix="parallel_ais-failed-")))
        return f" The files that it wrote are in {folder}."


def _entries(directory: Path) -> list[os.DirEntry[str]]:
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
