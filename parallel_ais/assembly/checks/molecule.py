"""Check that a molecule holds together, and that its states are apart.

Its atoms can only move in concert, so the searches that suit other problems would get nowhere.
"""

import functools
from typing import NoReturn

import numpy as np
import scipy

from parallel_ais.arrays import Array
from parallel_ais.assembly.checks.evaporation import WayOut, barrier_of, ways_out
from parallel_ais.assembly.checks.free_motion import check_free_motion
from parallel_ais.assembly.checks.liquid import check_sites
from parallel_ais.assembly.checks.potential import EVAPORATION_BARRIER, lowest_along
from parallel_ais.assembly.checks.survey import Survey, ceiling_over
from parallel_ais.compiler.backends.numpy_backend import term_values
from parallel_ais.compiler.backends.terms import Term, compile_sum
from parallel_ais.compiler.graphs.expression import Expr, total, where
from parallel_ais.errors import InputError
from parallel_ais.forces.engine import External
from parallel_ais.forces.gathering import GatheredForces
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.molecules.steering import relaxed
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.seams import on_both_sides, seams_of
from parallel_ais.problems.states import AllOf, Below, Region, comparisons, contains

_BOND_LENGTHS = 0.16, 0.22
"""A PDB file need not list bonds, so atoms within each of these lengths, in nm, count as bonded.
The first takes in C-C but no hydrogen bond, and the second takes in S-S."""
_MOST_PIECES, _RANDOM_PULLS = 64, 4
"""So many pieces are tried, since those of one kind, such as waters, are alike. Each gets so many
random pulls besides the outward ones, since one way out among a dozen is usually open."""
_STIFFNESS, _INSET = 1000.0, 0.05
"""The pull into both states has this stiffness, in kT per squared spread of a margin. It aims so
many spreads inside, so it ends inside against a slope of up to 100 kT per spread."""
_SHAKE = 0.001
"""The atoms are shaken by so many nm, far more than any program's input file rounds away."""
_SAME_IN_A_BATCH = 0.05
"""A batch may alter the forces by this share of their change over the shake. Single precision does
a hundred times better."""
_PULLS_FROM_PATHS = 3
"""So many pulls begin on the paths, besides those from the starts. The nodes that are nearest to
both states are all alike."""


def check_molecule(survey: Survey, molecule: Molecule) -> None:
    _check_features(molecule)
    check_free_motion(molecule)
    _check_pieces(survey, molecule)
    _check_overlap(survey, molecule)


def check_external(problem: Molecule) -> None:
    """Check a system that an engine moves. This takes the place of `check_problem`."""
    check_external_briefly(problem)
    check_free_motion(problem)
    for way in ways_out(problem):
        check_way_out(problem, way)
    check_sites(problem)


def check_way_out(molecule: Molecule, way: WayOut) -> None:
    if (height := barrier_of(molecule, way)) < EVAPORATION_BARRIER:
        _refuse_escape(height, way.piece, molecule)


def check_external_briefly(problem: Molecule) -> None:
    """Make those checks that together take no more than four force calls."""
    starts = np.column_stack([problem.a.start, problem.b.start])
    in_both = contains(problem.a.region, starts) & contains(problem.b.region, starts)
    for name in np.array(["A", "B"])[in_both]:
        raise InputError(f"The states overlap: states.{name}.structure is in both. Separate them.")
    _check_features(problem)
    _check_first_forces(problem)


def _check_first_forces(molecule: Molecule) -> None:
    """Refuse a program that fails at once, since it is not set up. Later failures are survived."""
    external = molecule.external
    if not (external and external.forces):
        return
    positions, box = external.start
    shake = _SHAKE * np.random.default_rng(0).normal(size=positions.shape)
    cells = None if box is None else box[None]
    first, second = (external.forces(x[None], cells)[1] for x in (positions, positions + shake))
    if np.isnan(first).any():
        raise InputError(
            f"{external.key} fails on A's structure: {external.why_it_failed()} Try it on that "
            f"structure{' in ASE' * (external.name == 'ASE')} alone."
        )
    if isinstance(external.forces, GatheredForces):
        _check_the_batch(external, np.array([positions, positions + shake]), [*first, *second])
    elif first.any() and np.array_equal(first, second):
        raise InputError(
            f"{external.key} gives the very same forces for two structures, as if it read an "
            "old file. It runs in a private copy of the current directory, so let it name its "
            "files relative to that, and not by their absolute paths."
        )


def _check_the_batch(external: External, positions: Array, alone: list[Array]) -> None:
    """Compare the forces on a batch of shape (2, atoms, 3) with those on each member `alone`."""
    assert external.forces is not None
    box = external.start.box
    together = external.forces(positions, None if box is None else np.array([box, box]))[1]
    if np.linalg.norm(together - alone) > _SAME_IN_A_BATCH * np.linalg.norm(alone[1] - alone[0]):
        raise InputError(
            f"{external.key} gives other forces for two configurations together than for each "
            "alone. No configuration may feel another, so check how the batch is indexed, and "
            "put a torch model into eval mode."
        )


