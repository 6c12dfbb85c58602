"""The rate of examples/lammps_adatom, by counting escapes in plain LAMMPS.

    python scripts/benchmarks/count_adatom.py --temperature 800 --escapes 400

LAMMPS integrates, and halts at the first step in B. The package only opens its library. Each
trajectory starts from the example's structure, and its first picoseconds are not counted.
"""

import argparse
import contextlib
from collections import Counter
from pathlib import Path

import numpy as np

from parallel_ais.forces.lammps_instance import open_lammps

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "lammps_adatom"
TIME_STEP, FRICTION, SETTLING = 0.005, 1.0, 4.0
"""In ps, per ps, and in ps."""
FIXED, ADATOM, RIM_OF_B, HALF_A_LAYER = 32, 80, 2.0, 0.9


def escape(lammps, kelvin, seed):
    """Returns the time to B in ps, and each atom's displacement there."""
    # The atoms start near a minimum, so half of their first heat goes into the potential.
    lammps.commands_string(f"""
        clear
        include in.potential
        atom_modify sort 0 0.0
        neigh_modify every 1 delay 0 check yes
        group free id > {FIXED}
        timestep {TIME_STEP}
        velocity free create {2 * kelvin} {seed} dist gaussian
        fix newton free nve
        fix bath free langevin {kelvin} {kelvin} {1 / FRICTION} {seed + 1}
        compute moved all displace/atom
        compute farthest all reduce max c_moved[4]
        variable farthest equal c_farthest
        fix in_b all halt 1 v_farthest > {RIM_OF_B} error continue message no
        run {10**9} post no
    """)
    moves = lammps.numpy.extract_compute("moved", 1, 2)[: ADATOM + 1, :3].copy()
    return lammps.extract_global("ntimestep") * TIME_STEP, moves


def kind_of(moves):
    """As in a run's exits, an atom takes part if it has moved half as far as the farthest."""
    distances = np.linalg.norm(moves, axis=1)
    takes_part = distances > distances.max() / 2
    if not takes_part[ADATOM]:
        return "surface atoms move without the adatom"
    if takes_part.sum() == 1:
        return "the adatom hops alone"
    if moves[ADATOM, 2] < -HALF_A_LAYER:
        return "the adatom sinks into the surface, in an exchange"
    return "the adatom stays on top, and moves with surface atoms"


def count(kelvin, escapes, seed):
    lammps, rng = open_lammps(EXAMPLE / "in.potential", EXAMPLE), np.random.default_rng(seed)
    lifetimes, kinds = [], Counter()
    while len(lifetimes) < escapes:
        with contextlib.chdir(EXAMPLE):
            time, moves = escape(lammps, kelvin, rng.integers(1, 10**8))
        if time > SETTLING:
            lifetimes.append(time - SETTLING)
            kinds[kind_of(moves)] += 1
    rate = 1 / np.mean(lifetimes)
    error = rate**2 * np.std(lifetimes, ddof=1) / np.sqrt(escapes)
    print(f"{escapes} escapes in {sum(lifetimes):.0f} ps give {rate:.4f} +- {error:.4f} per ps.")
    for kind, number in kinds.most_common():
        share = number / escapes
        print(f"In {share:.1%} +- {np.sqrt(share * (1 - share) / escapes):.1%} of them, {kind}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--temperature", type=float, default=800.0, help="in K")
    parser.add_argument("--escapes", type=int, default=400)
    parser.add_argument("--seed", type=int, default=1)
    asked = parser.parse_args()
    count(asked.temperature, asked.escapes, asked.seed)
