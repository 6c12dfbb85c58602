"""These forces act on a system that another program holds, of which the problem sees some atoms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.checks.molecule import check_external, check_external_briefly
from parallel_ais.compiler.backends.terms import Term, is_short
from parallel_ais.definition.settings import Settings
from parallel_ais.errors import InputError
from parallel_ais.forces.engine import External, Frame
from parallel_ais.forces.probing import accelerations
from parallel_ais.movers.jumps import Jumps, jumps_for
from parallel_ais.movers.kinds.contract import Ranks
from parallel_ais.movers.kinds.independence import SHAKE, check_independence
from parallel_ais.movers.stride import refuse_a_stride
from parallel_ais.movers.trials import Trial, trials_for
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.problem import Problem

_WAY, _WIDTHS_PER_WAY = 0.2, 20
"""The lightest atom is taken to go `_WAY` nm from A to B, or `_WIDTHS_PER_WAY` thermal widths."""
_PROJECTIONS = 8
"""The signature keeps this many random projections of the accelerations. It shakes the atoms first,
since a minimised structure's forces are 0 whatever the parameters."""


@dataclass
class OfAnEngine:
    molecule: Molecule
    external: External
    move = "engine"

    def describe(self, python_calls: Sequence[str]) -> str:
        name, atoms, watched = self.external.name, self.external.atoms, len(self.molecule.indices)
        return f"Engine path: {name} gives the forces on {atoms} atoms, and {watched} are watched."

    def check_stride(self, settings: Settings) -> None:
        if not self.external.with_time_step:
            refuse_a_stride(settings.sampling.stride)

    def check_briefly(self) -> None:
        check_external_briefly(self.molecule)

    @property
    def can_be_searched_soon(self) -> bool:
        return True

    def search(self) -> None:
        check_external(self.molecule)

    def join(self, ranks: Ranks) -> None:
        ranks.leave_cores_free()
        check_independence(ranks, self.external)

    def scales(self, thermal_widths: Callable[[Problem], Array]) -> tuple[Array, float]:
        """Assume typical scales. Measuring them is too dear, and molecules have much the same."""
        root_mobility = self.molecule.dynamics.root_mobility
        way = _WAY / root_mobility.max()
        return root_mobility * way / _WIDTHS_PER_WAY, way

    def trials(self, settings: Settings) -> list[Trial]:
        return trials_for(self.molecule, settings.sampling.stride)

    def jumps(self, settings: Settings, shifts: Array) -> Jumps:
        return jumps_for(self.molecule, shifts)

    def pays_to_optimise(self, features: Sequence[Term]) -> bool:
        """Beside dear forces the network's speed hardly counts, and a long set-up would."""
        return is_short(features)

    def signature(self, noise: Callable[..., Array]) -> Array:
        """Describe the whole system's forces, since the engine knows no point of the problem."""
        if self.molecule.digest is not None:
            return np.frombuffer(self.molecule.digest(), np.uint8).astype(np.float64)
        external, step = self.external, self.molecule.dynamics.time_step
        assert step is not None
        positions, box = external.start
        shaken = Frame(positions + SHAKE * noise(*positions.shape), box)
        found = accelerations(external.engine, shaken, step).ravel()
        if external.forces and np.isnan(found).any():
            cause = external.why_it_failed()
            raise InputError(f"{external.key} fails near A's structure: {cause} Mend that first.")
        size = np.linalg.norm(found) or 1.0
        return np.append(noise(_PROJECTIONS, len(found)) @ found / size, np.log(size))

    def check_energies(self) -> NoReturn:
        raise InputError(
            "A run with an engine keeps only its watched atoms and no energies, so `energy` "
            "cannot be measured. Evaluate the exported frames in your own program."
        )

    def keep_files(self, folder: Path) -> None:
        if self.external.workspace:
            self.external.workspace.keep_written_files(folder)
