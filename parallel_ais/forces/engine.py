"""This is the contract with a program that integrates a whole system: OpenMM, or the user's own.

The package asks for steps, and pushes some atoms between them. So constraints, solvent and forces
stay the engine's business, and the package computes with the few atoms that it watches.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol, runtime_checkable

from parallel_ais.arrays import Array
from parallel_ais.forces.contract import ForceCount, Forces
from parallel_ais.forces.isolation import on_its_own
from parallel_ais.forces.workspace import Workspace

GAS_CONSTANT = 0.008314462618
"""The molar gas constant is in kJ/(mol K)."""


class Frame(NamedTuple):
    positions: Array
    """They have shape (atoms, 3) and are in nm. Every molecule is whole."""
    box: Array | None = None
    """Its rows are the periodic cell's three vectors, in nm."""


@runtime_checkable
class Engine(Protocol):
    """It moves one copy of the system by Langevin dynamics, at a fixed temperature and step."""

    def seed(self, key: int) -> None:
        """Make the noise from here on a function of `key`. The state may be lost."""

    def start(self, frame: Frame) -> None:
        """Take up a structure, and give it thermal velocities."""

    def advance(self, steps: int, friction: float) -> None:
        """Take so many steps at this friction, which is in 1/ps."""

    def reverse(self) -> None:
        """Turn time round: without noise, the next steps would retrace the last ones."""

    def push(self, atoms: Array, momenta: Array) -> None:
        """Add momenta[n, 3], in dalton nm/ps, to these atoms."""

    def frame(self) -> Frame:
        """Return where the atoms are. Positions that are not finite mean that it blew up."""

    def save(self) -> Array:
        """Return the whole state, velocities included, as a vector whose length never changes."""

    def load(self, state: Array) -> None:
        """Go back to a saved state, which may come from another process."""


class StridingEngine(Engine, Protocol):
    """Such an engine may take longer steps in the windows, where it must be watched for heat."""

    def hottest(self, state: Array) -> float:
        """Return the largest kinetic energy of an atom in a saved state, in kJ/mol."""


class UsersEngine:
    """It keeps a user's engine to its own rank, and counts each of its steps as one force call."""

    def __init__(self, engine: Engine, count: ForceCount) -> None:
        self._engine, self._count = engine, count

    def advance(self, steps: int, friction: float) -> None:
        self._count.calls += steps
        with on_its_own():
            self._engine.advance(steps, friction)

    def __getattr__(self, name: str) -> Any:
        setattr(self, name, alone := on_its_own()(getattr(self._engine, name)))
        return alone


@dataclass(frozen=True)
class Program:
    """This describes the program that gives a molecule's forces."""

    make: Callable[[], Engine]
    name: str
    """Messages call the engine by this name, such as "OpenMM (CPU)"."""
    count: ForceCount
    """The engine adds its calls to this."""
    energy: Callable[[Array], float] | None = None
    digest: Callable[[], bytes] | None = None
    forces: Forces | None = None
    """These are set if the program gives only forces, which our own integrator steps."""
    workspace: Workspace | None = None
    """This is set if the program may write files."""
    with_time_step: Callable[[float], Engine] | None = None
    """It makes a `StridingEngine` with another step in ps. A user's engine has none."""
    stride: float = 1.0
    """The windows' step is so many times the true one, as far as is known without a trial."""


@dataclass(frozen=True, kw_only=True)
class External(Program):
    """An engine moves this system. The problem's coordinates are only the watched part of it."""

    watch: Callable[[Frame], Array]
    """It maps a frame of the whole system to the problem's coordinates, with shape (d,)."""
    start: Frame
    """This frame lies in state A."""
    key: str
    """Messages name this key as the one that gives the forces."""

    @cached_property
    def engine(self) -> Engine:
        """Make the engine on first use, since reading a finished run needs none."""
        return self.make()

    @property
    def atoms(self) -> int:
        return len(self.start.positions)

    def why_it_failed(self) -> str:
        """Return the last failure and where its files are, for an error that ends the set-up."""
        files = self.workspace.leave_for_inspection() if self.workspace else ""
        return f"{self.count.last_failure}.{files}"

    def watched(self) -> Array:
        return self.watch(self.engine.frame())
