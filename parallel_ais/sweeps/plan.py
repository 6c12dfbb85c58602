"""This module plans the folder, the seed and the definition of each run of a sweep."""

import os
import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from parallel_ais.definition.definition import Definition
from parallel_ais.definition.reading import Overrides, Source, read_definition, split_setting
from parallel_ais.definition.unused import (
    has_own_formulas,
    system_without_idle_values,
    used_parameters,
    why_it_is_idle,
)
from parallel_ais.errors import InputError, under_key
from parallel_ais.readers.molecules.objects import may_be_an_object
from parallel_ais.store import storage
from parallel_ais.store.folder import RunFolder

_MOST_SEEDS, _FIRST_SEEDS = 1000, 1_000_000
"""A value may have the first number of seeds. It gets one of the second number of ranges of seeds,
by its text and not by its place in the list."""
_ONE_VALUE = re.compile(r"""(?:\[(?:[^][]|\[[^][]*\])*\]|\([^()]*\)|"[^"]*"|'[^']*'|[^,])+""")


@dataclass(frozen=True)
class Member:
    value: Any
    replica: int
    """This numbers the runs of one value, from 1."""
    folder: RunFolder
    definition: Definition


def parse_over(text: str) -> tuple[str, list[Any]]:
    """Parse "section.key=1,2,3". A comma inside brackets or quotes belongs to its value."""
    key, equals, listed = text.partition("=")
    if not equals or not listed.strip():
        raise InputError(
            f"--over takes a key and its values, as in system.beta=4,6,8: not '{text}'."
        )
    return key.strip(), [split_setting(f"{key}={v}")[1] for v in _ONE_VALUE.findall(listed)]


def label_of(value: Any) -> str:
    """Return the value as text, which is the same for 4 and 4.0."""
    plain = storage.plain(value, keep_infinity=True)
    return f"{plain:.15g}" if type(plain) in (int, float) else str(plain)


def _stem(key: str, value: Any) -> str:
    label = label_of(value)
    safe = re.sub(r"[^\w.+-]+", "_", Path(label).name, flags=re.ASCII)[-40:]
    if safe != label.replace(" ", "_"):  # other values may look the same by now
        safe += f"_{zlib.crc32(label.encode()):08x}"
    return f"{key.rpartition('.')[2]}-{safe}"


def _refuse_a_key_without_effect(key: str, definitions: list[Definition]) -> None:
    documents, (section, _, name) = [each.document() for each in definitions], key.partition(".")
    if section == "parameters" and has_own_formulas(documents[0]):
        if name not in used_parameters(documents[0]):
            raise InputError(
                f"Neither the system nor the states use {key}, so every point would have the same "
                f"rate. {why_it_is_idle(name, documents[0])}"
            )
    if key == "molecule.system":
        systems = [found for each in documents if (found := system_without_idle_values(each))]
        if len({content for content, _ in systems}) < len(systems):
            idle = ", ".join(sorted(systems[0][1]))
            raise InputError(
                "Two of these Systems have the same forces, and so the same rate. "
                + (f"No force uses their parameter {idle}." if idle else "Leave one out.")
            )


def plan(
    problem: Source, out: Path, key: str, values: Sequence[Any], seeds: int, settings: Overrides
) -> list[Member]:
    """List the runs value by value. Each definition is read here, so faults show before any run."""
    if key == "run.seed":
        raise InputError("A sweep chooses its runs' seeds. Ask for several with --seeds.")
    if not (isinstance(seeds, int) and 1 <= seeds <= _MOST_SEEDS):
        raise InputError(f"Ask for 1 to {_MOST_SEEDS} seeds.")
    if isinstance(values, str) or not len(values):
        raise InputError(f"Give a list of the values of {key}.")
    shared, points = read_definition(problem, settings, keep_in=out), []
    for value in values:
        with under_key(f"With {key} = {label_of(value)}"):
            points.append(read_definition(shared, {key: value}, keep_in=out))
    _refuse_a_key_without_effect(key, points)

    members = []
    for value, point in zip(values, points, strict=True):
        # What stands for an object is the name of its file, and for a quantity its text.
        if not isinstance(value, str | os.PathLike):
            value = Path(point.given(key)).name if may_be_an_object(key) else point.given(key)
        if label_of(value) == storage.PYTHON_OBJECT:
            raise InputError(
                f'Give the values of {key} as "file.py:name", which a folder can hold.'
            )
        # Points that shared their seeds would share their noise, and fits would underrate errors.
        first = _MOST_SEEDS * (zlib.crc32(label_of(value).encode()) % _FIRST_SEEDS)
        for replica in range(1, seeds + 1):
            seed = first + shared.settings.run.seed + replica - 1
            folder = RunFolder(out / f"{_stem(key, value)}_seed-{replica}")
            members.append(Member(value, replica, folder, read_definition(point, seed=seed)))
    if len({member.folder.path for member in members}) < len(members):
        raise InputError(f"A value of {key} is given twice. For more runs of it, use --seeds.")
    return members
