"""Read the text of a PSF file into its sections, and the columns of its atoms."""

import re
from pathlib import Path
from typing import NamedTuple

from parallel_ais.errors import InputError
from parallel_ais.readers.molecules.reading import unpacked

_HEADING = re.compile(r"^[ \t]*(\d[\d \t]*)!(\w+).*\n?", re.MULTILINE)
_KNOWN = "NTITLE NATOM NBOND NTHETA NPHI NIMPHI NDON NACC NNB NGRP MOLNT NUMLP NUMANISO NCRTERM"


class PsfAtom(NamedTuple):
    number: str
    segment: str
    residue_number: str
    residue: str
    name: str
    type: str
    charge: str
    mass: str
    rest: str = ""

    @property
    def is_fixed(self) -> bool:
        """This is the column IMOVE, in which a lone pair has -1."""
        return self.rest.split()[:1] == ["1"]


class Psf:
    def __init__(self, path: str) -> None:
        with unpacked(path) as plain:
            self._text = Path(plain).read_text("latin-1")
        self.path, self._counts, self._spans = path, {}, {}
        headings = list(_HEADING.finditer(self._text))
        for heading, end in zip(headings, [*(h.start() for h in headings[1:]), None], strict=False):
            name = heading[2].upper()
            self._counts[name] = list(map(int, heading[1].split()))
            self._spans[name] = slice(heading.end(), end)
            if name not in _KNOWN.split() and any(self._counts[name]):
                raise self.refusal(f"The section !{name}")
        if not self._text.startswith("PSF") or "NATOM" not in self._spans:
            raise InputError(f"Cannot read {path}: it lacks PSF or !NATOM. Give a PSF file.")
        if any(self._counts.get("NGRP", [])[1:]):
            raise self.refusal("ST2 water (NST2)")
        self.is_drude = "DRUDE" in self._text.partition("\n")[0]
        lines = filter(str.strip, self._text[self._spans["NATOM"]].upper().splitlines())
        self.atoms = [PsfAtom(*line.split(None, 8)) for line in lines]
        self._check_lone_pairs()

    def refusal(self, what: str) -> InputError:
        return InputError(
            f"{self.path}: {what} is not supported. Remove it, or give an OpenMM System with the "
            "same energy as molecule.system."
        )

    def _words(self, section: str) -> list[str]:
        return self._text[self._spans.get(section, slice(0))].split()

    def rows(self, section: str, width: int) -> list[tuple[int, ...]]:
        """Return a section's rows of `width` atoms each, which count from 0."""
        numbers = [int(word) - 1 for word in self._words(section)]
        return [tuple(numbers[start : start + width]) for start in range(0, len(numbers), width)]

    def _check_lone_pairs(self) -> None:
        """OpenMM would build any other kind as if it were one of those that it knows."""
        words = self._words("NUMLP")
        for start in range(0, 6 * self._counts.get("NUMLP", [0])[0], 6):
            hosts, _, weighted, distance, scale, _ = words[start : start + 6]
            known = {"2": not float(scale), "3": bool(float(distance))}
            if weighted != "F" or not known.get(hosts):
                raise self.refusal("A lone pair (!NUMLP) that is a centre, or scales with a bond,")

    def exclusions(self) -> list[tuple[int, int]]:
        """!NNB lists the excluded partners, and then for each atom where its own end."""
        if not (count := self._counts.get("NNB", [0])[0]):
            return []
        numbers = list(map(int, self._words("NNB")))
        partners, ends = numbers[:count], numbers[count:]
        if len(ends) != len(self.atoms):
            raise InputError(f"{self.path}: The section !NNB is incomplete. Write the file anew.")
        return [
            (atom, partner - 1)
            for atom, (start, end) in enumerate(zip([0, *ends], ends, strict=False))
            for partner in partners[start:end]
        ]

    def with_atoms(self, atoms: list[PsfAtom]) -> str:
        """This is the file's text with other lines for its atoms."""
        span, lines = self._spans["NATOM"], "".join(f"{' '.join(atom)}\n" for atom in atoms)
        return f"{self._text[: span.start]}{lines}\n{self._text[span.stop :] if span.stop else ''}"
