"""The parts of an engine's set-up that take many force calls are short tasks for any rank.

They measure the windows' step, and refuse a system that falls apart or is a liquid.
"""

from dataclasses import dataclass, replace
from typing import Literal

from parallel_ais.arrays import Array
from parallel_ais.assembly.checks.evaporation import ways_out
from parallel_ais.assembly.checks.liquid import PlainDynamics
from parallel_ais.assembly.checks.molecule import check_way_out
from parallel_ais.movers.stride import measure_stride
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.problem import Problem


@dataclass(frozen=True)
class Trial:
    kind: Literal["sites", "stride", "way out"]
    number: int = 0
    """For "sites" this counts the steps taken so far, and for "way out" it says which way it is."""
    state: Array | None = None
    """This is the engine's saved state after those steps."""


def trials_for(molecule: Molecule, asked_stride: float | None) -> list[Trial]:
    """List the trials that the molecule needs, with the longest first."""
    assert molecule.external is not None
    trials = [Trial("sites")] if PlainDynamics.is_needed(molecule) else []
    if molecule.external.forces and not asked_stride:
        trials.append(Trial("stride"))
    return trials + [Trial("way out", number) for number in range(len(ways_out(molecule)))]


def go_on(trial: Trial, molecule: Problem, steps: int) -> Trial | float | None:
    """Return the stride, the trial that is left after so many steps, or None if it has passed."""
    assert isinstance(molecule, Molecule)
    if trial.kind == "stride":
        return measure_stride(molecule)
    if trial.kind == "way out":
        check_way_out(molecule, ways_out(molecule)[trial.number])
        return None
    state = PlainDynamics(molecule).go_on(trial.state, trial.number, steps)
    return None if state is None else replace(trial, number=trial.number + steps, state=state)
