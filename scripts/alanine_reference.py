"""F(C7ax) - F(C7eq) of the alanine dipeptide example by plain OpenMM and pymbar.

    python scripts/alanine_reference.py [--steps 300000]

Replica-exchange umbrella sampling round phi, with Langevin dynamics.
It uses none of this package's code.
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


def bias(phi, centre):
    return STIFFNESS * (1 - np.cos(phi - centre)) / KT


def replicas(centres):
    """One context per window. Each starts where the one before it ended."""
    system = app.AmberPrmtopFile(str(EXAMPLE / "alanine-dipeptide.prmtop")).createSystem()
    umbrella = openmm.CustomTorsionForce(f"{STIFFNESS}*(1 - cos(theta - centre))")
    umbrella.addGlobalParameter("centre", 0.0)
    umbrella.addTorsion(*PHI)
    system.addForce(umbrella)
    positions = app.PDBFile(str(EXAMPLE / "c7eq.pdb")).positions
    for seed, centre in enumerate(centres, 1):
        integrator = openmm.LangevinMiddleIntegrator(300, 2.0, 0.001)
        integrator.setRandomNumberSeed(seed)
        context = openmm.Context(system, integrator, openmm.Platform.getPlatformByName("Reference"))
        context.setPositions(positions)
        context.setParameter("centre", centre)
        integrator.step(5000)
        positions = context.getState(getPositions=True).getPositions()
        yield context


def sample(centres, steps):
    """Rows of phi by window. Neighbours swap, since psi gets stuck in windows on a barrier."""
    contexts, rng, count = list(replicas(centres)), np.random.default_rng(1), len(centres)
    for sweep in range(steps // STRIDE):
        phi = []
        for context, centre in zip(contexts, centres, strict=True):
            context.setParameter("centre", centre)
            context.getIntegrator().step(STRIDE)
            positions = context.getState(getPositions=True).getPositions(asNumpy=True)
            phi.append(phi_of(positions.value_in_unit(unit.nanometer)))
        yield phi
        for i in range(sweep % 2, count, 2):
            j = (i + 1) % count
            here, there = (bias(phi[k], centres[i]) - bias(phi[k], centres[j]) for k in (i, j))
            if np.log(rng.random()) < here - there:
                contexts[i], contexts[j] = contexts[j], contexts[i]


def free_energy_difference(phi, centres):
    """From phi[window, time], split where the barriers are: at 0 and at 130 degrees."""
    energy = bias(phi.ravel(), centres[:, None])
    counts = np.append(np.full(len(centres), phi.shape[1]), 0)
    weights = pymbar.MBAR(np.vstack([energy, 0 * energy[0]]), counts).weights()[:, -1]
    axial = (phi.ravel() > 0) & (phi.ravel() < np.radians(130))
    return -np.log(weights[axial].sum() / weights[~axial].sum())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=300_000, help="of 1 fs, per window")
    centres = np.radians(np.arange(-84, 276, 12))
    phi = np.transpose(list(sample(centres, parser.parse_args().steps)))
    phi = phi[:, phi.shape[1] // 10 :]
    blocks = [free_energy_difference(part, centres) for part in np.array_split(phi, 5, axis=1)]
    print(f"{free_energy_difference(phi, centres):.2f} +- {np.std(blocks, ddof=1) / 5**0.5:.2f} kT")
