"""The contract with a program that integrates a whole system: OpenMM, or the user's own.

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
"""In kJ/(mol K)."""


class Frame(NamedTuple):
    positions: Array
    """(atoms, 3) in nm, with every molecule whole."""
    box: Array | None = None
    """The periodic cell's three vectors as rows, in nm."""


@runtime_checkable
class Engine(Protocol):
    """One copy of the system, under Langevin dynamics at a fixed temperature and time step."""

    def seed(self, key: int) -> None:
        """Make the noise from here on a function of `key`. The state may be lost."""

    def start(self, frame: Frame) -> None:
        """Take up a structure, and give it thermal velocities."""

    def advance(self, steps: int, friction: float) -> None:
        """Take so many steps at this friction, per ps."""

    def reverse(self) -> None:
        """Turn time round: without noise, the next steps would retrace the last ones."""

    def push(self, atoms: Array, momenta: Array) -> None:
        """Add momenta[n, 3], in dalton nm/ps, to these atoms."""

    def frame(self) -> Frame:
        """Where the atoms are. Positions that are not finite mean that the system blew up."""

    def save(self) -> Array:
        """The whole state, velocities included, as a vector whose length never changes."""

    def load(self, state: Array) -> None:
        """Go back to a saved state, which may come from another process."""


class UsersEngine:
    """Keeps a user's engine to its own rank, and counts each of its steps as one force call."""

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
class External:
    """A system that an engine moves. The problem's coordinates are only the watched part of it."""

    make: Callable[[], Engine]
    watch: Callable[[Frame], Array]
    """The problem's coordinates in a frame of the whole system."""
    start: Frame
    """In state A."""
    name: str
    """For messages, such as "OpenMM (CPU)"."""
    count: ForceCount
    """The engine adds its calls to this."""
    forces: Forces | None = None
    """If the program gives only forces, which our own integrator steps."""
    workspace: Workspace | None = None
    """If it may write files."""
    with_time_step: Callable[[float], Engine] | None = None
    """Makes an engine for the windows, whose step, in ps, is another. A user's engine has none."""
    key: str = "molecule.calculator"
    """The one that gives the forces, for messages."""
    stride: float = 1.0
    """The windows' step over the true one, as far as it is known without a trial."""

    @cached_property
    def engine(self) -> Engine:
        """Made on first use: reading a finished run needs none."""
        return self.make()

    @property
    def atoms(self) -> int:
        return len(self.start.positions)

    def why_it_failed(self) -> str:
        """For an error that ends the set-up."""
        files = self.workspace.leave_for_inspection() if self.workspace else ""
        return f"{self.count.last_failure}.{files}"

    def watched(self) -> Array:
        return self.watch(self.engine.frame())
