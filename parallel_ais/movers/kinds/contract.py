"""What a job asks of its kind of force. `force_kind` in movers/choice.py gives the answers."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Protocol, TypeVar

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.terms import Term
from parallel_ais.definition.settings import Settings
from parallel_ais.errors import ParallelAISError
from parallel_ais.movers.jumps import Jumps
from parallel_ais.movers.trials import Trial
from parallel_ais.problems.problem import Problem

T = TypeVar("T")


class Ranks(Protocol):
    """The part of `World` (parallel/world.py) with which forces settle into a job."""

    rank: int
    size: int

    def leave_cores_free(self) -> None: ...

    def together(self, action: Callable[[], T]) -> T: ...

    def on_root_in_time(
        self, action: Callable[[], T], seconds: float, error: ParallelAISError
    ) -> T: ...


class ForceKind(Protocol):
    move: str
    """What a run in epochs reports as its walkers' move."""

    def describe(self, python_calls: Sequence[str]) -> str:
        """A sentence on how the system is moved. Kernels would call Python for these parts."""

    def check_stride(self, settings: Settings) -> None:
        """Refuse a sampling.stride that its steps cannot follow."""

    def check_briefly(self) -> None:
        """Make those of a run's own checks that take next to no force calls."""

    @property
    def can_be_searched_soon(self) -> bool:
        """Whether `search` takes seconds, if one force call is cheap."""

    def search(self) -> None:
        """Make a run's searches for an overlap, a way to infinity and a free drift."""

    def join(self, ranks: Ranks) -> None:
        """Make the job fit for these forces, or refuse it. All ranks call it."""

    def scales(self, thermal_widths: Callable[[Problem], Array]) -> tuple[Array, float]:
        """The thermal widths, and the distance from A to B in the metric of the mobility.

        The function measures those widths, where the forces are cheap enough for that."""

    def trials(self, settings: Settings) -> list[Trial]:
        """What is left of the set-up once the mover has done its part."""

    def jumps(self, settings: Settings, shifts: Array) -> Jumps:
        """Those that the walkers make. The shifts[n, d] lead from well to well."""

    def pays_to_optimise(self, features: Sequence[Term]) -> bool:
        """Whether the network's machine code should be fast, or soon ready."""

    def signature(self, noise: Callable[..., Array]) -> Array | None:
        """Numbers that change with the forces, or None if the potential's values tell as much.

        The function gives normal numbers of a shape, and the same ones for ever."""

    def check_energies(self) -> None:
        """Refuse to measure the energy of stored samples, if they do not determine it."""

    def keep_files(self, folder: Path) -> None:
        """Put there what the forces have written on this rank."""
