"""This module sums up a sweep's runs in sweep.json, sweep.csv and the plot."""

import csv
import io
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from parallel_ais import __version__
from parallel_ais.analysis.arrhenius import arrhenius
from parallel_ais.outputs.pooling import combine
from parallel_ais.store import storage
from parallel_ais.store.verdict import read_result
from parallel_ais.sweeps.plan import Member, label_of

SUMMARY, TABLE = "sweep.json", "sweep.csv"


def quantities_in(points: Sequence[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(name for point in points for name in point["estimates"]))


def is_a_rate(name: str) -> bool:
    return name.startswith(("k_", "rate "))


def _point(members: list[Member]) -> dict[str, Any]:
    runs = [(member.folder.path, read_result(member.folder)) for member in members]
    return {
        "value": members[0].value,
        "beta": runs[0][1]["beta"],
        "folders": [path.name for path, _ in runs],
        "force_calls": sum(result["force_calls"]["total"] for _, result in runs),
        **combine(runs),
    }


def _fits(points: list[dict[str, Any]]) -> dict[str, Any]:
    """A rate that was not seen has only an upper limit, and no place on the line."""
    fits = {}
    for name in filter(is_a_rate, quantities_in(points)):
        known = [(p["beta"], k) for p in points if (k := p["estimates"].get(name)) and k["value"]]
        if len(known) > 1:
            fits[name] = arrhenius(*np.transpose([(b, k["value"], k["stderr"]) for b, k in known]))
    return fits


def _table(key: str, points: list[dict[str, Any]]) -> bytes:
    names, text = quantities_in(points), io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    headings = [name.replace(" ", "_") + end for name in names for end in ("", "_stderr")]
    table.writerow([key, "runs", *headings, "kT", "force_calls"])
    for point in points:
        entries = [point["estimates"].get(name, {}) for name in names]
        cells = [entry.get(part, "") for entry in entries for part in ("value", "stderr")]
        rest = 1 / point["beta"], point["force_calls"]
        table.writerow([label_of(point["value"]), point["runs"], *cells, *rest])
    return text.getvalue().encode()


def write_summary(folder: Path, key: str, members: Sequence[Member]) -> dict[str, Any]:
    """The key counts as a temperature if each point has its own, even by way of a parameter."""
    from parallel_ais.sweeps.plot import write_plot  # matplotlib is slow to import

    by_value = itertools.groupby(members, lambda member: label_of(member.value))
    points, first = [_point(list(own)) for _, own in by_value], read_result(members[0].folder)
    warnings = [warning for point in points for warning in point["warnings"]]
    is_of_temperature = len({point["beta"] for point in points}) == len(points) > 1
    fits = _fits(points) if is_of_temperature else None
    summary: dict[str, Any] = storage.plain(
        {
            "problem": first["problem"],
            "key": key,
            "units": first["units"],
            "version": __version__,
            "points": points,
            "arrhenius": fits,
            "trusted": not warnings,
            "warnings": warnings,
            "notes": [
                f"The Arrhenius plot of {name} is not straight (p = {fit['p_value']:.1g}). Its "
                "activation energy is a mean over this range, with an error widened by the misfit."
                for name, fit in (fits or {}).items()
                if fit["straight"] is False
            ],
        }
    )
    storage.write_bytes(folder / TABLE, _table(key, points))
    write_plot(folder, summary, list(filter(is_a_rate, quantities_in(points))))
    storage.write_json(folder / SUMMARY, summary)
    return summary
