"""A layout is what the network sees of particles. A run stores it, and never derives it again."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.terms import Term
from parallel_ais.compiler.graphs.expression import Expr, node, total, variable
from parallel_ais.problems import geometry
from parallel_ais.problems.particles import Particles
from parallel_ais.problems.problem import Features, Problem
from parallel_ais.problems.symmetry import Symmetry

_MOST_KINDS = 4
"""Each kind has a network with inputs for each kind, so the weights grow as the square of this."""
_SMALL_CLUSTER = 24
"""Up to so many particles, the shape of the whole matters more than anyone's neighbourhood."""
_CLUSTER_SHELLS, _BULK_SHELLS = (8, 3.5), (5, 2.0)
"""Each gives the number of shells and the reach of the last, in particle spacings. That spans a
small cluster, or two neighbours in the bulk."""
_FIRST_RADIUS, _SHELL_WIDTH, _LEAST_SPREAD = 0.95, 0.33, 1.3
"""The first radius is in particle spacings. A shell's half-width is _SHELL_WIDTH of its radius, so
that shells overlap well. In a tight box, the last radius stays _LEAST_SPREAD times the first."""
_UNITS = 16
"""Each kind's network has so many units. With half as many, a cluster's flux stays a fifth too
high, and q is off in its intermediates."""
_MOST_DISTANCES = 120
"""16 particles have so many distances. More get just enough distances to fix their shape."""


@dataclass(frozen=True)
class ParticleLayout:
    kinds: Array
    """This is each particle's kind, from 0, and the particles of a kind share a network. The array
    is empty if no two are alike."""
    watched_kinds: int
    """The first so many kinds are watched. Two particles see each other only if one is watched."""
    radii: Array
    widths: Array
    """These are the radii and half-widths of the shells in which neighbours are counted."""
    individuals: Array
    """These are the indices of the particles that global features tell apart."""
    distances: Array
    """The distances of these particles, with shape (pairs, 2), are global features."""
    handed: bool
    """This is true if signed volumes among the individuals tell mirror images apart."""
    fixed_axes: Array
    """Along these axes, a particle's position matters."""
    centred_axes: Array
    """Along these axes, a particle's position relative to the centre of all matters."""
    centre: Array
    scale: Array
    """`centre` and `scale` normalise a particle's channels, and have shape (kinds, channels)."""
    pooling: Array
    """For each kind, this factor multiplies the sum over its particles."""
    units: int = 8
    """Each kind's network has so many units. The default serves models that do not record it."""

    @property
    def reach(self) -> float:
        return float(np.max(self.radii + self.widths))

    @property
    def is_solute_in_a_bath(self) -> bool:
        """Tell whether some particles only stand by, and global features tell the others apart."""
        watched = np.flatnonzero(self.kinds < self.watched_kinds)
        described = np.isin(watched, [*self.individuals, *self.distances.ravel()])
        return bool(0 < len(watched) < len(self.kinds) and described.all())

    def serves_for(self, other: "ParticleLayout", particles: Particles) -> bool:
        """Tell whether a network of this layout suits the particles that `other` was chosen for."""
        names = "kinds individuals distances handed fixed_axes centred_axes".split()
        same = all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)
        room = min((side / 2 for side in particles.box if side), default=math.inf)
        return same and (self.reach <= room or math.isclose(self.reach, room))

    def position_terms(self, particles: Particles, members: Array) -> dict[str, Term]:
        """Return, by name, what no symmetry removes of a position. Each member has a row."""
        terms, space = {}, particles.space
        for axis in self.fixed_axes.tolist():
            name, rows, side = (
                "xyz"[axis] + "{}",
                members[:, None] * space + axis,
                particles.box[axis],
            )
            for function in ("cos", "sin") if side else ():
                wave = node(function, variable(0) * (2 * math.pi / side))
                terms[f"{function}({name})"] = Term.over(wave, rows)
            if not side:
                terms[name] = Term.over(variable(0), rows)
        for axis in self.centred_axes.tolist():
            everyone = np.tile(np.arange(particles.count), (len(members), 1))
            mean = total(variable(1 + k) for k in range(particles.count)) / particles.count
            rows = np.column_stack([members, everyone]) * space + axis
            terms["xyz"[axis] + "{} - centre"] = Term.over(variable(0) - mean, rows)
        return terms

    def features(self, particles: Particles) -> Features:
        """Return the global features, if any, that the particles' own networks cannot supply."""
        names: list[str] = []
        terms, space = [], particles.space
        corners = [geometry.particle(index, space) for index in range(space + 1)]

        def measure(name: str, expression: Expr, rows: Array) -> None:
            terms.append(Term.over(expression, geometry.coordinate_table(rows, space)))
            names.extend(f"{name}{tuple(row)}" for row in (rows + 1).tolist())

        if len(self.distances):
            length = geometry.distance(corners[0], corners[1], box=particles.box)
            measure("distance", length, self.distances)
        if self.handed:
            rows = np.lib.stride_tricks.sliding_window_view(self.individuals, space + 1)
            measure("volume", geometry.signed_volume(corners, box=particles.box), rows)
        if len(self.individuals):
            for name, term in self.position_terms(particles, self.individuals).items():
                terms.append(term)
                names += [name.format(index + 1) for index in self.individuals.tolist()]
        return Features(tuple(terms), tuple(names))


