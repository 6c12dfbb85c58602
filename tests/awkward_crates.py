"""The egg crate of one_atom.py, under calculators with the habits of electronic-structure codes.

mpiexec -n 2 python awkward_crates.py CALCULATOR FOLDER SEED
"""

import sys
from pathlib import Path

import numpy as np
from ase.calculators.calculator import CalculationFailed, FileIOCalculator, StandardProfile
from one_atom import HEIGHT, KT, WAVE, EggCrate, egg_crate, energy_and_forces

import parallel_ais

PROGRAM = f"""awk -v kT={KT} -v h={HEIGHT / 2} -v k={WAVE} -v OFMT=%.15g '{{{{print
    kT * (h * (2 - cos(k * $1) - cos(k * $2)) + 15 * $3 * $3),
    -kT * h * k * sin(k * $1), -kT * h * k * sin(k * $2), -kT * 30 * $3}}}}' in""".replace("\n", "")
"""Its braces are doubled once more for ASE, which formats a command."""
CALLS = 0


def fail_now_and_then():
    global CALLS
    if (CALLS := CALLS + 1) % 5000 == 0:
        raise CalculationFailed("the SCF did not converge")


class Flaky(EggCrate):
    def calculate(self, *arguments):
        fail_now_and_then()
        super().calculate(*arguments)


class ByAProgram(FileIOCalculator):
    """Its files have the same names on every rank."""

    implemented_properties = ("energy", "forces")
    fileio_rules = FileIOCalculator.ruleset(stdout_name="out")
    check_state = EggCrate.check_state

    def __init__(self):
        super().__init__(directory="work", profile=StandardProfile(PROGRAM))

    def write_input(self, atoms, *arguments):
        super().write_input(atoms, *arguments)
        for name in ("in", "out"):  # to overwrite a file makes some file systems wait for the disk
            Path(self.directory, name).unlink(missing_ok=True)
        Path(self.directory, "in").write_text(" ".join(map(str, atoms.positions[0])) + "\n")

    def read_results(self):
        energy, *forces = map(float, Path(self.directory, "out").read_text().split())
        self.results = {"energy": energy, "forces": np.array([forces, [0, 0, 0]])}


class FlakyThroughFiles(ByAProgram):
    """It spares the time that a program takes to start."""

    def execute(self):
        fail_now_and_then()
        found = energy_and_forces(*map(float, Path(self.directory, "in").read_text().split()))
        Path(self.directory, "out").write_text(" ".join(map(str, found)))


if __name__ == "__main__":
    name, folder, seed = sys.argv[1:]
    settings = {"molecule.calculator": globals()[name], "estimate.relative_error": 0.2}
    settings["training.iterations"] = 0  # the rate does not need it
    problem = egg_crate(Path(folder))
    parallel_ais.run(problem, Path(folder, "run"), seed=int(seed), settings=settings)
