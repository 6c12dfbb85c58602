"""This is the problem as the rest of the package sees it, whatever it was made from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.lazy_torch import Tensor, torch
from parallel_ais.compiler.backends.numpy_backend import term_values
from parallel_ais.compiler.backends.terms import Term
from parallel_ais.compiler.backends.torch_backend import BatchFunction, as_rows, evaluate_term
from parallel_ais.compiler.field import Field
from parallel_ais.compiler.graphs.expression import Expr
from parallel_ais.forces.contract import ForceCount
from parallel_ais.forces.engine import External
from parallel_ais.problems.dynamics import Dynamics
from parallel_ais.problems.language.displacement import Displacement
from parallel_ais.problems.particles import Particles
from parallel_ais.problems.space import Space
from parallel_ais.problems.states import AnyOf, Region


@dataclass(frozen=True)
class Potential:
    """Without a gradient, the field's gradient output is zero and no move reads it."""

    field: Field
    has_gradient: bool = True
    time_changed: Field | None = None
    """This field is V - kT log m, if the mobility has a factor m(x): see `Dynamics`."""
    is_absent: bool = False
    """It says whether the field refuses every call: the problem was opened without its potential,
    or its coordinates are only a part of the system."""

    @property
    def drive(self) -> Field:
        """Return the field in which trajectories move. Its calls count as those of `field`."""
        return self.time_changed or self.field


@dataclass(frozen=True)
class Features:
    """The network's inputs are every row of every term, and then a torch function's outputs."""

    terms: tuple[Term, ...]
    names: tuple[str, ...]
    function: BatchFunction | None = None
    chosen: bool = True
    """It is false for the coordinates that stand in where a problem has no [features]."""

    def values(self, x: Array) -> Array:
        """Return the features at x[d, n], with shape (features, n)."""
        rows = [x[:0], *(term_values(term, x) for term in self.terms)]
        if self.function is not None:
            with torch.no_grad():
                rows.append(self.function(as_rows(x)).reshape(x.shape[1], -1).numpy().T)
        return np.concatenate(rows)

    def in_torch(self, x: Tensor) -> Tensor:
        """Return the features at x[n, d], with shape (n, features)."""
        columns = [x[:, :0], *(evaluate_term(term, x) for term in self.terms)]
        if self.function is not None:
            columns.append(self.function(x).reshape(x.shape[0], -1).to(x.dtype))
        return torch.cat(columns, dim=1)


@dataclass(frozen=True)
class State:
    region: Region
    start: Array
    max_energy: float = math.inf
    """With inertia, a trajectory arrives only once V plus its kinetic energy is below this."""
    is_implied: bool = False
    """It says whether the region only guides the set-up, for an objective that needs no states."""
    absorbing: bool = False
    """It says whether only the way in counts. The start may then be a copy of the other state's."""
    names: tuple[str, ...] = ()
    """If the state stands for several, these are their names. Its region is the union of theirs."""
    returns: bool = False
    """It says whether the system comes back from those, which then absorb only in this run."""

    @property
    def alternatives(self) -> tuple[Region, ...]:
        """Return the regions that `or` joins, or else the whole region."""
        return self.region.parts if isinstance(self.region, AnyOf) else (self.region,)

    @property
    def named_regions(self) -> tuple[Region, ...]:
        """Return one region for each state that this one stands for."""
        return self.alternatives if self.names else (self.region,)


@dataclass(frozen=True)
class Problem:
    """A system is in equilibrium at exp(-beta V), and moves between two states."""

    name: str
    coordinates: tuple[str, ...]
    beta: float
    potential: Potential
    a: State
    b: State
    space: Space
    dynamics: Dynamics
    features: Features
    path: Array | None = None
    """This is the user's first path from A to B, or starts in that order, with shape (d, n)."""
    detours: tuple[Array, ...] = ()
    """These further paths lead from A's start into B, and may or may not conduct as well."""
    units: Mapping[str, str] = field(default_factory=dict)
    """These name the units of "length", "energy" and "time", where the problem has any."""
    notes: tuple[str, ...] = ()
    """These say what a reader of the result must know about this kind of problem."""
    display: Mapping[str, Any] = field(default_factory=dict)
    """These are hints for drawing a configuration, such as {"lattice": 12}."""
    particles: Particles | None = None
    scope: Any = field(default=None, compare=False, repr=False)
    """Further formulas are read with these names and functions of the assembly."""
    external: External | None = None
    """This is set if an engine moves the system. The potential is then absent."""
    inner_sums: Mapping[str, Expr] = field(default_factory=dict)
    """These are the inner sums of a potential that is a formula: see inner_sums.py."""
    parameters: Mapping[str, Expr] = field(default_factory=dict)
    """These are the entries of [parameters] that depend on the position."""
    displacements: tuple[Displacement, ...] = ()
    """These displacements occur in the states' conditions."""
    facts: tuple[tuple[str, str], ...] = ()
    """These say, under labels, what was understood of its tables, bonds, mobility and restraint."""

    @property
    def dimension(self) -> int:
        return len(self.coordinates)

    @property
    def basins(self) -> tuple[State, ...]:
        """Return the states in which V counts. In an absorbing B it need not be defined."""
        return (self.a,) if self.b.absorbing else (self.a, self.b)

    @property
    def force_count(self) -> ForceCount:
        """Return the count of all that this process has asked of the forces."""
        return self.external.count if self.external else ForceCount(self.potential.field.calls)
