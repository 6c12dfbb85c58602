"""Reference rates, by counting transitions in plain OpenMM. It shares no code with the package.

    python scripts/benchmarks/count_molecule.py alanine --temperature 700 --ns 100
    python scripts/benchmarks/count_molecule.py salt --ns 10

The systems and states are those of examples/alanine_dipeptide/constrained.toml and examples/salt.
Sums are printed as they grow, so a run may be cut short. With --escapes, the system is put back
to a random earlier moment in A whenever it reaches B. That gives k_ab alone, and sooner.
"""

import argparse
import math
from pathlib import Path

import numpy as np
import openmm
from openmm import app, unit

EXAMPLES = Path(__file__).parents[2] / "examples"
TIME_STEP, FRICTION, LOOK_EVERY, PARTS = 0.002, 1.0, 25, 20
PHI = [4, 6, 8, 14]


def alanine():
    folder = EXAMPLES / "alanine_dipeptide"
    amber = app.AmberPrmtopFile(str(folder / "alanine-dipeptide.prmtop"))
    system = amber.createSystem(constraints=app.HBonds, removeCMMotion=False)

    def state_of(x):
        phi = math.degrees(dihedral(x, PHI))
        return 0 if -170 < phi < -55 else 1 if 45 < phi < 85 else None

    return system, app.PDBFile(str(folder / "c7eq.pdb")).positions, state_of, "Reference"


def salt():
    pdb = app.PDBFile(str(EXAMPLES / "salt" / "contact.pdb"))
    system = app.ForceField("amber14/tip3p.xml").createSystem(
        pdb.topology, nonbondedMethod=app.PME, nonbondedCutoff=0.75, removeCMMotion=False
    )
    side = pdb.topology.getUnitCellDimensions()[0].value_in_unit(unit.nanometer)

    def state_of(x):
        gap = x[1] - x[0]
        distance = np.linalg.norm(gap - side * np.round(gap / side))
        return 0 if distance < 0.30 else 1 if distance > 0.47 else None

    return system, pdb.positions, state_of, "CPU"


def dihedral(x, quad):
    first, axis, last = np.diff(x[quad], axis=0).tolist()
    near, far = cross(first, axis), cross(axis, last)
    return math.atan2(math.hypot(*axis) * dot(first, far), dot(near, far))


def cross(a, b):
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def dot(a, b):
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("system", choices=["alanine", "salt"])
    parser.add_argument("--temperature", type=float, default=300)
    parser.add_argument("--ns", type=float, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--escapes", action="store_true")
    asked = parser.parse_args()
    system, positions, state_of, platform = {"alanine": alanine, "salt": salt}[asked.system]()
    integrator = openmm.LangevinMiddleIntegrator(asked.temperature, FRICTION, TIME_STEP)
    integrator.setRandomNumberSeed(asked.seed)
    options = {"Threads": "1"} if platform == "CPU" else {}
    context = openmm.Context(
        system, integrator, openmm.Platform.getPlatformByName(platform), options
    )
    context.setPositions(positions)
    context.setVelocitiesToTemperature(asked.temperature, asked.seed)
    last, stays, age = 0, ([], []), 0.0
    rng, in_a = np.random.default_rng(asked.seed), [positions]
    for part in range(1, PARTS + 1):
        for _ in range(round(1000 * asked.ns / PARTS / TIME_STEP / LOOK_EVERY)):
            integrator.step(LOOK_EVERY)
            age += LOOK_EVERY * TIME_STEP
            x = context.getState(getPositions=True).getPositions(asNumpy=True)._value
            now = state_of(x)
            if asked.escapes and now == 0:
                in_a.append(x)
            if now is not None and now != last:
                stays[last].append(age)
                last, age = now, 0.0
            if asked.escapes and last == 1:
                context.setPositions(in_a[rng.integers(len(in_a))])
                context.setVelocitiesToTemperature(asked.temperature, int(rng.integers(2**31)))
                last = 0
        line = f"{asked.ns * part / PARTS:g} ns, {sum(map(len, stays))} transitions"
        for state, name in enumerate(("k_ab", "k_ba")):
            if len(times := np.array(stays[state])) > 1:
                rate = len(times) / (times.sum() + age * (last == state))
                error = rate * times.std(ddof=1) / times.mean() / math.sqrt(len(times))
                line += f", {name} {rate:.4g} +- {error:.2g} per ps"
        print(line, flush=True)


if __name__ == "__main__":
    main()
