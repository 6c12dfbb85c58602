"""F(C7ax) - F(C7eq) of the alanine dipeptide example by plain OpenMM and pymbar.

    python scripts/alanine_reference.py [--steps 300000] [--constrained] [--save FILE.npz]

Replica-exchange umbrella sampling all round phi, with Langevin dynamics. It uses none of this
package's code. Windows near phi = 0 also pull psi towards the saddle: left alone, psi sticks in a
dead end at +90 degrees for hundreds of picoseconds, and the result wanders by over 1 kT.
"""

import argparse
from pathlib import Path

import numpy as np
import openmm
import pymbar
from openmm import app, unit

EXAMPLE = Path(__file__).parent.parent / "examples" / "alanine_dipeptide"
PHI, PSI = [4, 6, 8, 14], [6, 8, 14, 16]
KT, STRIDE = 0.0083144626 * 300, 100
CENTRES = np.radians(np.arange(-84, 276, 12))
PHI_STIFFNESS, PSI_CENTRE = 150.0, np.radians(-50)  # kJ/mol, as below
PSI_STIFFNESS = 25.0 * np.exp(-0.5 * ((CENTRES + 0.1) / 0.35) ** 2)


def dihedral(atoms):
    first, axis, last = np.diff(atoms, axis=0)
    near, far = np.cross(first, axis), np.cross(axis, last)
    return np.arctan2(np.linalg.norm(axis) * first @ far, near @ far)


def bias(window, phi, psi):
    along = PHI_STIFFNESS * (1 - np.cos(phi - CENTRES[window]))
    return (along + PSI_STIFFNESS[window] * (1 - np.cos(psi - PSI_CENTRE))) / KT


def advance(context, window, steps):
    """Positions in nm after these steps."""
    context.setParameter("centre", CENTRES[window])
    context.setParameter("pull", PSI_STIFFNESS[window])
    context.getIntegrator().step(steps)
    positions = context.getState(getPositions=True).getPositions(asNumpy=True)
    return positions.value_in_unit(unit.nanometer)


def replicas(constrained):
    """One context per window. Each starts where the one before it ended."""
    amber = app.AmberPrmtopFile(str(EXAMPLE / "alanine-dipeptide.prmtop"))
    system = amber.createSystem(constraints=app.HBonds if constrained else None)
    for atoms, name, energy in (
        (PHI, "centre", f"{PHI_STIFFNESS}*(1 - cos(theta - centre))"),
        (PSI, "pull", f"pull*(1 - cos(theta - ({PSI_CENTRE})))"),
    ):
        umbrella = openmm.CustomTorsionForce(energy)
        umbrella.addGlobalParameter(name, 0.0)
        umbrella.addTorsion(*atoms)
        system.addForce(umbrella)
    positions = app.PDBFile(str(EXAMPLE / "c7eq.pdb")).positions
    for window in range(len(CENTRES)):
        integrator = openmm.LangevinMiddleIntegrator(300, 2.0, 0.002 if constrained else 0.001)
        integrator.setRandomNumberSeed(window + 1)
        context = openmm.Context(system, integrator, openmm.Platform.getPlatformByName("Reference"))
        context.setPositions(positions)
        positions = advance(context, window, 5000)
        yield context


def sample(steps, constrained):
    """Per sweep, (phi, psi) of each window."""
    contexts, rng = list(replicas(constrained)), np.random.default_rng(1)
    for sweep in range(steps // STRIDE):
        frames = [advance(context, window, STRIDE) for window, context in enumerate(contexts)]
        angles = [(dihedral(x[PHI]), dihedral(x[PSI])) for x in frames]
        yield angles
        for i in range(sweep % 2, len(contexts), 2):
            j = (i + 1) % len(contexts)
            here, there = (bias(i, *angles[k]) - bias(j, *angles[k]) for k in (i, j))
            if np.log(rng.random()) < here - there:
                contexts[i], contexts[j] = contexts[j], contexts[i]


def weighted(angles):
    """From angles[time, window] to every sample's phi, psi and weight in equilibrium."""
    phi, psi = angles.T.reshape(2, -1)
    energy = [bias(window, phi, psi) for window in range(len(CENTRES))]
    counts = [len(angles)] * len(CENTRES)
    return phi, psi, pymbar.MBAR(np.array([*energy, 0 * phi]), [*counts, 0]).weights()[:, -1]


def free_energy_difference(angles):
    """Split where the barriers are: at phi = 0 and 130 degrees."""
    phi, _, weights = weighted(angles)
    axial = (phi > 0) & (phi < np.radians(130))
    return -np.log(weights[axial].sum() / weights[~axial].sum())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=300_000, help="per window")
    parser.add_argument("--constrained", action="store_true", help="HBonds, and 2 fs for 1 fs")
    parser.add_argument("--save", help="keep the angles there, for alanine_surface.py")
    asked = parser.parse_args()
    angles = np.array(list(sample(asked.steps, asked.constrained)))
    angles = angles[len(angles) // 10 :]
    if asked.save:
        np.savez(asked.save, angles=angles)
    blocks = [free_energy_difference(part) for part in np.array_split(angles, 9)]
    print(f"{free_energy_difference(angles):.2f} +- {np.std(blocks, ddof=1) / 3:.2f} kT")
