"""These forces are the gradient of the problem's own potential, and our kernels integrate them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.checks.problem import check_problem
from parallel_ais.compiler.backends.terms import Term
from parallel_ais.definition.settings import Settings
from parallel_ais.movers.jumps import NO_JUMPS, Jumps, jumps_for
from parallel_ais.movers.kinds.contract import Ranks
from parallel_ais.movers.stride import refuse_a_stride
from parallel_ais.movers.trials import Trial
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.molecules.steering import steered
from parallel_ais.problems.problem import Problem


@dataclass
class OfAField:
    problem: Problem
    move = "hamiltonian"

    def describe(self, python_calls: Sequence[str]) -> str:
        if not python_calls:
            return "Compiled path: the potential and the network run as machine code."
        parts, verb = " and ".join(python_calls), "is" if len(python_calls) == 1 else "are"
        return f"Batched path: {parts} {verb} called through Python, a block at a time."

    def check_stride(self, settings: Settings) -> None:
        refuse_a_stride(settings.sampling.stride)

    def check_briefly(self) -> None:
        """Do nothing, since only the checks of the starts are cheap."""

    @property
    def can_be_searched_soon(self) -> bool:
        """A molecule in Python is slow, since it is first steered, one configuration at a time."""
        return self.problem.potential.field.compiled or not isinstance(self.problem, Molecule)

    def search(self) -> None:
        check_problem(steered(self.problem))

    def join(self, ranks: Ranks) -> None:
        """Do nothing, since a potential keeps to its own rank's core."""

    def scales(self, thermal_widths: Callable[[Problem], Array]) -> tuple[Array, float]:
        problem = self.problem
        check_problem(problem)
        gap = problem.space.displacement(problem.a.start, problem.b.start)
        return thermal_widths(problem), float(np.linalg.norm(gap / problem.dynamics.root_mobility))

    def trials(self, settings: Settings) -> list[Trial]:
        return []

    def jumps(self, settings: Settings, shifts: Array) -> Jumps:
        """A user who switches the heat off asks for plain walkers."""
        return NO_JUMPS if settings.sampling.heat == 1 else jumps_for(self.problem, shifts)

    def pays_to_optimise(self, features: Sequence[Term]) -> bool:
        return True

    def signature(self, noise: Callable[..., Array]) -> None:
        return None

    def check_energies(self) -> None:
        """Refuse nothing, since stored samples have all coordinates."""

    def keep_files(self, folder: Path) -> None:
        """Keep nothing, since a potential is given no directory to write in."""
