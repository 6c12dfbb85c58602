"""`evaluate` and `export`."""

import sys
from argparse import Namespace

import numpy as np

from parallel_ais.inputs.tables import read_points
from parallel_ais.outputs.export import export
from parallel_ais.outputs.finished import Run, load
from parallel_ais.store.folder import RESULT


def _open(folder: str) -> Run:
    run = load(folder)
    if not (run.folder / RESULT).exists():
        print("warning: the run has not finished; using its last checkpoint.", file=sys.stderr)
    elif not run.trusted:
        print(f"warning: the run is not to be trusted. {run.warnings[0]}", file=sys.stderr)
    return run


def evaluate_command(arguments: Namespace) -> int:
    run = _open(arguments.folder)
    coordinates, solution = run.problem.coordinates, run.objective.solution_name
    points = read_points(arguments.points, coordinates)
    # A coordinate may itself be called q or z.
    names = [f"{name}_in" if name == solution else name for name in coordinates] + [solution]
    columns = [points, run.q(points)]
    if arguments.gradient:
        names += ["network_z", *(f"d{solution}/d{name}" for name in coordinates)]
        columns += [run.z(points), run.gradient(points)]
    table = np.column_stack(columns)
    np.savetxt(sys.stdout, table, "%.12g", ",", header=",".join(names), comments="")
    return 0


def export_command(arguments: Namespace) -> int:
    for path in export(_open(arguments.folder), arguments.out):
        print(f"Wrote {path}")
    return 0
