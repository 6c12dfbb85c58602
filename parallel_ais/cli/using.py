"""This module carries out the commands `evaluate` and `export`."""

import csv
import io
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from typing import IO

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError, StorageError
from parallel_ais.outputs.export import export
from parallel_ais.outputs.finished import Run
from parallel_ais.outputs.loading import load
from parallel_ais.outputs.tables import measured
from parallel_ais.problems.language.suggestions import suggestion
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.problem import Problem
from parallel_ais.readers.tables import Remarks, Request, stream_points
from parallel_ais.readers.tables.columns import parse_columns
from parallel_ais.readers.tables.units import in_radians
from parallel_ais.readers.text_files import from_system
from parallel_ais.store.folder import RESULT
from parallel_ais.store.verdict import read_validation

_HELD_BYTES = 2**23  # More points than this wait in a temporary file.
_BLOCK_VALUES = 2**15  # This keeps a torch network's activations and the printed text to megabytes.


def _open(folder: str) -> Run:
    run = load(folder)
    if not (run.folder / RESULT).exists():
        print("warning: the run has not finished; using its last checkpoint.", file=sys.stderr)
    elif not run.trusted:
        print(f"warning: the run is not to be trusted. {run.warnings[0]}", file=sys.stderr)
    elif (shots := read_validation(run.folder)) and shots["warnings"]:
        print(f"warning: q has failed `validate`. {shots['warnings'][0]}", file=sys.stderr)
    return run


def _request(problem: Problem, columns: Sequence[str], degrees: Sequence[str] | None) -> Request:
    space, names = problem.space, problem.coordinates
    periodic = {
        names[n]: (space.lower[n], space.upper[n]) for n in np.flatnonzero(space.periodic).tolist()
    }
    angles = [name for word in degrees or () for name in from_system(word).split(",") if name]
    if degrees is not None and not angles:
        angles = [name for name, cell in periodic.items() if in_radians(cell)]
        if not angles:
            raise InputError("No coordinate is periodic in radians. Name them: --degrees NAME ...")
    for name in angles:
        if name not in names:
            raise InputError(f"--degrees: '{name}' is not a coordinate. {suggestion(name, names)}")
    chosen = parse_columns([from_system(word) for word in columns], names)
    return Request(names, chosen, periodic, angles, problem.units.get("length"), has_options=True)


def _within_bounds(blocks: Iterable[Array], problem: Problem, source: str) -> Iterator[Array]:
    space, done = problem.space, 0
    for points in blocks:
        outside = ((points < space.lower) | (points > space.upper)) & ~space.periodic
        for row, axis in np.argwhere(outside | np.isinf(points))[:1]:
            raise InputError(
                f"{source}: point {done + row + 1} has {problem.coordinates[axis]} = "
                f"{points[row, axis]:.6g}, outside system.bounds, where q is not defined."
            )
        done += len(points)
        yield points


def _hold(blocks: Iterable[Array], held: IO[bytes]) -> None:
    try:
        for points in blocks:
            held.write(points.tobytes())
        held.seek(0)
    except OSError as error:
        raise StorageError(
            f"Cannot keep the points in a temporary file: {error.strerror}. Set TMPDIR to a "
            "folder with room for 8 bytes a number."
        ) from None


def _print_values(run: Run, held: IO[bytes], with_gradient: bool) -> None:
    coordinates, solution = run.problem.coordinates, run.objective.solution_name
    solutions = [solution]
    if run.states:
        solutions = [f"q_{name}" for name in run.committors(run.problem.a.start)]
    # A coordinate may itself be called q or z.
    names = [f"{name}_in" if name in solutions else name for name in coordinates]
    names += solutions
    if with_gradient:
        names += ["network_z", *(f"d{solution}/d{name}" for name in coordinates)]
    names += measured(run, run.problem.a.start[None])  # At the end they move no other column.
    csv.writer(header := io.StringIO(), lineterminator="\n").writerow(names)
    text, row_format = header.getvalue(), ",".join(["%.12g"] * len(names)) + "\n"
    width = len(coordinates)
    while data := held.read(8 * width * max(1, _BLOCK_VALUES // width)):
        points = np.frombuffer(data).reshape(-1, width)
        columns = [points, *(run.committors(points).values() if run.states else [run.q(points)])]
        if with_gradient:
            columns += [run.z(points), run.gradient(points)]
        columns += measured(run, run.problem.space.fold(points.T).T).values()
        text += row_format * len(points) % tuple(np.column_stack(columns).ravel().tolist())
        sys.stdout.write(text)
        text = ""


def _as_a_table(rows: Iterable[Array]) -> Iterator[Array]:
    """A molecule's file that is no table may be a trajectory in a format that is not read."""
    from parallel_ais.readers.molecules.frames import FORMATS

    try:
        yield from rows
    except InputError as error:
        error.args = (f"{error} It was read as a table. Trajectories are {FORMATS}.",)
        raise


def _points(problem: Problem, arguments: Namespace, remarks: Remarks) -> Iterator[Array]:
    source = arguments.points
    if isinstance(problem, Molecule):
        from parallel_ais.readers.molecules.frames import holds_frames
        from parallel_ais.readers.molecules.trajectories import stream_frames

        if holds_frames(source):
            if arguments.columns or arguments.degrees is not None:
                raise InputError(f"--columns and --degrees are for tables, and {source} is none.")
            return stream_frames(source, problem)
    request = _request(problem, arguments.columns, arguments.degrees)
    rows = stream_points(source, request, remarks)
    return _within_bounds(
        _as_a_table(rows) if isinstance(problem, Molecule) else rows, problem, source
    )


def evaluate_command(arguments: Namespace) -> int:
    run, source, remarks = _open(arguments.folder), arguments.points, Remarks()
    if arguments.gradient and run.states:
        own = next(iter(run.states.values())).path
        raise InputError(
            f"--gradient needs one network. Give the run from one state, such as {own}."
        )
    points = _points(run.problem, arguments, remarks)
    # All is read before anything is printed: half a table on stdout would pass for a whole one.
    with tempfile.SpooledTemporaryFile(_HELD_BYTES) as held:
        _hold(points, held)
        for kind, texts in (("note", remarks.notes), ("warning", remarks.warnings)):
            for text in texts:
                print(f"{kind}: {source}: {text}", file=sys.stderr)
        _print_values(run, held, arguments.gradient)
    return 0


def export_command(arguments: Namespace) -> int:
    run = _open(arguments.folder)
    for path in export(run, arguments.out, paths=arguments.paths, frames=arguments.frames):
        print(f"Wrote {path}")
    return 0
