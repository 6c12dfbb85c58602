"""This module plots free energies along the user's own variables, with the states marked."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from parallel_ais.arrays import Array
from parallel_ais.outputs.finished import Estimate, Run
from parallel_ais.outputs.report.figures import Captioned, canvas
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.states import contains

_MOST_PROFILES, _PROFILE_BINS = 6, 30
_LIGHTEST = 0.02
"""A sample sets a figure's range only if it has this share of the mean weight in the highest
window. So figures end about 4 kT above the barrier."""
_SAMPLES_A_BIN, _SURFACE_BINS = 6, (12, 48)


@dataclass(frozen=True)
class Variable:
    """This is a measure as it is drawn, with a molecule's dihedrals in degrees."""

    run: Run
    formula: str

    @property
    def _period(self) -> float:
        return self.run.measures.period(self.formula, {})

    @property
    def scale(self) -> float:
        return math.degrees(1) if isinstance(self.run.problem, Molecule) and self._period else 1.0

    @property
    def period(self) -> float:
        return self.scale * self._period

    @property
    def label(self) -> str:
        return self.formula + " / degrees" * (self.scale != 1)

    def at(self, x: Array) -> Array:
        return self.scale * self.run.measures.values(
            self.formula, self.run.problem.space.fold(x.T), {}
        )

    def edges(self, count: int) -> Array | None:
        """Return the edges of `count` bins in the formula's unit, or None if it does not vary."""
        runs = self.run.states.values() or [self.run]
        values = self.at(np.vstack([_likely_samples(each) for each in runs])) / self.scale
        if not len(values := values[np.isfinite(values)]):
            return None
        low, high = np.quantile(values, [5e-4, 1 - 5e-4])
        return np.linspace(low, high, count + 1) if high - low > 1e-9 * abs(high) else None


def _likely_samples(run: Run) -> Array:
    """Leave out the samples that weigh next to nothing, since hot walkers roam far and wide."""
    weight, window = run.samples["weight"], run.samples["window"]
    lightest = np.nanmin(np.bincount(window, weight) / np.bincount(window))
    return np.asarray(run.samples["x"][weight >= _LIGHTEST * lightest])


def places_of_states(run: Run) -> list[tuple[str, Array]]:
    """Return each state's name and a point of shape (d,) in it, with A first. An absorbing state's
    start may be a stand-in, so the exits' ends serve."""
    if run.states:
        return [(name, each.problem.a.start) for name, each in run.states.items()]
    if run.objective.solution_name != "q":
        return []
    a, b = run.problem.a, run.problem.b
    if ways := run.result.get("exits"):
        first = "start" if b.names else "A"  # one of the others may be called A
        return [(first, a.start), *((way["to"], np.array(way["end"])) for way in ways)]
    is_inside = contains(b.region, b.start[:, None])[0]
    return [("A", a.start), *[("B", b.start)] * int(is_inside)]


def mark(axes: Axes, name: str, x: float, y: float | None = None) -> None:
    """Label a place. Labels without `y` go near the top, at heights that keep them apart."""
    height = 0.93 - 0.09 * (len(axes.texts) % 3) if y is None else y
    box = {"boxstyle": "round,pad=0.2", "facecolor": "w", "edgecolor": "0.3", "alpha": 0.9}
    frame = axes.get_xaxis_transform() if y is None else axes.transData
    axes.annotate(
        name, (x, height), xycoords=frame, ha="center", va="center",
        weight="bold", bbox=box, zorder=10, annotation_clip=False,
    )  # fmt: skip
    axes.update_datalim([(x, y or 0.0)], updatey=y is not None)
    axes.autoscale_view()


def _free_energy(run: Run, formulas: Sequence[str], edges: Sequence[Array]) -> Estimate:
    with warnings.catch_warnings(action="ignore"):  # the caption says what an absorbing B means
        return run.free_energy(list(formulas), list(edges))


def side_of(run: Run) -> str:
    return " on A's side of the barrier" * (run.problem.b.absorbing and not run.states)


def profiles(run: Run, formulas: Sequence[str]) -> Captioned | None:
    variables = [Variable(run, formula) for formula in formulas[:_MOST_PROFILES]]
    drawn = [(v, edges) for v in variables if (edges := v.edges(_PROFILE_BINS)) is not None]
    if not drawn:
        return None
    columns = min(len(drawn), 2 + (len(drawn) != 4))
    figure, plots = canvas(columns, rows := -(-len(drawn) // columns), 3.4 * rows)
    for axes in plots[len(drawn) :]:
        axes.axis("off")
    for axes, (variable, edges) in zip(plots, drawn, strict=False):
        found, middles = (
            _free_energy(run, [variable.formula], [edges]),
            (edges[1:] + edges[:-1]) / 2,
        )
        axes.errorbar(variable.scale * middles, *found, fmt=".-", label="free energy")
        for name, place in places_of_states(run):
            mark(axes, name, variable.at(place[None])[0])
        axes.set(xlabel=variable.label, ylabel="free energy / kT")
    names = ", ".join(variable.formula for variable, _ in drawn)
    return (
        "profiles",
        f"The free energy{side_of(run)} along {names}, with one standard error.",
        figure,
    )


def draw_surface(figure: Figure, axes: Axes, pair: Sequence[Variable]) -> bool:
    """Draw the free energy over two variables, and say whether both vary enough for that."""
    run = pair[0].run
    count = int(np.clip(math.sqrt(len(run.samples["x"]) / _SAMPLES_A_BIN), *_SURFACE_BINS))
    if len(edges := [found for v in pair if (found := v.edges(count)) is not None]) < 2:
        return False
    value = _free_energy(run, [variable.formula for variable in pair], edges).value
    corners = (variable.scale * own for variable, own in zip(pair, edges, strict=True))
    mesh = axes.pcolormesh(*corners, value.T, cmap="bone", alpha=0.7, rasterized=True)
    mesh.set_gid("free energy / kT")
    mesh.set_clim(0, 1.3 * np.nanmax(value))  # the highest bins must differ from empty ones
    figure.colorbar(mesh, label="free energy / kT")
    return True