def _check_features(problem: Problem) -> None:
    starts, first = np.column_stack([problem.a.start, problem.b.start]), 0
    for term in problem.features.terms:
        name, first = problem.features.names[first], first + term.rows
        if not np.isfinite(term_values(term, starts)).all():
            raise InputError(f"The feature {name} is not finite at a state's structure. Change it.")
        formula = term.row(0)  # Only single formulas hold angles.
        before, after = on_both_sides(formula, seams_of(formula), starts)
        if not np.allclose(before, after, atol=1e-9):
            raise InputError(
                f"The feature {name} jumps where its angle wraps around. Features must be "
                "continuous: give an angle as its cosine and sine."
            )


def _pieces(molecule: Molecule) -> list[tuple[int, ...]]:
    """List the sets of atoms that may leave together, by bonds and distance, then single atoms."""
    atoms = molecule.dimension // 3
    listed = np.zeros((atoms, atoms), dtype=bool)
    for first, second in molecule.topology.bonds():
        listed[first.index, second.index] = True
    graphs = [listed]
    for state in (molecule.a, molecule.b):
        gaps = scipy.spatial.distance.cdist(*[state.start.reshape(-1, 3)] * 2)
        graphs += [gaps < length for length in _BOND_LENGTHS]
    labels = [
        scipy.sparse.csgraph.connected_components(graph, directed=False)[1] for graph in graphs
    ]
    found = [tuple(np.flatnonzero(row == n).tolist()) for row in labels for n in np.unique(row)]
    groups = sorted({piece for piece in found if 1 < len(piece) < atoms}, key=lambda p: (len(p), p))
    single = [piece for piece in found if len(piece) == 1] + [(n,) for n in range(atoms)]
    return groups[:_MOST_PIECES] + list(dict.fromkeys(single))[:_MOST_PIECES]


def _check_pieces(survey: Survey, molecule: Molecule) -> None:
    rays = []
    for piece in _pieces(molecule):
        moves = np.isin(np.arange(molecule.dimension // 3), piece)
        positions = survey.starts.T.reshape(2, -1, 3)
        outward = positions[:, moves].mean(1) - positions[:, ~moves].mean(1)
        pulls = np.vstack([outward, survey.rng.normal(size=(_RANDOM_PULLS, 3))])
        rays += [np.outer(moves, pull).ravel() for pull in (*pulls, *-pulls) if pull.any()]
    directions = np.column_stack(rays)
    directions /= np.linalg.norm(directions, axis=0)
    if escape := lowest_along(survey, directions, EVAPORATION_BARRIER):
        leaving = np.flatnonzero(escape.direction.reshape(-1, 3).any(axis=1))
        _refuse_escape(escape.height, leaving, molecule)


def _refuse_escape(height: float, leaving: Array, molecule: Molecule) -> NoReturn:
    restraint = "a flat-bottomed CustomBondForce, and give the System as molecule.system"
    if molecule.external and molecule.digest is None:
        restraint = "a wall among the forces of your calculator or engine"
    raise InputError(
        f"The potential does not confine: {_atoms(leaving + 1)} can leave the rest over a barrier "
        f"of {max(height, 0):.0f} kT, so there is no equilibrium. Use a periodic box, or add a "
        f"restraint, such as {restraint}."
    )


def _atoms(numbers: Array, shown: int = 6) -> str:
    listed = ", ".join(map(str, numbers[:shown])) + ", ..." * (len(numbers) > shown)
    return f"atom{'s' * (len(numbers) > 1)} {listed}"


def _shortfall(region: Region, spreads: dict[int, float]) -> Expr:
    """Return the squared distance to the region's inside, in spreads of the margins."""
    if isinstance(region, Below):
        assert isinstance(region.margin, Expr)
        excess = region.margin / spreads[id(region)] + _INSET
        return where(excess, 0.0, excess * excess, 0.0)
    parts = [_shortfall(part, spreads) for part in region.parts]
    if isinstance(region, AllOf):
        return total(parts)
    return functools.reduce(lambda a, b: where(a, b, b, a), parts)


def _check_overlap(survey: Survey, molecule: Molecule) -> None:
    """Pull the molecule into both states at once, while all else relaxes."""
    both, d = AllOf((molecule.a.region, molecule.b.region)), molecule.dimension
    path = survey.starts if molecule.path is None else molecule.path
    nodes = np.hstack([path, *molecule.detours])
    seen = np.hstack([nodes, survey.points])
    spreads = {id(part): float(part.values(seen).std()) or 1.0 for part in comparisons(both)}
    energy = _shortfall(both, spreads) * (_STIFFNESS / molecule.beta)
    restraint = compile_sum([Term.single(energy, d)], d, optimise=False)
    nearest = nodes[:, np.argsort(restraint(nodes)[0])[:_PULLS_FROM_PATHS]]
    fields = [molecule.potential.field, restraint]
    pulled = [relaxed(fields, x) for x in np.hstack([nearest, survey.starts]).T]
    x = np.column_stack([*nodes.T, *pulled])
    heights = survey.energy(x)
    found = contains(both, x) & (heights < ceiling_over(survey.energy(path)))
    if found.any():
        raise InputError(
            f"The states overlap: a structure {max(heights[found].min(), 0):.0f} kT above the "
            "starts meets both conditions. Leave a gap between them."
        )
