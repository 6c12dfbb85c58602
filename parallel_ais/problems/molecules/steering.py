"""A first path that pushes no atom through another: restraints move, and all else relaxes."""

import numpy as np
from scipy.optimize import minimize

from parallel_ais.arrays import Array
from parallel_ais.compiler.expression import node, parameter
from parallel_ais.compiler.field import Field
from parallel_ais.compiler.terms import Term, compile_sum
from parallel_ais.problems import geometry
from parallel_ais.problems.molecules.descriptors import COSINE, SINE, Descriptors

_FRAMES = 30
_ANGLE_STIFFNESS, _DISTANCE_STIFFNESS = 1500.0, 5000.0  # kJ/mol, per rad^2 and per nm^2
_TURNS = 0.5  # radians: a dihedral that changes more is steered


def relaxed(fields: list[Field], x: Array) -> Array:
    def energy(point: Array) -> tuple[float, Array]:
        values, slopes = zip(*(field(point[:, None] / 100) for field in fields), strict=True)
        return float(np.sum(values)), np.sum(slopes, axis=0)[:, 0] / 100

    # In hundredths of a nm, since the minimiser's first step has length 1.
    return minimize(energy, 100 * x, jac=True, method="L-BFGS-B", options={"maxiter": 150}).x / 100


def steered_path(potential: Field, descriptors: Descriptors, start: Array, end: Array) -> Array:
    """(d, frames). Dihedrals turn the short way; if none differs, distances are steered."""
    first, last = descriptors.raw(np.column_stack([start, end]))
    count = len(descriptors.pairs)
    turn = (last - first + np.pi)[count:] % (2 * np.pi) - np.pi
    if (moving := np.abs(turn) > _TURNS).any():
        rows, first, change = (
            np.array(descriptors.quads)[moving],
            first[count:][moving],
            turn[moving],
        )
        energy = -_ANGLE_STIFFNESS * (
            COSINE * node("cos", parameter(0)) + SINE * node("sin", parameter(0))
        )
    else:
        rows, first, change = np.array(descriptors.pairs), first[:count], (last - first)[:count]
        gap = geometry.distance(geometry.particle(0), geometry.particle(1)) - parameter(0)
        energy = 0.5 * _DISTANCE_STIFFNESS * gap**2
    term = Term.over(energy, geometry.coordinate_table(rows), first[:, None])
    restraint, frames = compile_sum([term], len(start)), [relaxed([potential], start)]
    for share in np.linspace(0, 1, _FRAMES)[1:]:
        term.parameters[:, 0] = first + share * change
        frames.append(relaxed([potential, restraint], frames[-1]))
    return np.column_stack(frames)
