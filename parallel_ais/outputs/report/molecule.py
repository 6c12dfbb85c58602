"""This module draws a molecule's maps over two dihedrals, and what its q depends on."""

from collections.abc import Iterator

import numpy as np
import torch

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.torch_backend import as_rows
from parallel_ais.outputs.finished import Run
from parallel_ais.outputs.report.figures import Captioned, canvas
from parallel_ais.outputs.report.variables import mark, places_of_states
from parallel_ais.problems.molecules.descriptors import Descriptors


def ranking(run: Run, descriptors: Descriptors) -> tuple[list[str], Array]:
    """Return the names of the descriptors and further features, and the RMS change of z that each
    causes among the transition states."""
    model = run.objective.model
    inputs = as_rows(model.inputs(run.transition_states().T)).requires_grad_()
    (slopes,) = torch.autograd.grad(model.network.in_torch(inputs).sum(), inputs)
    effects = (slopes * (inputs - inputs.mean(0))).detach().numpy()
    names, quads = model.features.names, len(descriptors.quads)
    leading = len(names) - len(run.problem.features.names)  # the states' functions come first
    ends = np.cumsum([leading, len(descriptors.pairs), quads, quads])
    first, distances, cosines, sines, rest = np.split(effects, ends, axis=1)
    sizes = np.sqrt(np.mean(np.hstack([first, distances, cosines + sines, rest]) ** 2, axis=0))
    return [*names[:leading], *descriptors.names, *names[ends[-1] :]], sizes


def _maps(run: Run, descriptors: Descriptors) -> Captioned:
    first = len(descriptors.pairs)
    angles = np.degrees(descriptors.raw(run.samples["x"].T)[:, first : first + 2])
    edges, weight = np.linspace(-180, 180, 49), run.samples["weight"]
    mass, committed = (
        np.histogramdd(angles, [edges, edges], weights=w)[0].T
        for w in (weight, weight * run.samples["q"])
    )
    mass = np.where(mass > 0, mass, np.nan)
    panels = (
        ("free energy / kT", np.log(np.nanmax(mass) / mass), "viridis"),
        ("mean q", committed / mass, "RdBu_r"),
    )
    figure, grid = canvas(2)
    for axes, (label, values, colours) in zip(grid, panels, strict=True):
        figure.colorbar(axes.pcolormesh(edges, edges, values, cmap=colours), label=label)
        axes.set(xlabel=descriptors.names[first], ylabel=descriptors.names[first + 1])
        for name, place in places_of_states(run):
            mark(axes, name, *np.degrees(descriptors.raw(place[:, None])[0, first : first + 2]))
    return "angles", "Free energy and committor over two dihedrals, in degrees.", figure


def molecule_figures(run: Run, descriptors: Descriptors) -> Iterator[Captioned]:
    if len(descriptors.quads) >= 2:
        yield _maps(run, descriptors)
    if len(run.transition_states()) > 1:
        names, sizes = ranking(run, descriptors)
        order = np.argsort(sizes)[-12:]
        figure, (axes,) = canvas()
        axes.barh([names[index][:40] for index in order], sizes[order])
        axes.set_xlabel("RMS effect on z among the transition states")
        yield "features", "What q depends on. Correlated features share their effect.", figure
