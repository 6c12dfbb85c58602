"""This module writes a reference structure as the PDB file that PLUMED's RMSD reads."""

import numpy as np

from parallel_ais.arrays import Array

_ANGSTROMS_PER_NM, _COLUMNS, _FIRST_IN_LETTERS = 10, 8, 100_000


def _serial(number: int) -> str:
    """Write the number in the five columns of hybrid-36, which goes on with A0000 after 99999."""
    if number < _FIRST_IN_LETTERS:
        return f"{number:5d}"
    return np.base_repr(number - _FIRST_IN_LETTERS + 10 * 36**4, 36)


def reference_file(numbers: list[int], places: Array) -> bytes:
    """`places` has shape (atoms, 3), in nm. Each coordinate fills its columns, since the usual
    three decimals would show in q."""
    lines = []
    for number, place in zip(numbers, (_ANGSTROMS_PER_NM * places).tolist(), strict=True):
        xyz = "".join(f"{x:.{_COLUMNS}f}"[:_COLUMNS] for x in place)
        lines.append(f"ATOM  {_serial(number)}  X   REF     1    {xyz}  1.00  1.00\n")
    return "".join([*lines, "END\n"]).encode()
