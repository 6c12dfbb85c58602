"""A job asks these questions of its kind of force, which `force_kind` in choice.py finds."""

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
    """Forces need this part of `World` (parallel/world.py) to settle into a job."""

    rank: int
    size: int

    def leave_cores_free(self) -> None: ...

    def together(self, action: Callable[[], T]) -> T: ...

    def on_root_in_time(
        self, action: Callable[[], T], seconds: float, error: ParallelAISError
    ) -> T: ...


class ForceKind(Protocol):
    move: str
    """A run in epochs reports this name as its walkers' move."""

    def describe(self, python_calls: Sequence[str]) -> str:
        """Say how the system is moved. `python_calls` names what kernels must call in Python."""

    def check_stride(self, settings: Settings) -> None:
        """Refuse a sampling.stride that its steps cannot follow."""

    def check_briefly(self) -> None:
        """Make those of a run's own checks that take next to no force calls."""

    @property
    def can_be_searched_soon(self) -> bool:
        """This is true if `search` takes only seconds, given that one force call is cheap."""

    def search(self) -> None:
        """Make a run's searches for an overlap, a way to infinity and a free drift."""

    def join(self, ranks: Ranks) -> None:
        """Make the job fit for these forces, or refuse it. All ranks call it."""

    def scales(self, thermal_widths: Callable[[Problem], Array]) -> tuple[Array, float]:
        """Return the thermal widths[d], and the distance from A to B in the mobility's metric.

        `thermal_widths` measures the widths, and is used where the forces are cheap enough."""

    def trials(self, settings: Settings) -> list[Trial]:
        """List the tasks of the set-up that remain once the mover has done its part."""

    def jumps(self, settings: Settings, shifts: Array) -> Jumps:
        """Return the jumps that walkers make. The shifts[n, d] lead from well to well."""

    def pays_to_optimise(self, features: Sequence[Term]) -> bool:
        """Say whether the network's machine code should run fast, rather than compile fast."""

    def signature(self, noise: Callable[..., Array]) -> Array | None:
        """Return numbers that change with the forces, or None if values of V tell as much.

        `noise` gives normal random numbers of a given shape, and always the same ones."""

    def check_energies(self) -> None:
        """Refuse to measure the energy of stored samples, if they do not determine it."""

    def keep_files(self, folder: Path) -> None:
        """Put the files that the forces have written on this rank into the folder."""
