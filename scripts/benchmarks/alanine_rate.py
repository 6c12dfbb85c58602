"""The rates of alanine dipeptide in vacuum, by plain OpenMM and a bias on phi and psi.

    python scripts/benchmarks/alanine_rate.py topol.top conf.gro

It shares no code with the package, and OpenMM reads the GROMACS files. Well-tempered metadynamics
builds a bias, which is then frozen. Frames that are drawn under it give the probability of the two
ridges between the basins, and two-way shots from those ridges give the flux over each.
"""

import argparse
import math

import numpy as np
import openmm
from count_molecule import PHI, dihedral
from openmm import app

PSI = [6, 8, 14, 16]
KT, TIME_STEP, FRICTION = 0.0083144626 * 300, 0.002, 1.0
NODES, HILL, TEMPERING, STEPS_PER_FRAME, STEPS_PER_LOOK, PARTS = 24, 1.3, 9.0, 100, 5, 10
RIDGES, WIDTH = {0.0: 0.15, 118.0: 0.85}, 6.0
"""Each ridge's phi and its share of the shots; and the width in phi of the shots' weight."""


class Dipeptide:
    def __init__(self, asked):
        top = app.GromacsTopFile(asked.top, includeDir=asked.include_dir)
        system = top.createSystem(constraints=app.HBonds, removeCMMotion=False)
        self.masses = np.array([[system.getParticleMass(n)._value] for n in range(22)])
        self.bias = openmm.CMAPTorsionForce()
        self.bias.addMap(NODES, [0.0] * NODES**2)
        self.bias.addTorsion(0, *PHI, *PSI)
        self.bias.setForceGroup(1)
        system.addForce(self.bias)
        self.integrator = openmm.LangevinMiddleIntegrator(300, FRICTION, TIME_STEP)
        self.integrator.setRandomNumberSeed(asked.seed)
        platform = openmm.Platform.getPlatformByName("Reference")
        self.context = openmm.Context(system, self.integrator, platform)
        self.context.setPositions(app.GromacsGroFile(asked.gro).positions)

    def after(self, steps):
        self.integrator.step(steps)
        return self.context.getState(getPositions=True).getPositions(asNumpy=True)._value

    def set_bias(self, in_kt):
        self.bias.setMapParameters(0, NODES, (KT * in_kt).ravel("F").tolist())
        self.bias.updateParametersInContext(self.context)

    def fill_the_basins(self):
        bias, nodes = np.zeros((NODES, NODES)), np.arange(NODES) * 2 * np.pi / NODES
        for _ in range(80):
            for _ in range(50):
                x = self.after(STEPS_PER_FRAME)
                angles = np.array([dihedral(x, PHI), dihedral(x, PSI)])
                here = bias[tuple(np.rint(angles / nodes[1]).astype(int) % NODES)]
                shapes = np.exp((np.cos(nodes - angles[:, None]) - 1) / [[0.08], [0.12]])
                bias += HILL * np.exp(-here / TEMPERING) * np.outer(*shapes)
            self.set_bias(bias)

    def frame_and_weight(self):
        x = self.after(STEPS_PER_FRAME)
        bias = self.context.getState(getEnergy=True, groups={1}).getPotentialEnergy()._value
        return x, math.exp(bias / KT)

    def crossings_per_visit(self, x, weight_at, rng):
        """1 / (2 integral of w dt) if the pair is reactive, and otherwise 0."""
        self.context.setPositions(x)
        self.context.setVelocitiesToTemperature(300, int(rng.integers(1, 2**31)))
        state = self.context.getState(getVelocities=True, getForces=True)
        forwards = state.getVelocities(asNumpy=True)._value
        backwards = -forwards - TIME_STEP * state.getForces(asNumpy=True)._value / self.masses
        seen, ends = weight_at(math.degrees(dihedral(x, PHI))), []
        for velocities in (forwards, backwards):
            self.context.setPositions(x)
            self.context.setVelocities(velocities)
            phi = 0.0
            while not (-160 < phi < -70 or 58 < phi < 75):
                phi = math.degrees(dihedral(self.after(STEPS_PER_LOOK), PHI))
                seen += weight_at(phi)
            ends.append(phi > 0)
        return (ends[0] != ends[1]) / (2 * seen * STEPS_PER_LOOK * TIME_STEP)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("top"), parser.add_argument("gro")
    parser.add_argument("--include-dir", default="/usr/share/gromacs/top")
    parser.add_argument("--frames", type=int, default=30_000)
    parser.add_argument("--pairs", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    asked = parser.parse_args()
    molecule, rng = Dipeptide(asked), np.random.default_rng(asked.seed)
    molecule.fill_the_basins()
    drawn = [molecule.frame_and_weight() for _ in range(asked.frames)]
    frames, weights = map(np.array, zip(*drawn, strict=True))
    molecule.set_bias(np.zeros((NODES, NODES)))

    phi = np.degrees([dihedral(x, PHI) for x in frames])
    part_of = np.arange(len(phi)) * PARTS // len(phi)
    flux, is_in_b = np.zeros(PARTS), (phi > min(RIDGES)) & (phi < max(RIDGES))
    for ridge, share in RIDGES.items():

        def weight_at(angle, ridge=ridge):
            return np.exp(-(((angle - ridge) / WIDTH) ** 2) / 2)

        odds, pairs = weights * weight_at(phi), round(share * asked.pairs)
        for n in rng.choice(len(phi), pairs, p=odds / odds.sum()):
            crossings = molecule.crossings_per_visit(frames[n], weight_at, rng)
            flux[part_of[n]] += crossings * odds.sum() / pairs
    for name, side in (("k_ab", ~is_in_b), ("k_ba", is_in_b)):
        time = np.bincount(part_of, weights * side)
        left_out = (flux.sum() - flux) / (time.sum() - time)
        error = math.sqrt((PARTS - 1) * left_out.var())
        print(f"{name} = {flux.sum() / time.sum():.3g} +- {error:.2g} per ps")


if __name__ == "__main__":
    main()
