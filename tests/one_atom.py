"""One atom on an egg crate under a calculator, with four equal ways out of its site."""

import time

import numba
import numpy as np
from ase import units
from ase.calculators.calculator import Calculator

KT, MASS, FRICTION, STEP = units.kB * 300, 39.948, 4e-3 / units.fs, 15 * units.fs
HEIGHT, WAVE, NEAR, FAR = 6.0, 2 * np.pi / 2.5, 0.6, 2.0


@numba.njit
def energy_and_forces(x, y, z):
    energy = HEIGHT / 2 * (2 - np.cos(WAVE * x) - np.cos(WAVE * y)) + 15 * z * z
    pull = -KT * HEIGHT / 2 * WAVE
    return KT * energy, pull * np.sin(WAVE * x), pull * np.sin(WAVE * y), -KT * 30 * z


class EggCrate(Calculator):
    """It counts its calls. Soon beyond B's rim it has no forces to give."""

    implemented_properties = ("energy", "forces")
    calls, seconds = 0, 0.0

    def check_state(self, atoms, tol=0):  # ASE's own takes longer than the forces
        return ["positions"]

    def calculate(self, atoms=None, properties=None, system_changes=()):
        EggCrate.calls += 1
        if self.seconds:
            time.sleep(self.seconds)
        energy, *forces = energy_and_forces(*atoms.positions[0])
        beyond = np.nan if np.linalg.norm(atoms.positions[0]) > FAR + 0.4 else 0.0
        others = [[0, 0, 0]] * (len(atoms) - 1)
        self.results = {"energy": energy + beyond, "forces": np.array([forces, *others])}


def egg_crate(folder):
    """The second atom is fixed and feels nothing. It only keeps the frame from drifting."""
    if not (folder / "site.xyz").exists():  # another rank may be reading it
        (folder / "site.xyz").write_text("2\n\nAr 0 0 0\nAr 0 0 9\n")
    return {
        "molecule": {"calculator": EggCrate, "temperature": 300, "fixed": [2]},
        "dynamics": {"friction": "4/ps", "time_step": "15 fs"},
        "states": {
            "A": {
                "structure": folder / "site.xyz",
                "condition": f"displacement(all) < {NEAR}*angstrom",
            },
            "B": {"condition": f"displacement(all) > {FAR}*angstrom", "absorbing": True},
        },
    }


@numba.njit
def counted_escapes(count):
    """Per ps, in plain BAOAB dynamics. An atom that has escaped is put back by whole sites, and
    its time counts again once it is in A."""
    np.random.seed(1)
    decay, x, v = np.exp(-FRICTION * STEP), np.zeros(3), np.zeros(3)
    escapes, steps, after_a = 0, 0, True
    while escapes < count:
        forces = energy_and_forces(x[0], x[1], x[2])
        for axis, force in enumerate((forces[1], forces[2], forces[3])):
            before = v[axis] + STEP * force / MASS
            v[axis] = decay * before + np.sqrt((1 - decay**2) * KT / MASS) * np.random.randn()
            x[axis] += STEP / 2 * (before + v[axis])
        steps += after_a
        if after_a and x[0] ** 2 + x[1] ** 2 + x[2] ** 2 > FAR**2:
            escapes, after_a = escapes + 1, False
        if not after_a:
            x[:2] -= 2.5 * np.rint(x[:2] / 2.5)
            after_a = x[0] ** 2 + x[1] ** 2 + x[2] ** 2 < NEAR**2
    return escapes / (steps * 0.015)