def _kinds(symmetry: Symmetry, watched: Array) -> tuple[Array, int, Array]:
    """Return the kinds, how many are watched, and who is alone in a kind or among unlike ones."""
    sizes = np.bincount(symmetry.classes)
    if sizes.max() == 1:
        return np.zeros(0, np.int64), 0, np.arange(len(watched))
    own = np.argsort(-sizes, kind="stable")
    if len(own) > _MOST_KINDS:
        own = own[: min(_MOST_KINDS - 1, int((sizes > 1).sum()))]
    groups = np.where(np.isin(symmetry.classes, own), symmetry.classes, -1)
    order = sorted(
        set(groups.tolist()), key=lambda group: (not watched[groups == group].any(), group)
    )
    kinds = np.array([order.index(group) for group in groups.tolist()])
    individuals = np.flatnonzero((groups < 0) | (sizes[symmetry.classes] == 1))
    return kinds, int(kinds[watched].max()) + 1, individuals


def _shells(spacing: float, particles: Particles, small: bool) -> tuple[Array, Array]:
    """Return radii and half-widths. The first shell is a ball, so it sees overlapping particles."""
    count, spacings = _CLUSTER_SHELLS if small else _BULK_SHELLS
    reach = min([spacings * spacing, *(side / 2 for side in particles.box if side)])
    last = reach / (1 + _SHELL_WIDTH)
    first = min(_FIRST_RADIUS * spacing, last / _LEAST_SPREAD)
    radii = np.geomspace(first, last, count - 1)
    return np.append(0.0, radii), np.append(first * (1 + _SHELL_WIDTH), radii * _SHELL_WIDTH)


def _distances(symmetry: Symmetry, individuals: Array, space: int) -> Array:
    """Return the pairs whose distance no exchange alters: individuals, and classes of two."""
    pairs = list(itertools.combinations(individuals.tolist(), 2))
    if len(pairs) > _MOST_DISTANCES:
        near = range(1, space + 2)
        pairs = [pair for k in near for pair in zip(individuals, individuals[k:], strict=False)]
    for couple in np.flatnonzero(np.bincount(symmetry.classes) == 2):
        first, second = np.flatnonzero(symmetry.classes == couple)
        pairs += [] if first in individuals else [(first, second)]
    return np.array(pairs, dtype=np.int64).reshape(-1, 2)


def choose_layout(
    problem: Problem, particles: Particles, symmetry: Symmetry
) -> ParticleLayout | None:
    """Return a layout whose channels are not yet scaled, or None if there is no symmetry."""
    boxed, space = any(particles.box), particles.space
    small = particles.count <= _SMALL_CLUSTER and not boxed
    watched = symmetry.watched | small | (not symmetry.watched.any())
    kinds, watched_kinds, individuals = _kinds(symmetry, watched)
    if problem.space.periodic.any() or not (len(kinds) or symmetry.translation.any()):
        return None
    turns = symmetry.rotation or symmetry.translation.sum() == 1
    handed = turns and not symmetry.mirror and len(individuals) > space
    directed = symmetry.translation & (not (turns and (symmetry.mirror or handed)))
    centred = directed & (np.array(particles.box) == 0)  # A box has no centre.
    spacing = min(particles.spacing(state.start) for state in (problem.a, problem.b))
    return ParticleLayout(
        kinds,
        watched_kinds,
        *_shells(spacing, particles, small),
        individuals,
        _distances(symmetry, individuals, space),
        bool(handed),
        np.flatnonzero(~symmetry.translation | (directed & ~centred)),
        np.flatnonzero(centred),
        centre=np.zeros(0),
        scale=np.zeros(0),
        pooling=np.zeros(0),
        units=_UNITS,
    )
