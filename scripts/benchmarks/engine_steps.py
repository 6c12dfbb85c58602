"""What a step in a window costs, beside a step of the program's own integrator.

    python scripts/benchmarks/engine_steps.py openmm    # alanine dipeptide in implicit water
    python scripts/benchmarks/engine_steps.py lammps    # 295 copper atoms under EAM

Times are of the processor, and ours include seeding the noise for each round.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from parallel_ais.assembly.build import build_problem
from parallel_ais.definition.reading import read_definition
from parallel_ais.definition.settings import Settings
from parallel_ais.forces.lammps_instance import open_lammps
from parallel_ais.models.coordinate import Coordinate
from parallel_ais.movers.choice import mover_for
from parallel_ais.movers.contract import Bias, Steps
from parallel_ais.movers.jumps import NO_JUMPS
from parallel_ais.problems.progress import margin_sizes

EXAMPLES = Path(__file__).parents[2] / "examples"
EDGES = np.linspace(-3, 4, 337)
REPEATS = 5


def seconds(action):
    began = time.process_time()
    action()
    return time.process_time() - began


def compare(name, molecule, leap, steps, rounds, own):
    """`own` takes so many steps. The two take turns, so that both meet the same load."""
    mover, count = mover_for(molecule, Settings(), None, None, NO_JUMPS), molecule.external.count
    coordinate, bias = Coordinate(molecule, margin_sizes(molecule)), Bias(EDGES, -10 * EDGES**2)
    mover.use(Steps(molecule.external.stride, molecule.dynamics.time_step, leap=leap))
    mover.seed(0)
    walkers = mover.advance(mover.first_walkers(coordinate), coordinate, bias, steps, 1.0).walkers

    def ours():
        nonlocal walkers
        for _ in range(rounds):
            mover.seed(count.calls)
            walkers = mover.advance(walkers, coordinate, bias, steps, 1.0).walkers

    times = [(seconds(ours), seconds(lambda: own(rounds * steps))) for _ in range(REPEATS)]
    a, b = 1e6 * np.median(times, axis=0) / (rounds * steps)
    print(f"{name}: {a:.0f} us a step in a window, and {b:.0f} us on its own: {a / b:.2f} times")


def with_openmm():
    """A run on this molecule has rounds of about 50 steps, each twice as long as OpenMM's own."""
    settings = {"molecule.implicit_solvent": "OBC2", "molecule.platform": "Reference"}
    problem = EXAMPLES / "alanine_dipeptide" / "constrained.toml"
    molecule = build_problem(read_definition(problem, settings), with_potential=True)
    engine = molecule.external.make()
    engine.seed(0), engine.start(molecule.external.start)
    for leap in (1, 3, 5):
        compare(f"leaps of {leap}", molecule, leap, 50, 20, lambda n: engine.advance(n, 3.0))


def with_lammps():
    from ase.build import add_adsorbate, fcc100

    slab, folder = fcc100("Cu", (7, 7, 6), a=3.615, vacuum=6), Path(tempfile.mkdtemp())
    add_adsorbate(slab, "Cu", 1.6, "hollow")
    slab.write(folder / "slab.data", format="lammps-data", masses=True)
    for name in ("in.potential", "problem.toml"):
        (folder / name).write_text((EXAMPLES / "lammps_adatom" / name).read_text())
    definition = read_definition(folder / "problem.toml", {"molecule.fixed": "index 0 to 97"})
    lammps = open_lammps(folder / "in.potential", folder)
    lammps.commands_string(
        "group free id > 98\ntimestep 0.005\nfix 1 free nve\nfix 2 free langevin 300 300 1 1\nrun 0"
    )
    molecule = build_problem(definition, with_potential=True)
    compare("295 atoms", molecule, 1, 20, 10, lambda n: lammps.command(f"run {n} pre no post no"))


if __name__ == "__main__":
    {"openmm": with_openmm, "lammps": with_lammps}[sys.argv[1]]()
