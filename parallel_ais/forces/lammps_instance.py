"""This module opens LAMMPS on this rank alone, and has it read the user's lines."""

import contextlib
import ctypes
import importlib
import importlib.metadata
import os
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

from parallel_ais.errors import InputError
from parallel_ais.forces import lammps_input
from parallel_ais.forces.lammps_input import KEY

_QUIET = ["-screen", "none", "-log", "none", "-nocite"]
_OURS = (
    "log none",
    "restart 0",
    "timer off",
    "atom_modify sort 0 0.0",
    "neigh_modify every 1 delay 0 check yes once no",
    "thermo 0",
    "thermo_style custom step pe",
    "thermo_modify norm no lost error",
)
"""With these lines atoms keep their order, no neighbour list goes stale, and nothing is written."""


def cause_of(error: Exception) -> str:
    """Return LAMMPS's own words for an error, without the place in its source."""
    text = re.sub(r"\s*\(\S+\.cpp:\d+\)|^ERROR( on proc \d+)?: ", "", str(error))
    return ". ".join(line.strip(" .") for line in text.splitlines() if line.strip(" .^"))


def abandon(lammps: Any) -> None:
    """To close an instance that has raised an error can crash the process, so it stays open."""
    lammps.opened = 0


def _module() -> Any:
    try:
        return importlib.import_module("lammps")
    except ImportError as error:
        raise InputError(
            f"{KEY} needs LAMMPS's Python module. Install your site's or conda-forge's build, or "
            "the package's `lammps` and `mpich` extras."
        ) from error


def _load_pypis_mpich() -> None:
    """Load PyPI's MPICH. PyPI's LAMMPS is linked to it, but does not know where it is."""
    with contextlib.suppress(importlib.metadata.PackageNotFoundError, OSError):
        for file in importlib.metadata.files("mpich") or ():
            if re.fullmatch(r"libmpi\.(so\.12|12\.dylib)", file.name):
                ctypes.CDLL(str(file.locate()))


def _empty_instance(module: Any) -> Any:
    if (mpi := sys.modules.get("mpi4py.MPI")) is None:
        _load_pypis_mpich()
        return module.lammps(cmdargs=list(_QUIET))
    try:
        return module.lammps(cmdargs=list(_QUIET), comm=mpi.COMM_SELF)
    except Exception as error:
        if "not compiled with real MPI" not in str(error):
            raise
    return module.lammps(cmdargs=list(_QUIET))


def _point_to_the_potentials(module: Any) -> None:
    """Use the potentials of PyPI's or conda-forge's build, unless the user has named a folder."""
    for root in (Path(module.__file__).parent, Path(sys.prefix)):
        if (folder := root / "share" / "lammps" / "potentials").is_dir():
            os.environ.setdefault("LAMMPS_POTENTIALS", str(folder))


def _fixes(lammps: Any) -> list[tuple[str, str]]:
    """Return the ID and the style of each fix. The library tells styles only in writing."""
    with tempfile.TemporaryDirectory() as folder:
        lammps.command(f'info fixes out overwrite "{(file := Path(folder, "fixes"))}"')
        return re.findall(r"^Fix\[.*?\]:\s*(\S+?),\s*style = (\S+?),", file.read_text(), re.M)


def _make_ready(lammps: Any, path: Path) -> None:
    if not lammps.get_natoms():
        raise InputError(
            f"{KEY}: {path} makes no atoms. Add a line such as `read_data` with A's structure."
        )
    lammps_input.refuse_pair_style(path, lammps.extract_global("pair_style") or "")
    fixes = _fixes(lammps)
    for name, style in fixes:
        lammps_input.refuse_fix(path, name, style)
    walls = [name for name, style in fixes if lammps_input.is_a_wall(style)]
    commands = [f"undump {name}" for name in lammps.available_ids("dump")]
    commands += [*_OURS, *(f"fix_modify {name} energy yes" for name in walls)]
    periodic = lammps.extract_box()[5]
    if not (all(periodic) or walls or lammps.extract_global("kspace_style") not in (None, "none")):
        # An atom that drifts through a fixed side of the box would be deleted.
        commands.append(f"change_box all boundary {' '.join('mp'[flag] for flag in periodic)}")
    for command in (*commands, "run 0 post no"):
        lammps.command(command)


def open_lammps(path: Path, directory: Path) -> Any:
    """It reads `path` from within `directory`, where any files that its lines write end up."""
    lammps_input.refuse_commands(path)
    module = _module()
    _point_to_the_potentials(module)
    try:
        lammps = _empty_instance(module)
    except Exception as error:
        raise InputError(
            f"{KEY}: LAMMPS does not start: {cause_of(error)}. It must be built with the MPI "
            "that mpi4py uses. PyPI's build needs the package's `mpich` extra."
        ) from error
    try:
        with contextlib.chdir(directory):
            lammps.file(str(path))
            _make_ready(lammps, path)
    except InputError:
        raise
    except Exception as error:
        abandon(lammps)
        raise InputError(f"{KEY}: LAMMPS refuses {path}: {cause_of(error)}.") from error
    return lammps
