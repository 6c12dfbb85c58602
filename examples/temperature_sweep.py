"""Rates at falling temperatures, each run starting from the network of the one before.

Usage: python examples/temperature_sweep.py OUT_FOLDER
"""

import sys
from pathlib import Path

import parallel_ais

PROBLEM = Path(__file__).parent / "periodic" / "problem.toml"


def sweep(out, betas=(4, 6, 8), common=()):
    runs = {}
    settings = dict(common)
    for beta in betas:
        settings["system.beta"] = beta
        runs[beta] = parallel_ais.run(PROBLEM, Path(out) / f"beta-{beta}", settings=settings)
        settings["network.start_from"] = runs[beta].path
    return runs


if __name__ == "__main__":
    for beta, run in sweep(sys.argv[1]).items():
        print(f"beta = {beta}: k_ab = {run.k_ab.value:.4g} +- {run.k_ab.stderr:.2g}")
