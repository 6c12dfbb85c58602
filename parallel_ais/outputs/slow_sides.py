"""This module reports and saves what a run found about coordinates that its states do not name."""

from collections.abc import Iterator

import numpy as np

from parallel_ais.estimation.checks.check import Figures
from parallel_ais.estimation.checks.slow_coordinates import AVERAGED, SLOW, UNTURNED, in_words
from parallel_ais.outputs.tables import write_table
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.problem import Problem
from parallel_ais.sampling.wells import Wells
from parallel_ais.store.folder import SLOW_SIDES, RunFolder

_LISTED = 3


def notes_on_wells(wells: Wells, figures: Figures) -> Iterator[str]:
    if wells.excuse:
        yield (
            f"No scouts looked for further wells beside the states' starts, since {wells.excuse}. "
            "If there is one behind a high ridge, the rates leave it out."
        )
    if averaged := figures.get(AVERAGED):
        yield (
            f"A state has several wells, in which {in_words(averaged)}. The rates average over "
            "them in equilibrium. If the system changes wells more slowly than it makes the "
            "transition, make them separate states to get the rate from each."
        )
    if unturned := figures.get(UNTURNED):
        yield (
            f"These bonds kept to one rotamer: {'; '.join(unturned[:_LISTED])}"
            f"{' and others' * (len(unturned) > _LISTED)}. If another rotamer is likely, but a "
            "solvent or other atoms bar the way to it, the rates hold only for this one."
        )


def write_slow_sides(folder: RunFolder, problem: Problem, figures: Figures) -> None:
    """Remove the earlier files first, since a longer estimate may have cured their warning."""
    stem = folder / SLOW_SIDES
    for earlier in stem.parent.glob(f"{SLOW_SIDES}.*"):
        earlier.unlink()
    if not (slow := figures.get(SLOW)):
        return
    sides = np.array(slow["sides"])
    write_table(stem.with_suffix(".csv"), zip(problem.coordinates, sides.T, strict=True))
    if isinstance(problem, Molecule):
        from parallel_ais.outputs.molecule_files import write_frames

        write_frames(stem, problem.topology, sides, problem.invariant)
