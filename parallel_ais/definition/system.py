"""These are the keys of [system], of its states, and of [features]."""

import itertools
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool, StrictInt

from parallel_ais.definition.marks import CODE, TABLE
from parallel_ais.definition.section import Section
from parallel_ais.errors import InputError
from parallel_ais.problems.language.characters import plain
from parallel_ais.problems.language.formula import KEYWORDS, NAME

LARGEST_DIMENSION = 4096


class SystemSection(Section):
    """Keys typed Any take numbers or formulas, and are checked when they are evaluated."""

    builtin: str | None = None
    name: str | None = None
    beta: Any = None
    kT: Any = None
    coordinates: list[str] | None = Field(None, min_length=1, max_length=LARGEST_DIMENSION)
    dimension: StrictInt | None = Field(None, ge=1, le=LARGEST_DIMENSION)
    particles: StrictInt | None = Field(None, ge=1, le=LARGEST_DIMENSION)
    space: Literal[1, 2, 3] = 3
    potential: Annotated[Any, CODE] = None
    pair_potential: Any = None
    bonds: Literal["chain", "ring"] | list[list[StrictInt]] | None = None
    bond_potential: Any = None
    angle_potential: Any = None
    dihedral_potential: Any = None
    box: Any = None
    cutoff: Any = None
    exclude: list[list[StrictInt]] = Field(default_factory=list)
    types: list[str] | None = None
    gradient: Annotated[Any, CODE] = None
    backend: Literal["numba", "torch", "python"] | None = None
    periodic: dict[str, Any] = Field(default_factory=dict)
    bounds: dict[str, Any] = Field(default_factory=dict)
    mobility: Any = None
    masses: Any = None
    path: Annotated[Any, TABLE] = None
    units: dict[Literal["length", "energy", "time"], str] = Field(default_factory=dict)

    def coordinate_names(self) -> tuple[str, ...]:
        if self.particles:
            numbers = range(1, self.particles + 1)
            default = [f"{axis}{number}" for number in numbers for axis in "xyz"[: self.space]]
        else:
            default = [f"x{number + 1}" for number in range(self.dimension or 0)]
        names = [plain(name).strip() for name in self.coordinates or default]
        if not names:
            raise InputError(
                'Give system.coordinates, such as ["x", "y"], or system.dimension or '
                "system.particles."
            )
        if len(names) > LARGEST_DIMENSION:
            raise InputError(
                f"There are {len(names)} coordinates; the limit is {LARGEST_DIMENSION}."
            )
        if {len(default) or len(names), self.dimension or len(names)} != {len(names)}:
            raise InputError("system.coordinates, dimension and particles x space disagree.")
        if len(set(names)) < len(names):
            raise InputError("system.coordinates names a coordinate twice.")
        for name in names:
            check_name(name, "system.coordinates")
        return tuple(names)

    def bonded_pairs(self) -> tuple[tuple[int, int], ...]:
        """Return the pairs of bonded particles, which count from 0."""
        count, rows = self.particles or 0, self.bonds or []
        if isinstance(rows, str):
            if count < (least := 2 + (rows == "ring")):
                raise InputError(f"system.bonds: a {rows} needs at least {least} particles.")
            rows = [[n, n % count + 1] for n in range(1, count + (rows == "ring"))]
        pairs: dict[tuple[int, int], None] = {}
        for row in rows:
            if len(row) < 2 or not all(1 <= number <= count for number in row):
                raise InputError(
                    f"system.bonds: {row} is not 2 or more particle numbers from 1 to {count}."
                )
            for a, b in itertools.pairwise(row):
                if a == b or (min(a, b) - 1, max(a, b) - 1) in pairs:
                    fault = "to itself" if a == b else f"to {b} twice"
                    raise InputError(f"system.bonds: particle {a} is bonded {fault}. Remove that.")
                pairs[min(a, b) - 1, max(a, b) - 1] = None
        return tuple(pairs)


class AnyState(Section):
    """A state has these keys in any kind of problem."""

    condition: Any = None
    absorbing: StrictBool = False
    parts: dict[str, str] = Field(default_factory=dict)
    """An absorbing B may have the conditions of several states, by name, in place of its own."""
    returns: StrictBool = False
    """It says whether the system comes back from the parts, which then absorb only in this run."""


class StateSection(AnyState):
    condition: Annotated[Any, CODE] = None
    """Some objectives need no condition."""
    start: Annotated[Any, TABLE] = None
    """This point lies in the state. B's may be left out, and is then searched for."""
    max_energy: Any = None


class StatesSection(Section):
    A: StateSection
    B: StateSection


class FeaturesSection(Section):
    coordinates: StrictBool | None = None
    formulas: list[str] = Field(default_factory=list)
    distances: list[list[StrictInt]] | Literal["all"] = Field(default_factory=list)
    angles: list[list[StrictInt]] = Field(default_factory=list)
    dihedrals: list[list[StrictInt]] = Field(default_factory=list)
    function: Annotated[Any, CODE] = None


def refuse_misplaced_keys(a: AnyState, b: AnyState) -> None:
    if a.absorbing:
        raise InputError(
            "states.A.absorbing: only B can absorb, since the rate is that from A to B. Exchange "
            "the names of the two states."
        )
    if a.returns or (b.returns and not b.parts):
        raise InputError("`returns` goes only with states.B.parts. Remove it.")
    if a.parts or (b.parts and (b.condition is not None or not b.absorbing)):
        raise InputError(
            f"states.{'A' if a.parts else 'B'}.parts: only an absorbing B can have parts, and they "
            "take the place of its condition. For rates both ways, make each part a state."
        )


def check_name(name: str, key: str) -> None:
    if not NAME.fullmatch(name) or name in (*KEYWORDS, "beta", "kT"):
        raise InputError(
            f"{key}: '{name}' cannot be a name. Use letters, digits and '_', starting with a "
            "letter, and none of beta, kT, and, or, not, in."
        )
