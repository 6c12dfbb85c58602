"""Yield the lines of a topology, after #include, #define and #ifdef have done their work."""

import math
import os
import re
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from parallel_ais.errors import InputError
from parallel_ais.readers.molecules.reading import reading, unpacked

_COMMAND = re.compile(r"\s*#\s*(\S*)\s*(.*?)\s*")
_INCLUDED = re.compile(r'["<]([^"<>]+)[">]')
_DEEPEST = 64
"""Files that include each other to this depth do so in a circle."""


class Line(NamedTuple):
    text: str
    place: str
    """The place is the file and the line's number, as an error gives them."""

    @property
    def words(self) -> list[str]:
        return self.text.split()

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def numbers(self, words: Sequence[str]) -> tuple[float, ...]:
        for word in words:
            if not is_number(word):
                raise self.error(
                    f"'{word}' stands where a number belongs. Correct it, or if it is a macro, "
                    "#define it earlier."
                )
        return tuple(map(float, words))

    def integers(self, words: Sequence[str]) -> tuple[int, ...]:
        for word in words:
            if not word.lstrip("+-").isdecimal():
                raise self.error(f"'{word}' stands where a whole number belongs. Correct it.")
        return tuple(map(int, words))

    def at_least(self, count: int, fields: str) -> list[str]:
        if len(words := self.words) < count:
            raise self.error(f"The line '{' '.join(words)}' is too short. Give {fields}.")
        return words


def is_number(word: str) -> bool:
    try:
        return math.isfinite(float(word))
    except ValueError:
        return False


def library_folders() -> list[Path]:
    """These are where an installed GROMACS keeps its force fields."""
    folders = [Path(each) for each in os.environ.get("GMXLIB", "").split(os.pathsep) if each]
    if data := os.environ.get("GMXDATA"):
        folders.append(Path(data) / "top")
    programs = filter(None, map(shutil.which, ("gmx", "gmx_mpi", "gmx_d", "pdb2gmx")))
    roots = [Path(program).resolve().parent.parent for program in programs]
    if binaries := os.environ.get("GMXBIN"):
        roots.insert(0, Path(binaries).parent)
    roots += [Path("/usr/local/gromacs"), Path("/usr")]
    return folders + [root / "share" / "gromacs" / "top" for root in roots]


class Preprocessor:
    """As in grompp, no macro is defined unless the files or the caller define it."""

    def __init__(self, path: str, include_dir: str | None, defined: Sequence[str] = ()) -> None:
        self._path = Path(path)
        given = [Path(include_dir)] if include_dir else []
        self._folders = [self._path.parent, *given, *library_folders()]
        self.macros = dict.fromkeys(defined, "")

    def lines(self) -> Iterator[Line]:
        """Continued lines are joined, and comments and empty lines are left out."""
        begun: Line | None = None
        for line in self._of_file(self._path, 0):
            text = line.text.rstrip()
            line = Line(f"{begun.text} {text}", begun.place) if begun else Line(text, line.place)
            begun = line._replace(text=line.text[:-1]) if text.endswith("\\") else None
            if not begun and (text := line.text.partition(";")[0].strip()):
                yield line._replace(text=text)
        if begun and (text := begun.text.partition(";")[0].strip()):
            yield begun._replace(text=text)

    def _of_file(self, path: Path, depth: int) -> Iterator[Line]:
        with reading(str(path)), unpacked(str(path)) as plain:
            texts = Path(plain).read_text("utf-8-sig", errors="replace").split("\n")
        taken: list[bool] = []
        for number, text in enumerate(texts, 1):
            line = Line(text, f"{path}, line {number}")
            if not (match := _COMMAND.fullmatch(text)):
                if all(taken):
                    yield line._replace(text=self._expanded(text))
            elif match[1] in ("ifdef", "ifndef"):
                taken.append((match[2] in self.macros) == (match[1] == "ifdef"))
            elif match[1] in ("else", "endif"):
                if not taken:
                    raise line.error(f"#{match[1]} has no #ifdef before it. Remove it, or add one.")
                last = taken.pop()
                taken += [not last] * (match[1] == "else")
            elif all(taken) and match[1] == "include":
                if depth == _DEEPEST:
                    raise line.error("The file includes itself. Remove that #include.")
                yield from self._of_file(self._found(line, match[2], path.parent), depth + 1)
            elif all(taken):
                self._obey(line, match[1], match[2])

    def _obey(self, line: Line, command: str, rest: str) -> None:
        if command == "define" and rest:
            name, *value = rest.split(None, 1)
            self.macros[name] = "".join(value)
        elif command == "undef" and rest:
            self.macros.pop(rest, None)
        elif command == "error":
            raise line.error(f"The topology stops itself with '#error {rest}'. Do as it says.")
        else:
            raise line.error(
                f"grompp does not understand '{line.text.strip()}'. Use #include, #define, #undef, "
                "#ifdef, #ifndef, #else and #endif."
            )

    def _expanded(self, text: str) -> str:
        """Each macro has one turn, in the order in which they were defined."""
        for name, value in self.macros.items():
            if value and name in text:
                text = value.join(re.split(rf"(?<!\w){re.escape(name)}(?!\w)", text))
        return text

    def _found(self, line: Line, quoted: str, beside: Path) -> Path:
        if not (match := _INCLUDED.match(quoted)):
            raise line.error("#include needs a file's name. Put it in double quotes.")
        for folder in (beside, *self._folders):
            if (folder / match[1]).is_file():
                return folder / match[1]
        raise line.error(
            f"The included file {match[1]} is not beside it, and not among GROMACS's own. Name "
            "the folder that holds it as molecule.include_dir."
        )
