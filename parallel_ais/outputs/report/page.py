"""The report: one HTML page that needs no other file, with its figures also saved beside it."""

import base64
import csv
import io
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.text import Text

from parallel_ais.arrays import Array
from parallel_ais.definition.definition import SeveralDefinition
from parallel_ais.engine.state import Checkpoint
from parallel_ais.errors import InputError
from parallel_ais.outputs.finished import Run
from parallel_ais.outputs.inspection import read_status
from parallel_ais.outputs.loading import load, objects_for, open_run
from parallel_ais.outputs.markup import answer_in_html, table
from parallel_ais.outputs.report import exits, figures, landscape, mechanism, network
from parallel_ais.outputs.report.dependence import dependence_figures
from parallel_ais.problems.hops import elements_of
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.store import storage
from parallel_ais.store.folder import FIGURES, HISTORY, REPORT, RunFolder
from parallel_ais.store.verdict import read_validation

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 56em; margin: 2em auto; padding: 0 1em; }
img { max-width: 100%; } figure { margin: 2em 0; } figcaption { color: #444; }
body { overflow-wrap: anywhere; } td { padding: .15em 1em .15em 0; vertical-align: top; }
pre { overflow-x: auto; } .answer { margin-bottom: 1em; } .answer b { white-space: nowrap; }
.wide { overflow-x: auto; } th { text-align: left; padding-right: 1em; }
.good, .bad { padding: .6em 1em; border-left: 6px solid; }
.good { background: #e8f5e9; border-color: #2e7d32; }
.bad { background: #fdecea; border-color: #c62828; }
"""


def _verdict(status: dict[str, Any], shots: dict[str, Any] | None, remarks: list[str]) -> str:
    result = status["result"]
    if result is None:
        return (
            f"<p class=bad><b>No answer yet: the run is {status['state']}.</b> "
            "The figures show its last checkpoint.</p>"
        )
    tested = "The shooting test has not been run."
    if shots:
        tested = (
            "q has failed the shooting test."
            if shots["warnings"]
            else "The shooting test passed too."
        )
    return answer_in_html(result, tested, remarks)


def _configurations(run: Run, finished: bool) -> Array:
    if finished and len(run.samples["x"]):
        return run.samples["x"]
    checkpoint, _ = run.folder.read_checkpoint()
    if not isinstance(checkpoint, Checkpoint) or checkpoint.walkers is None:
        return np.array([run.problem.a.start, run.problem.b.start])
    return np.concatenate(checkpoint.walkers[:, : run.problem.dimension].swapaxes(1, 2))


def _figures(
    run: Run, result: dict[str, Any] | None, shots: dict[str, Any] | None,
    coordinates: Sequence[str] | None, with_potential: bool,
) -> Iterator[figures.Captioned]:  # fmt: skip
    problem, axes = run.problem, landscape.chosen_axes(run.problem, coordinates)
    weighted = result is not None and result["diagnostics"]["connected"]
    if coordinates or not (isinstance(problem, Molecule) or problem.display):
        points = _configurations(run, result is not None)
        yield landscape.solution(run, points, axes, with_potential and not problem.external)
    if weighted and isinstance(problem, Molecule):
        from parallel_ais.outputs.report.molecule import molecule_figures

        yield from molecule_figures(run, problem.descriptors)
    elif weighted and run.objective.solution_name == "q":
        yield landscape.transition(run, axes)
        if problem.dimension > 2:
            yield from dependence_figures(run)
    if result and result.get("exits"):
        yield exits.exits_figure(run, axes)
    if result and result.get("mechanism"):
        yield from mechanism.path_figures(run, axes if coordinates or not problem.display else None)
    if result and weighted:
        yield figures.profile(result)
    if shots:
        yield figures.validation(shots)
    if (run.folder / HISTORY).exists():
        whole_lines = (run.folder / HISTORY).read_text("utf-8").split("\n")[:-1]
        if rows := list(csv.DictReader(whole_lines)):
            yield figures.history(rows)
    if result:
        yield figures.windows(result)


def _as_plain_text(figure: Figure) -> None:
    """matplotlib would read a user's $ as mathematics, which only its own powers of ten are."""
    for axes in figure.axes:
        axes.get_xticklabels(), axes.get_yticklabels()  # this gives the ticks their texts
    for text in figure.findobj(Text):
        if "$" in text.get_text() and not text.get_text().startswith(r"$\mathdefault"):
            text.set_parse_math(False)


def _embed(run: Run, captioned: figures.Captioned) -> str:
    stem, caption, figure = captioned
    _as_plain_text(figure)
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=110)
    storage.write_bytes(run.folder / FIGURES / f"{stem}.png", png.getvalue())
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    text = escape(caption)
    return f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>'


def _of_two_states(
    folder: RunFolder, coordinates: Sequence[str] | None, objects: Mapping[str, Any] | None
) -> tuple[Run, str]:
    remarks, with_potential = [], True
    try:
        run = open_run(folder.path, objects, with_potential)
    except InputError as error:  # the potential's file may have stayed on the cluster, or changed
        remarks, with_potential = [f"The potential is not drawn. {error}"], False
        run = open_run(folder.path, objects, with_potential)
    status, shots = read_status(folder), read_validation(folder)
    result = status["result"] or {}
    remarks += shots.get("notes", []) if shots else []
    drawn = _figures(run, status["result"], shots, coordinates, with_potential)
    parts = [
        _verdict(status, shots, remarks),
        exits.exits_table(result) if result.get("exits") else "",
        *(_embed(run, each) for each in drawn),
        "<h2>How it was run</h2>",
        table([(key.replace("_", " "), value) for key, value in result.get("method", {}).items()]),
    ]
    return run, "".join(parts)


def _of_several_states(
    folder: RunFolder, coordinates: Sequence[str] | None, objects: Mapping[str, Any] | None
) -> tuple[Run, str]:
    """The run from each state gets a report of its own."""
    run, status = load(folder.path, objects), read_status(folder)
    parts = [_verdict(status, None, [])]
    if result := status["result"]:
        parts += [_embed(run, network.network_figure(result)), network.passage_times_table(result)]
        if coordinates or not elements_of(run.problem):
            axes = landscape.chosen_axes(run.problem, coordinates)
            parts.append(_embed(run, network.committors_figure(run, axes)))
    parts.append("<h2>The run from each state</h2><ul>")
    for name, each in run.states.items():
        page = write_report(each.path, coordinates=coordinates, objects=objects_for(name, objects))
        link = quote(page.relative_to(folder.path).as_posix())
        parts.append(f'<li><a href="{link}">From {escape(name)}</a></li>')
    return run, "".join([*parts, "</ul>"])


def write_report(
    folder: str | os.PathLike[str],
    *,
    coordinates: Sequence[str] | None = None,
    objects: Mapping[str, Any] | None = None,
) -> Path:
    """Write report.html for a finished, live or killed run, and return its path.

    Args:
        folder: The run's folder.
        coordinates: The names of two to plot, in place of those that change most.
        objects: As for `load`.
    """
    stored = RunFolder(Path(folder))
    definition = stored.read_definition()
    body = _of_several_states if isinstance(definition, SeveralDefinition) else _of_two_states
    with matplotlib.rc_context({"text.usetex": False}):
        run, content = body(stored, coordinates, objects)
    given = escape(json.dumps(definition.document(), indent=1, ensure_ascii=False))
    title = escape(run.problem.name)
    page = (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title>'
        f'<meta name="viewport" content="width=device-width"><style>{_STYLE}</style>'
        f"<h1>{title}</h1>{content}"
        f"<details><summary>The problem and settings as given</summary>"
        f"<pre>{given}</pre></details></html>"
    )
    storage.write_bytes(stored / REPORT, page.encode())
    return stored / REPORT
