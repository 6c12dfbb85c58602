"""This module saves a figure as a picture, a vector drawing, and the numbers that it shows."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection, QuadMesh
from matplotlib.container import BarContainer, ErrorbarContainer
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.text import Text

from parallel_ais.store import storage

_MOST_DOTS = 2000
"""More dots than this go into the vector file as an image, or it would be slow to open."""
_HEADINGS = "panel", "x_label", "y_label", "series", "part", "x", "y", "value"
_Series = tuple[Any, ...]
"""This holds a name, x, y, and either None or a third number, such as a colour or an error."""


def _as_plain_text(figure: Figure) -> None:
    """matplotlib would read a user's $ as mathematics, which only its own powers of ten are."""
    for axes in figure.axes:
        axes.get_xticklabels(), axes.get_yticklabels()  # this gives the ticks their texts
    for text in figure.findobj(Text):
        if "$" in text.get_text() and not text.get_text().startswith(r"$\mathdefault"):
            text.set_parse_math(False)


def save_pictures(figure: Figure, stem: Path) -> bytes:
    """Save a PNG, whose bytes are returned too, and a PDF with fonts that journals accept."""
    png, pdf = io.BytesIO(), io.BytesIO()
    for dots in figure.findobj(PathCollection):
        dots.set_rasterized(np.shape(dots.get_offsets())[0] > _MOST_DOTS)
    with matplotlib.rc_context({"text.usetex": False, "pdf.fonttype": 42}):
        _as_plain_text(figure)
        figure.savefig(png, format="png", dpi=110)
        figure.set_layout_engine("none")  # it is laid out now, which takes most of the time
        figure.savefig(pdf, format="pdf", dpi=300, metadata={"CreationDate": None})
    storage.write_bytes(stem.with_suffix(".png"), png.getvalue())
    storage.write_bytes(stem.with_suffix(".pdf"), pdf.getvalue())
    return png.getvalue()


def _name(artist: Any, otherwise: str) -> str:
    label = str(artist.get_gid() or artist.get_label())
    return otherwise if label.startswith("_") or not label else label


def _of_containers(axes: Axes) -> Iterator[_Series]:
    for each in axes.containers:
        label = str(each.get_label())
        if isinstance(each, BarContainer):
            middles = np.array([bar.get_center() for bar in each]).reshape(-1, 2)
            yield "bars" if label.startswith("_") else label, *middles.T, each.datavalues
        elif isinstance(each, ErrorbarContainer) and each.has_yerr:
            ends = [bar for bar in each.lines[2][-1].get_segments() if len(bar)]
            x, y = np.reshape(ends, (-1, 2, 2)).transpose(2, 1, 0)
            name = "error bars" if label.startswith("_") else label
            yield name, x[0], y.mean(0), (y[1] - y[0]) / 2


def _of_collections(axes: Axes) -> Iterator[_Series]:
    for each in axes.collections:
        if isinstance(each, QuadMesh):
            corners = np.asarray(each.get_coordinates())
            values: Any = np.ma.masked_invalid(np.ma.array(each.get_array()))
            middles = ((corners[1:, 1:] + corners[:-1, :-1]) / 2).reshape(-1, 2)
            yield _name(each, "map"), *middles.T, values.filled(np.nan).ravel()
        elif isinstance(each, PathCollection):
            yield _name(each, "points"), *np.asarray(each.get_offsets()).T, each.get_array()
        elif isinstance(each, ContourSet):
            for level, path in zip(each.levels, each.get_paths(), strict=False):
                yield _name(each, "contour"), *np.asarray(path.vertices).T, level


def _series(axes: Axes) -> Iterator[_Series]:
    drawn = {id(part) for each in axes.containers for part in each.get_children()}
    for line in axes.lines:
        if id(line) not in drawn and line.get_transform() == axes.transData:
            yield _name(line, "line"), *np.asarray(line.get_xydata()).T, None
    for image in axes.images:
        rows, columns = np.indices((values := np.asarray(image.get_array())).shape)
        yield "image", columns.ravel(), rows.ravel(), values.ravel()
    yield from (*_of_containers(axes), *_of_collections(axes))


def save_data(figure: Figure, stem: Path) -> None:
    """Save one long table of all that the panels draw. A figure without numbers gets none."""
    text, panels = io.StringIO(), [a for a in figure.axes if a.get_label() != "<colorbar>"]
    (table := csv.writer(text, lineterminator="\n")).writerow(_HEADINGS)
    headings = text.tell()
    for panel, axes in enumerate(panels, 1):
        for part, (name, *columns) in enumerate(_series(axes), 1):
            front = panel, axes.get_xlabel(), axes.get_ylabel(), name, part
            rows = np.column_stack(np.broadcast_arrays(*(np.array(c, float) for c in columns)))
            table.writerows(
                (*front, *("" if v != v else f"{v:.8g}" for v in row)) for row in rows.tolist()
            )
    if text.tell() > headings:
        storage.write_bytes(stem.with_suffix(".csv"), text.getvalue().encode())
