"""Plain dynamics under our own BAOAB beside ASE's Langevin, on a hot slab with fixed layers.

    python scripts/benchmarks/hot_slab.py [--hops 300]

A gold atom sits on Al(100). Each trajectory starts from that structure and ends once any atom is
2 angstrom from its site. The forces are those of ASE's EMT, from faster tables.
"""

import argparse
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import ase.build
import numpy as np
from ase import Atoms, units
from ase.constraints import FixAtoms
from ase.md.langevin import Langevin
from ase.optimize import BFGS

from parallel_ais.arrays import Array
from parallel_ais.assembly.build import build_problem
from parallel_ais.definition.reading import read_definition
from parallel_ais.readers.python_objects import resolve

CALCULATOR = f"{Path(__file__).parents[2]}/tests/reference/atoms/fast_emt.py:FastEMT"
KELVIN, FRICTION, TIME_STEP, FIXED = 800.0, 5.0, 0.005, 8
"""The friction is per ps, and the time step in ps. The first so many atoms are fixed."""
_STEPS_PER_LOOK, _SETTLING_LOOKS, _HOP = 10, 20, 2.0

Looks = Iterator[tuple[Array, Array]]
"""Every few steps, the positions in angstrom and the velocities in nm/ps."""


def slab(calculator: Callable[[], Any]) -> Atoms:
    atoms = ase.build.fcc100("Al", (2, 2, 3), vacuum=4.0)
    ase.build.add_adsorbate(atoms, "Au", 1.7, "hollow")
    atoms.info.clear()
    atoms.set_constraint(FixAtoms(range(FIXED)))
    atoms.calc = calculator()
    BFGS(atoms, logfile=None).run(fmax=0.01)
    return atoms.copy()


def by_ase(start: Atoms, calculator: Callable[[], Any]) -> Callable[[int], Looks]:
    def trajectory(seed: int) -> Looks:
        atoms, rng = start.copy(), np.random.default_rng([1, seed])
        atoms.calc, widths = calculator(), np.sqrt(units.kB * KELVIN * atoms.get_masses())
        atoms.set_momenta(widths[:, None] * rng.normal(size=(len(atoms), 3)))
        ps = 1000 * units.fs
        dynamics = Langevin(
            atoms,
            TIME_STEP * ps,
            temperature_K=KELVIN,
            friction=FRICTION / ps,
            fixcm=False,
            rng=rng,
        )
        while True:
            for _ in range(_STEPS_PER_LOOK):
                dynamics.step()
            yield atoms.positions, atoms.get_velocities() * ps / units.nm

    return trajectory


def by_contract(start: Atoms, calculator: Callable[[], Any]) -> Callable[[int], Looks]:
    """As a run gets it: from a structure file and a problem's sections."""
    with tempfile.TemporaryDirectory() as folder:
        start.write(path := Path(folder, "slab.extxyz"))
        state = {"structure": path, "condition": "displacement(all) < 1"}
        problem = {
            "molecule": {"calculator": calculator, "temperature": KELVIN},
            "dynamics": {"time_step": TIME_STEP},
            "states": {"A": state, "B": state},
        }
        external = build_problem(read_definition(problem)).external
    assert external is not None

    def trajectory(seed: int) -> Looks:
        external.engine.seed(seed)
        external.engine.start(external.start)
        while True:
            external.engine.advance(_STEPS_PER_LOOK, FRICTION)
            positions, velocities, _ = external.engine.save().reshape(3, -1, 3)
            yield 10 * positions, velocities

    return trajectory


def measure(start: Atoms, trajectory: Callable[[int], Looks], hops: int) -> dict[str, Any]:
    """The temperature in K and the hop rate per ps, each with its error, and how far any fixed
    atom has moved."""
    masses, rows, moved = start.get_masses()[FIXED:, None], [], 0.0
    for seed in range(hops):
        kelvins = []
        for positions, velocities in trajectory(seed):
            kelvins.append(
                np.mean(masses * velocities[FIXED:] ** 2) * units.kJ / units.mol / units.kB
            )
            if (gaps := np.linalg.norm(positions - start.positions, axis=1)).max() > _HOP:
                break
        settled, moved = kelvins[_SETTLING_LOOKS:], max(moved, gaps[:FIXED].max())
        rows.append((len(kelvins) * _STEPS_PER_LOOK * TIME_STEP, sum(settled), len(settled)))
    times, sums, looks = np.transpose(rows)
    kelvin, rate = sums.sum() / looks.sum(), 1 / times.mean()
    return {
        "temperature": (kelvin, np.linalg.norm(sums - kelvin * looks) / looks.sum()),
        "rate": (rate, rate**2 * times.std() / np.sqrt(hops)),
        "moved": moved,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hops", type=int, default=300)
    asked = parser.parse_args()
    start = slab(calculator := resolve(CALCULATOR))
    print("| integrator | temperature, K | hops per ps | fixed atoms moved, angstrom |")
    print("|---" * 4 + "|")
    for name, integrator in (("our BAOAB", by_contract), ("ASE's Langevin", by_ase)):
        found = measure(start, integrator(start, calculator), asked.hops)
        cells = "{:.0f} ± {:.0f} | {:.4f} ± {:.4f}".format(*found["temperature"], *found["rate"])
        print(f"| {name} | {cells} | {found['moved']:.7f} |", flush=True)


if __name__ == "__main__":
    main()
