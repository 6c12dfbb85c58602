"""This module checks a user's LAMMPS lines. They may give forces, but must move no atom."""

import re
from collections.abc import Iterator
from pathlib import Path

from parallel_ais.errors import InputError

KEY = "molecule.lammps"
_OWN_INTEGRATOR = (
    "The package integrates by itself, at molecule.temperature and dynamics.friction, in a fixed "
    "box. Remove it."
)
_FIXED = "Remove it, and name those atoms in molecule.fixed."
_WALL = re.compile(r"wall/(lj93|lj126|lj1043|harmonic|morse|region)(/kk|/omp)?")
_PART_OF_THE_POTENTIAL = re.compile(r"(qeq|acks2|qtpie)/.*|(cmap|property/atom)(/kk)?|[A-Z].*")
"""LAMMPS's own fixes, which some pair styles make, are spelt in capitals."""
_INSTEAD = {
    r"nv[et].*|np[th].*|langevin.*|temp/.*|press/.*|viscous|momentum.*|box/relax": _OWN_INTEGRATOR,
    r"setforce.*|freeze.*": _FIXED,
    r"shake.*|rattle|rigid.*": "The package's integrator has no constraints. Use flexible bonds.",
}
_OTHERWISE = (
    "Only charge equilibration, cmap, property/atom and soft walls count as a part of the "
    "potential. Remove it."
)
_NEEDS_VELOCITIES = re.compile(r"(dpd|gran|brownian|lubricate).*")


def commands_in(path: Path) -> Iterator[list[str]]:
    """Yield the words of each command of this file, but not of the files that it includes."""
    try:
        text = path.read_text("utf-8", "replace")
    except OSError as error:
        raise InputError(f"{KEY}: {path} cannot be read: {error.strerror}.") from error
    for line in re.sub(r"&[ \t]*\r?\n", " ", text).splitlines():
        if words := line.partition("#")[0].split():
            yield words


def refuse_commands(path: Path) -> None:
    """Check the file before LAMMPS reads it, since a whole simulation in there might take hours."""
    for name, *arguments in commands_in(path):
        if name == "fix" and len(arguments) > 2 and "$" not in arguments[2]:
            refuse_fix(path, arguments[0], arguments[2])
        elif name == "quit" or (name in ("run", "rerun") and arguments[:1] != ["0"]):
            raise InputError(
                f"{KEY}: {path} has the command `{name}`. Remove it, and keep only the lines that "
                "give the units, the atoms and the potential."
            )


def is_a_wall(style: str) -> bool:
    return bool(_WALL.fullmatch(style))


def refuse_fix(path: Path, name: str, style: str) -> None:
    if not (is_a_wall(style) or _PART_OF_THE_POTENTIAL.fullmatch(style)):
        instead = (text for styles, text in _INSTEAD.items() if re.fullmatch(styles, style))
        raise InputError(
            f"{KEY}: {path} has the fix `{style}`, with the ID {name}, which is not honoured. "
            + next(instead, _OTHERWISE)
        )


def refuse_pair_style(path: Path, style: str) -> None:
    if _NEEDS_VELOCITIES.fullmatch(style):
        raise InputError(
            f"{KEY}: {path} has the pair style `{style}`, whose forces depend on the velocities. "
            "Use one that has a potential energy."
        )
