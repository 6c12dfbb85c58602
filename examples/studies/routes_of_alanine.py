"""The routes of alanine dipeptide from C7eq to C7ax, on its (phi, psi) surface.

Usage: mpiexec -n 4 python examples/studies/routes_of_alanine.py OUT_FOLDER
"""

import sys
from pathlib import Path

import numpy as np

import parallel_ais
from parallel_ais.parallel.launch import launched_rank

PROBLEM, ANGLES = Path(__file__).parents[1] / "alanine_dipeptide" / "problem.toml", ["phi", "psi"]


def study(run):
    """The report draws the paths over the surface, as figures/paths.pdf."""
    for route in run.result["mechanism"]["routes"]:
        phi, psi = ((np.degrees(route["measures"][n]["mean"]) + 180) % 360 - 180 for n in ANGLES)
        print(f"{route['name']}: {route['share']['value']:.0%}, through ({phi:.0f}, {psi:.0f})")
    surface = run.free_energy(ANGLES, [np.linspace(-np.pi, np.pi, 25)] * 2)
    np.savez(run.path / "surface.npz", **surface._asdict())
    return parallel_ais.write_report(run)


if __name__ == "__main__":
    run = parallel_ais.run(PROBLEM, sys.argv[1], resume=True)
    if launched_rank() == 0:
        print(study(run))
