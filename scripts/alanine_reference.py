"""F(C7ax) - F(C7eq) of the alanine dipeptide example by plain OpenMM and pymbar.

    python scripts/alanine_reference.py [--steps 100000]

Umbrella sampling along phi with Langevin dynamics. It uses none of this package's code.
"""

import argparse
from pathlib import Path

import numpy as np
import openmm
import pymbar
from openmm import app, unit

EXAMPLE = Path(__file__).parent.parent / "examples" / "alanine_dipeptide"
PHI, STIFFNESS, KT, STRIDE = (4, 6, 8, 14), 150.0, 0.0083144626 * 300, 100


def phi_of(x):
    first, axis, last = np.diff(x[list(PHI)], axis=0)
    near, far = np.cross(first, axis), np.cross(axis, last)
    return np.arctan2(np.linalg.norm(axis) * first @ far, near @ far)


def sample(centres, steps):
    system = app.AmberPrmtopFile(str(EXAMPLE / "alanine-dipeptide.prmtop")).createSystem()
    umbrella = openmm.CustomTorsionForce(f"{STIFFNESS}*(1 - cos(theta - centre))")
    umbrella.addGlobalParameter("centre", 0.0)
    umbrella.addTorsion(*PHI)
    system.addForce(umbrella)
    integrator = openmm.LangevinMiddleIntegrator(300, 2.0, 0.001)
    integrator.setRandomNumberSeed(1)
    context = openmm.Context(system, integrator, openmm.Platform.getPlatformByName("Reference"))
    context.setPositions(app.PDBFile(str(EXAMPLE / "c7eq.pdb")).positions)
    for centre in centres:
        context.setParameter("centre", centre)
        integrator.step(steps // 10)
        for _ in range(steps // STRIDE):
            integrator.step(STRIDE)
            positions = context.getState(getPositions=True).getPositions(asNumpy=True)
            yield phi_of(positions.value_in_unit(unit.nanometer))


def free_energy_difference(phi, centres):
    """From phi[window, time], split where the barriers are: at 0 and at 130 degrees."""
    bias = STIFFNESS * (1 - np.cos(phi.ravel() - centres[:, None])) / KT
    counts = np.append(np.full(len(centres), phi.shape[1]), 0)
    weights = pymbar.MBAR(np.vstack([bias, 0 * bias[0]]), counts).weights()[:, -1]
    axial = (phi.ravel() > 0) & (phi.ravel() < np.radians(130))
    return -np.log(weights[axial].sum() / weights[~axial].sum())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=100_000, help="of 1 fs, per window")
    centres = np.radians(np.arange(-180, 100, 12))
    phi = np.fromiter(sample(centres, parser.parse_args().steps), float).reshape(len(centres), -1)
    blocks = [free_energy_difference(part, centres) for part in np.array_split(phi, 5, axis=1)]
    print(f"{free_energy_difference(phi, centres):.2f} +- {np.std(blocks, ddof=1) / 5**0.5:.2f} kT")
