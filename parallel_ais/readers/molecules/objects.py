"""Take arrays, and the objects of OpenMM, ASE and MDTraj, in place of files.

They are told by their attributes, so that none of those libraries is imported for nothing.
"""

import hashlib
import io
import os
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from parallel_ais.errors import InputError

GIVEN = "given-objects"
"""This folder, inside a run's, keeps the given objects as files."""


def may_be_an_object(key: str) -> bool:
    return bool(re.fullmatch(r"molecule\.(system|pdb)|states\.[^.]+\.structure", key))


def is_ase_atoms(value: Any) -> bool:
    return hasattr(value, "get_chemical_symbols")


def is_mdtraj(value: Any) -> bool:
    return hasattr(value, "unitcell_vectors")


def without_units(positions: Any) -> Any:
    """Turn OpenMM's positions into an array in nm. Anything else passes through."""
    if type(positions).__module__ != "openmm.unit.quantity":
        return positions
    from openmm import unit

    return np.array(positions.value_in_unit(unit.nanometer))


def are_frames(points: Any, watched: int) -> bool:
    """Return whether the points must be read as a trajectory. The watched atoms' alone need not."""
    if isinstance(points, np.ndarray):
        are_positions = (
            points.ndim in (2, 3) and points.shape[-1] == 3 and points.shape[-2] > watched
        )
        return are_positions and (points.ndim == 3 or watched > 1)
    first = points[0] if isinstance(points, list | tuple) and points else points
    return isinstance(points, str | os.PathLike) or is_mdtraj(points) or is_ase_atoms(first)


def as_rows(points: Any, watched: int) -> Any:
    """Reshape the watched atoms' positions to (frames, 3 x watched). Other points pass through."""
    is_by_atom = isinstance(points, np.ndarray) and points.shape[-2:] == (watched, 3)
    return points.reshape(-1, 3 * watched) if is_by_atom else points


def _pdb(topology: Any, positions: Any) -> tuple[str, bytes]:
    from openmm import app

    app.PDBFile.writeFile(topology, positions, text := io.StringIO(), keepIds=True)
    # Without the line that has today's date, the same object always gets the same name.
    lines = [line for line in text.getvalue().splitlines(True) if not line.startswith("REMARK")]
    return "pdb", "".join(lines).encode()


def _array(positions: Any) -> tuple[str, bytes]:
    np.save(content := io.BytesIO(), np.asarray(without_units(positions), dtype=np.float64))
    return "npy", content.getvalue()


def _of_mdtraj(trajectory: Any) -> tuple[str, bytes]:
    if len(trajectory) != 1:
        raise InputError(
            f"A structure is one frame, and this Trajectory has {len(trajectory)}. Choose one, as "
            "in trajectory[0]."
        )
    if trajectory.topology is None:
        return _array(trajectory.xyz[0])
    topology = trajectory.topology.to_openmm()
    if trajectory.unitcell_vectors is not None:
        topology.setPeriodicBoxVectors(trajectory.openmm_boxes(0))
    return _pdb(topology, trajectory.openmm_positions(0))


def _of_ase(atoms: Any) -> tuple[str, bytes]:
    """ASE's own format keeps constraints, masses, charges and moments. A copy has no calculator."""
    import ase.io

    with tempfile.TemporaryDirectory() as folder:
        ase.io.write(path := Path(folder) / "atoms.traj", atoms.copy(), parallel=False)
        return "traj", path.read_bytes()


def as_a_file(value: Any) -> tuple[str, bytes] | None:
    """Return a suffix and a file's content, or None for a file's name or an unknown object."""
    if type(value).__module__.startswith("openmm") and type(value).__name__ in ("System", "State"):
        import openmm

        return "xml", openmm.XmlSerializer.serialize(value).encode()
    if is_ase_atoms(value):
        return _of_ase(value)
    if is_mdtraj(value):
        return _of_mdtraj(value)
    # This is a PDBFile or a Modeller.
    if hasattr(value, "topology") and hasattr(value, "positions"):
        return _pdb(value.topology, value.positions)
    return _array(value) if isinstance(without_units(value), np.ndarray) else None


def kept_in(folder: Path, suffix: str, content: bytes) -> str:
    """The file is named by its content, so all ranks may write it at once, and none harms it."""
    path = folder / GIVEN / f"{hashlib.sha256(content).hexdigest()[:16]}.{suffix}"
    try:
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            partial = path.with_name(f".{os.urandom(8).hex()}.partial")
            partial.write_bytes(content)
            partial.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose another folder."
        ) from error
    return os.path.abspath(path)
