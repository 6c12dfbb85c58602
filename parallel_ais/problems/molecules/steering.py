"""These first paths push no atom through another: restraints move, and all else relaxes."""

import time
from dataclasses import replace

import numpy as np
import scipy

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.terms import Term, compile_sum
from parallel_ais.compiler.field import Field
from parallel_ais.compiler.graphs.expression import node, parameter
from parallel_ais.errors import InputError
from parallel_ais.problems import geometry
from parallel_ais.problems.molecules.descriptors import COSINE, SINE, Descriptors
from parallel_ais.problems.molecules.molecule import Molecule, changed_geometry
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.states import contains

_FRAMES = 30
_ANGLE_STIFFNESS, _DISTANCE_STIFFNESS = 1500.0, 5000.0  # kJ/mol, per rad^2 and per nm^2
_TURNS = 0.5  # radians: a dihedral that changes more is steered
_MOST_DETOURS = 4
_SET_UP_EVALUATIONS = 50_000
"""Steering and the first paths of a dipeptide take about so many force calls."""


def relaxed(fields: list[Field], x: Array) -> Array:
    def energy(point: Array) -> tuple[float, Array]:
        values, slopes = zip(*(field(point[:, None] / 100) for field in fields), strict=True)
        return float(np.sum(values)), np.sum(slopes, axis=0)[:, 0] / 100

    # In hundredths of a nm, since the minimiser's first step has length 1.
    return (
        scipy.optimize.minimize(
            energy, 100 * x, jac=True, method="L-BFGS-B", options={"maxiter": 150}
        ).x
        / 100
    )


def _steer(potential: Field, restraints: Term, start: Array, changes: list[Array]) -> list[Array]:
    """Return a path of shape (d, frames) for each change by which the restraints' centres move."""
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


def steered(problem: Problem) -> Problem:
    """Give a molecule that no engine moves relaxed starts and first paths. Other problems stay."""
    if not isinstance(problem, Molecule) or problem.external or problem.path is not None:
        return problem
    a, b = problem.a, problem.b
    if not problem.descriptors.names:
        raise InputError("There is nothing to steer. Name molecule.distances or dihedrals.")
    path, *detours = steered_paths(problem.potential.field, problem.descriptors, a.start, b.start)
    fix = "Give minimised structures, and name the dihedrals that change in molecule.dihedrals."
    if not (contains(a.region, path[:, :1])[0] and contains(b.region, path[:, -1:])[0]):
        raise InputError(f"Relaxing and steering the molecule did not lead from A to B. {fix}")
    if change := changed_geometry(problem, path):
        raise InputError(f"Relaxing and steering changed the molecule. {change} {fix}")
    return replace(
        problem,
        # The path's own ends, since B's file may be turned and shifted against them.
        a=replace(a, start=path[:, 0].copy()),
        b=replace(b, start=path[:, -1].copy()),
        path=path,
        detours=tuple(
            way
            for way in detours
            if contains(b.region, way[:, -1:])[0] and not changed_geometry(problem, way)
        ),
    )


def cost_of_set_up(problem: Problem) -> str | None:
    """Return a sentence on the set-up's time, if OpenMM has to give the forces walker by walker."""
    field = problem.potential.field
    if not isinstance(problem, Molecule) or problem.external or field.compiled:
        return None
    seconds = []
    for _ in range(3):
        began = time.perf_counter()
        field(problem.a.start[:, None])
        seconds.append(time.perf_counter() - began)
    return (
        f"These forces cannot be compiled, and one evaluation takes {1e3 * min(seconds):.2g} ms. "
        f"The set-up alone will take a while: roughly {_SET_UP_EVALUATIONS * min(seconds):.0f} s. "
        'With dynamics.kind = "langevin" and molecule.constraints = "HBonds", OpenMM integrates, '
        "which is far faster."
    )
