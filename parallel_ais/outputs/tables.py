"""This module writes tables as CSV, with the user's named measures among their columns."""

import csv
import io
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.outputs.finished import Run
from parallel_ais.readers.doubts import InputWarning
from parallel_ais.store import storage

_TAKEN = ("q", "time", "weight", "energy", "window", "walker", "interpolated", "network_z")


def measured(run: Run, x: Array) -> dict[str, Array]:
    """Return the named measures at x[n, d], by the headings of their columns."""
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # the run gave them
        found = run.measures.named(np.ascontiguousarray(x.T))
    return {f"{name}_in" if name in _TAKEN else name: values for name, values in found.items()}


def write_table(path: Path, columns: Iterable[tuple[str, Array]]) -> Path:
    names, values = zip(*columns, strict=True)
    csv.writer(text := io.StringIO(), lineterminator="\n").writerow(names)
    np.savetxt(text, np.column_stack(values), "%.10g", ",")
    storage.write_bytes(path, text.getvalue().encode())
    return path
