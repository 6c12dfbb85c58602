"""First paths that push no atom through another: restraints move, and all else relaxes."""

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
_MOST_DETOURS = 4


def relaxed(fields: list[Field], x: Array) -> Array:
    def energy(point: Array) -> tuple[float, Array]:
        values, slopes = zip(*(field(point[:, None] / 100) for field in fields), strict=True)
        return float(np.sum(values)), np.sum(slopes, axis=0)[:, 0] / 100

    # In hundredths of a nm, since the minimiser's first step has length 1.
    return minimize(energy, 100 * x, jac=True, method="L-BFGS-B", options={"maxiter": 150}).x / 100


def _steer(potential: Field, restraints: Term, start: Array, changes: list[Array]) -> list[Array]:
    """A path (d, frames) for each change by which the restraints' centres move."""
    restraint, first = compile_sum([restraints], len(start)), restraints.parameters[:, 0].copy()
    paths = []
    for change in changes:
        frames = [start]
        for share in np.linspace(0, 1, _FRAMES)[1:]:
            restraints.parameters[:, 0] = first + share * change
            frames.append(relaxed([potential, restraint], frames[-1]))
        paths.append(np.column_stack(frames))
    return paths


def steered_paths(
    potential: Field, descriptors: Descriptors, start: Array, end: Array
) -> list[Array]:
    """First, all dihedrals turn the short way. In each further path one goes the long way round,
    where the barrier may be lower. If no dihedral differs, the distances are steered."""
    first, last = descriptors.raw(np.column_stack([start, end]))
    count = len(descriptors.pairs)
    turn = (last - first + np.pi)[count:] % (2 * np.pi) - np.pi
    if (moving := np.abs(turn) > _TURNS).any():
        rows, first, turn = np.array(descriptors.quads)[moving], first[count:][moving], turn[moving]
        energy = -_ANGLE_STIFFNESS * (
            COSINE * node("cos", parameter(0)) + SINE * node("sin", parameter(0))
        )
        reversals = np.diag(2 * np.pi * np.sign(turn))[np.argsort(-np.abs(turn))[:_MOST_DETOURS]]
        changes = [turn, *(turn - reversals)]
    else:
        rows, first, changes = np.array(descriptors.pairs), first[:count], [(last - first)[:count]]
        gap = geometry.distance(geometry.particle(0), geometry.particle(1)) - parameter(0)
        energy = 0.5 * _DISTANCE_STIFFNESS * gap**2
    table, start = geometry.coordinate_table(rows), relaxed([potential], start)
    return _steer(potential, Term.over(energy, table, first[:, None]), start, changes)
