"""How a pull on its ends speeds up the opening of a loop of five beads, whose ends stick.

Usage: python examples/studies/pulling_a_chain.py OUT_FOLDER
"""

import sys

import parallel_ais

LOOP = [[0, 0, 0], [-0.31, 0.95, 0], [0.5, 1.54, 0], [1.31, 0.95, 0], [1, 0, 0]]
BEADS = {"particles": 5, "bonds": "chain", "bond_potential": "50*(r - 1)^2", "kT": 1}
ENDS = "8*(1 - exp(-4*(ends - 1)))^2 - force*ends"
CHAIN = {
    "system": BEADS | {"pair_potential": "10*exp(-4*r^2)", "potential": ENDS},
    "parameters": {"force": 0, "ends": "distance(1, 5)"},
    "states": {
        "A": {"condition": "ends < 1.05", "start": LOOP},
        "B": {"condition": "ends > 2.5", "absorbing": True},
    },
}


def study(out, forces=(0, 1, 2, 3), settings=None):
    return parallel_ais.sweep(CHAIN, out, "parameters.force", forces, settings=settings)


if __name__ == "__main__":
    for point in study(sys.argv[1])["points"]:
        print(point["value"], point["estimates"].get("k_ab", "not trusted"))
