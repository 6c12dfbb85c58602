"""Read Amber's NetCDF trajectories, as Amber, cpptraj, MDTraj and LAMMPS write them."""

import importlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from parallel_ais.arrays import Array
from parallel_ais.readers.molecules.cells import from_lengths
from parallel_ais.readers.molecules.contents import Structure

_UNWRITTEN = 1e30
"""NetCDF fills what was never written with 9.97e36."""
_IN_NM = {"angstrom": 0.1, "nanometer": 1.0}


def _opened(path: str) -> Any:
    with open(path, "rb") as file:
        is_classic = file.read(4) in (b"CDF\x01", b"CDF\x02")
    if not is_classic:
        try:
            dataset = importlib.import_module("netCDF4").Dataset(path)
        except ImportError:
            raise ValueError(
                "it is not classic NetCDF. Later kinds need netCDF4 installed"
            ) from None
        dataset.set_auto_maskandscale(False)
        return dataset
    try:
        return scipy.io.netcdf_file(path, mmap=True)
    except (ValueError, IndexError, TypeError) as error:
        raise ValueError(
            "it is cut short, and holds less than its header says. Copy its whole frames to a new "
            "file, for instance with cpptraj"
        ) from error


def _values(file: Any, name: str, frame: int | None, is_length: bool = True) -> Array:
    """Copy a variable, since no view may outlive the mapped file. A length is converted to nm."""
    values = np.array(file.variables[name][slice(None) if frame is None else frame], np.float64)
    values[np.abs(values) > _UNWRITTEN] = np.nan
    values *= float(getattr(file.variables[name], "scale_factor", 1.0))
    if not is_length:
        return values
    unit = getattr(file.variables[name], "units", "angstrom")
    unit = (unit.decode() if isinstance(unit, bytes) else unit).lower().removesuffix("s")
    if unit not in _IN_NM:
        raise ValueError(f"its {name} are in the unit '{unit}'. Write them in angstroms")
    return values * _IN_NM[unit]


def frames(path: str) -> Iterator[Structure]:
    with _opened(path) as file:
        if "coordinates" not in file.variables:
            raise ValueError(f"it holds no coordinates, only {', '.join(file.variables)}")
        shape = file.variables["coordinates"].shape
        for frame in range(shape[0]) if len(shape) == 3 else [None]:  # A restart has one frame.
            box = None
            if "cell_lengths" in file.variables:
                lengths = _values(file, "cell_lengths", frame)
                box = from_lengths(lengths, _values(file, "cell_angles", frame, is_length=False))
            yield Structure(_values(file, "coordinates", frame)).with_cell(box)
