"""This module writes the report as one self-contained HTML page, with its figures beside it."""

import base64
import csv
import itertools
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

import matplotlib
import numpy as np

from parallel_ais.analysis.convergence import Interim
from parallel_ais.arrays import Array
from parallel_ais.definition.definition import SeveralDefinition
from parallel_ais.errors import InputError
from parallel_ais.loop.phases.state import Checkpoint
from parallel_ais.outputs.finished import Run
from parallel_ais.outputs.inspection import read_status
from parallel_ais.outputs.loading import load, objects_for, open_run
from parallel_ais.outputs.markup import answer_in_html, table
from parallel_ais.outputs.report import (
    exits,
    figures,
    landscape,
    mechanism,
    network,
    referee,
    variables,
)
from parallel_ais.outputs.report.dependence import dependence_figures
from parallel_ais.outputs.report.figures import Captioned
from parallel_ais.outputs.report.saving import save_data, save_pictures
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
td:first-child, .wide td, .wide th { overflow-wrap: normal; } .methods { font-family: serif; }
.answer td:first-child { white-space: pre-wrap; } .wide td + td { min-width: 7em; }
.wide { overflow-x: auto; } th { text-align: left; padding-right: 1em; }
.good, .bad { padding: .6em 1em; border-left: 6px solid; }
.good { background: #e8f5e9; border-color: #2e7d32; }
.bad { background: #fdecea; border-color: #c62828; }
@media (max-width: 34em) {
  body { font-size: 14px; } td, th { padding-right: .6em; } .wide td + td { min-width: 4em; }
}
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
    answer = answer_in_html(result, tested, remarks).replace(" +- ", " ± ")
    return re.sub(r"`([^`<>]+)`", r"<code>\1</code>", answer)


def _choice(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(str, value))
    if isinstance(value, float):
        return f"{value:,.0f}" if value > 999 else f"{value:.3g}"
    return "none" if value is None else str(value)


def _one_of_several(run: Run) -> str:
    """Explain what A and B mean on this page, since the user's own states may have those names."""
    if not (names := run.problem.b.names):
        return ""
    return (
        "<p>This run follows the way out of one state. <b>On this page, A is that state, and B "
        f"stands for all of {escape(', '.join(names))} together.</b> The exits have the rate to "
        "each of those.</p>"
    )


def _configurations(run: Run, finished: bool) -> Array:
    if finished and len(run.samples["x"]):
        return run.samples["x"]
    checkpoint, _ = run.folder.read_checkpoint()
    if not isinstance(checkpoint, Checkpoint) or checkpoint.walkers is None:
        return np.array([run.problem.a.start, run.problem.b.start])
    return np.concatenate(checkpoint.walkers[:, : run.problem.dimension].swapaxes(1, 2))


def _of_the_transition(
    run: Run, result: dict[str, Any] | None, coordinates: Sequence[str] | None
) -> Iterator[Captioned | str | None]:
    problem, plane = run.problem, landscape.chosen_plane(run, coordinates)
    axes, weighted = landscape.chosen_axes(problem, coordinates), _is_weighted(result)
    if result and result.get("exits"):
        yield from (exits.exits_table(result), exits.exits_figure(run, axes))
    if result and weighted and result.get("mechanism"):
        yield mechanism.routes_table(run, routes := mechanism.named_routes(run))
        yield from mechanism.path_figures(run, plane, routes)
    if result and weighted:
        yield "<h2>Free energy</h2>"
        yield variables.profiles(run, list(dict.fromkeys([*plane, *run.measures.names])))
        yield figures.profile(result)
    yield f"<h2>The {'committor' if run.objective.solution_name == 'q' else 'solution'}</h2>"
    is_by_hand = bool(coordinates) and set(plane) <= set(problem.coordinates)
    if is_by_hand or not (isinstance(problem, Molecule) or problem.display):
        points = _configurations(run, result is not None)
        yield landscape.solution(run, points, axes)
    if weighted and isinstance(problem, Molecule):
        from parallel_ais.outputs.report.molecule import molecule_figures

        yield from molecule_figures(run, problem.descriptors)
    elif weighted and run.objective.solution_name == "q":
        yield landscape.transition(run, axes)
        if problem.dimension > 2:
            yield from dependence_figures(run)


def _is_weighted(result: dict[str, Any] | None) -> bool:
    return bool(result and result["diagnostics"]["connected"])


def _of_the_checks(
    run: Run, result: dict[str, Any] | None, shots: dict[str, Any] | None, interims: list[Interim]
) -> Iterator[Captioned | str]:
    if result and _is_weighted(result) and result.get("k_ab", {}).get("value"):
        yield referee.smaller_states(run, result)
    yield "<h2>Convergence</h2>"
    if interims:
        yield referee.convergence(run, interims)
    if shots:
        yield figures.validation(shots)
    if (run.folder / HISTORY).exists():
        whole_lines = (run.folder / HISTORY).read_text("utf-8").split("\n")[:-1]
        if rows := list(csv.DictReader(whole_lines)):
            yield figures.history(rows)
    if result:
        yield figures.windows(result)


def _in_html(run: Run, part: Captioned | str | None) -> str:
    """A figure is embedded, and saved beside the page too."""
    if part is None or isinstance(part, str):
        return part or ""
    stem, caption, figure = part
    png = save_pictures(figure, run.folder / FIGURES / stem)
    save_data(figure, run.folder / FIGURES / stem)
    source, text = f"data:image/png;base64,{base64.b64encode(png).decode()}", escape(caption)
    links = " ".join(
        f'<a href="{FIGURES}/{stem}.{kind}">{kind.upper()}</a>'
        for kind in ("pdf", "csv")
        if (run.folder / FIGURES / f"{stem}.{kind}").exists()
    )
    return (
        f'<figure><img src="{source}" alt="{text}"><figcaption>{text} {links}</figcaption></figure>'
    )


def _of_two_states(
    folder: RunFolder, coordinates: Sequence[str] | None, objects: Mapping[str, Any] | None
) -> tuple[Run, str]:
    remarks = []
    try:
        run = open_run(folder.path, objects, with_potential=True)
    except InputError as error:  # the potential's file may have stayed on the cluster, or changed
        remarks = [f"The potential is not drawn. {error}"]
        run = open_run(folder.path, objects, with_potential=False)
    status, shots, interims = read_status(folder), read_validation(folder), referee.interims_of(run)
    result = status["result"]
    remarks += shots.get("notes", []) if shots else []
    method = (result or {}).get("method", {})
    choices = [(key.replace("_", " "), _choice(value)) for key, value in method.items()]
    parts = itertools.chain(
        [_one_of_several(run), _verdict(status, shots, remarks)],
        ["" if result else referee.rate_so_far(run, interims)],
        [referee.set_up(run, run.definition, result)],
        _of_the_transition(run, result, coordinates),
        _of_the_checks(run, result, shots, interims),
        [f"<h2>How it was run</h2>{table(choices)}" * bool(choices)],
    )
    return run, "".join(_in_html(run, part) for part in parts)


def _of_several_states(
    folder: RunFolder, coordinates: Sequence[str] | None, objects: Mapping[str, Any] | None
) -> tuple[Run, str]:
    """The run from each state gets a report of its own."""
    run, status = load(folder.path, objects), read_status(folder)
    result, plane = status["result"], landscape.chosen_plane(run, coordinates)
    parts = [_verdict(status, None, []), referee.set_up(run, folder.read_definition(), result)]
    if result:
        storage.write_bytes(folder / FIGURES / "network.csv", network.rates_as_csv(result))
        parts += ["<h2>The network of rates</h2>", _in_html(run, network.network_figure(result))]
        parts.append(network.passage_times_table(result))
        is_by_hand = bool(coordinates) and set(plane) <= set(run.problem.coordinates)
        if is_by_hand or not elements_of(run.problem):
            axes = landscape.chosen_axes(run.problem, coordinates)
            parts.append(_in_html(run, network.committors_figure(run, axes)))
        if result["trusted"] and result["populations"] and not result["basins"]:
            parts.append(_in_html(run, variables.profiles(run, run.measures.names or plane)))
    parts.append("<h2>The run from each state</h2><ul>")
    for name, each in run.states.items():
        page = write_report(each.path, coordinates=coordinates, objects=objects_for(name, objects))
        link = quote(page.relative_to(folder.path).as_posix())
        parts.append(f'<li><a href="{link}">From {escape(name)}</a></li>')
    return run, "".join([*parts, "</ul>"])


def write_report(
    folder: str | os.PathLike[str] | Run,
    *,
    coordinates: Sequence[str] | None = None,
    objects: Mapping[str, Any] | None = None,
) -> Path:
    """Write report.html for a finished, live or killed run, and return its path.

    Args:
        folder: The run's folder, or the `Run` itself.
        coordinates: The names of two coordinates or named measures to plot.
        objects: As for `load`.
    """
    if isinstance(folder, Run):
        objects = folder._objects_given() | dict(objects or {})
        folder = folder.path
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
