"""The problem as the engine sees it, whatever it was made from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.field import Field
from parallel_ais.compiler.terms import Term
from parallel_ais.compiler.torch_backend import BatchFunction
from parallel_ais.problems.states import Region


@dataclass(frozen=True)
class Potential:
    """Without a gradient, the field's gradient output is zero and no move reads it."""

    field: Field
    has_gradient: bool = True


@dataclass(frozen=True)
class Domain:
    """Per coordinate: periodic on [lower, upper), or reflecting at each end that is finite."""

    lower: Array
    upper: Array
    periodic: Array

    @classmethod
    def unbounded(cls, dimension: int) -> "Domain":
        edge = np.full(dimension, np.inf)
        return cls(-edge, edge, np.zeros(dimension, dtype=bool))

    @property
    def has_walls(self) -> bool:
        return bool(np.any(~self.periodic & (np.isfinite(self.lower) | np.isfinite(self.upper))))

    def fold(self, x: Array) -> Array:
        """Wrap periodic coordinates of x[d, n], and clip bounded ones."""
        lower, upper = self.lower[:, None], self.upper[:, None]
        folded, ring = np.clip(x, lower, upper), self.periodic
        folded[ring] = lower[ring] + (x[ring] - lower[ring]) % (upper - lower)[ring]
        return folded


@dataclass(frozen=True)
class Features:
    """The network's inputs: every row of every term, then the outputs of a torch function."""

    terms: tuple[Term, ...]
    names: tuple[str, ...]
    function: BatchFunction | None = None


@dataclass(frozen=True)
class State:
    region: Region
    start: Array


@dataclass(frozen=True)
class Problem:
    """dX = -D grad V dt + sqrt(2 D / beta) dW on the domain, with D = diag(mobility)."""

    name: str
    coordinates: tuple[str, ...]
    beta: float
    potential: Potential
    a: State
    b: State
    domain: Domain
    mobility: Array
    features: Features
    path: Array | None = None
    """The user's first path from A to B, or starting configurations in that order: (d, n)."""
    detours: tuple[Array, ...] = ()
    """Further paths from A's start into B, which may or may not conduct as well."""
    units: Mapping[str, str] = field(default_factory=dict)
    """Names of the units of "length", "energy" and "time", where the problem has any."""
    notes: tuple[str, ...] = ()
    """What a reader of the result must know about this kind of problem."""
    display: Mapping[str, Any] = field(default_factory=dict)
    """Hints for drawing a configuration, such as {"lattice": 12}."""

    @property
    def dimension(self) -> int:
        return len(self.coordinates)
