"""What others would do for `copper-on-copper`, on the same forces: its cost, and its error.

    python scripts/benchmarks/hop_rivals.py harmonic
    python scripts/benchmarks/hop_rivals.py expert --calls 30000 --runs 16
    python scripts/benchmarks/hop_rivals.py infretis --python PEER_VENV/bin/python --seconds 480

All are told the hop, and that there are four of it. `harmonic` finds the saddle by ASE's climbing
NEB, and takes Vineyard's rate from the two Hessians. `expert` lays umbrella windows on the adatom's
place between the two atoms that it squeezes past, and fires two-way shots from the top one.
`infretis` has the same coordinate, and docs/peers.md says how it is set up.
"""

import argparse
import json
import sys
from pathlib import Path

import ase.io
import numpy as np
from ase import units
from ase.mep import NEB
from ase.optimize import BFGS, FIRE
from scipy.special import logsumexp

from parallel_ais.forces.baoab import POSITIONS, VELOCITIES, Baoab

ATOMS = Path(__file__).parents[2] / "tests" / "reference" / "atoms"
sys.path += [str(ATOMS), str(Path(__file__).parent / "peers")]
import fast_emt  # noqa: E402
import peer  # noqa: E402

SLAB = ase.io.read(ATOMS / "copper-on-copper.extxyz")
TRUTH = json.loads((ATOMS / "rates.json").read_text())["copper-on-copper"]["k_ab"]
FREE = np.setdiff1d(np.arange(len(SLAB)), SLAB.constraints[0].index)
KT, PS, STEP, HOPS = 300 * units.kB, 1000 * units.fs, 5 * units.fs, 4
ADATOM, GATE, HOP = 27, [19, 22], SLAB.cell[0, 0] / 3
RIM_OF_A, RIM_OF_B = 0.7, 2.0
IMAGES, FORCE_LEFT, NUDGE = 3, 0.01, 0.01
WINDOWS, SPACING, SETTLING, EVERY, FOR_WINDOWS = 8, 1.4, 200, 5, 0.75
"""Besides an unbiased one; in standard deviations; two numbers of steps; a share of the calls."""
INTERFACES = [0.15, 0.26, 0.35, 0.44, 0.53, 0.62, 0.72, 0.84, 1.0, RIM_OF_B]
"""In angstrom along the hop. About one path in five reaches the next."""
CAP, JUMPS, STEPS_PER_FRAME = 1.3, 4, 2


class Counted(fast_emt.FastEMT):
    calls = 0

    def calculate(self, *arguments):
        Counted.calls += 1
        super().calculate(*arguments)


def with_forces(atoms, shift=0.0):
    atoms = atoms.copy()
    atoms.positions[ADATOM, 0] += shift
    atoms.calc = Counted()
    return atoms


def squared_frequencies(atoms):
    """From central differences of the forces, in rising order."""

    def pull(atom, axis, way):
        nudged = with_forces(atoms)
        nudged.positions[atom, axis] += way * NUDGE
        return nudged.get_forces()[FREE].ravel() / (2 * NUDGE)

    hessian = np.array([pull(n, axis, -1) - pull(n, axis, 1) for n in FREE for axis in range(3)])
    return np.linalg.eigvalsh(hessian + hessian.T) / 2 / atoms.get_masses()[ADATOM]


def saddle():
    """Returns the minimum, the saddle, and the barrier in eV."""
    images = [with_forces(SLAB, shift) for shift in np.linspace(0, HOP, IMAGES + 2)]
    for end in (images[0], images[-1]):
        BFGS(end, logfile=None).run(FORCE_LEFT)
    band = NEB(images, climb=True, method="improvedtangent")
    band.interpolate()
    FIRE(band, logfile=None).run(FORCE_LEFT)
    top = max(images, key=lambda image: image.get_potential_energy())
    return images[0], top, top.get_potential_energy() - images[0].get_potential_energy()


def harmonic():
    bottom, top, barrier = saddle()
    for_the_band = Counted.calls
    below, above = squared_frequencies(bottom), squared_frequencies(top)
    assert above[0] < 0 < above[1], "the band has not ended on a saddle"
    attempts = np.sqrt(below.prod() / above[1:].prod()) / (2 * np.pi) * PS
    rate = HOPS * attempts * np.exp(-barrier / KT)
    print(
        f"{Counted.calls} calls, {for_the_band} of them for the band. A barrier of {barrier:.4f} "
        f"eV and {attempts:.2f} THz give {rate:.3g} per ps, or {rate / TRUTH:.2f} times the truth."
    )


def place(x):
    """Of the adatom along the hop, from its gate."""
    return x[..., ADATOM, 0] - x[..., GATE, 0].mean(-1)


class Expert:
    def __init__(self, barrier, seed):
        self.barrier, self.rng, self.calls = barrier, np.random.default_rng(seed), 0
        self.centres = np.linspace(-HOP / 2, 0, WINDOWS + 1)
        self.width = (self.centres[1] - self.centres[0]) / SPACING
        self.models = [fast_emt.model(SLAB) for _ in self.centres]

    def log_weights(self, s):
        """By window, with their slopes. They also undo a cosine as high as the band's barrier."""
        s, wave, height = s[..., None], 2 * np.pi / HOP, self.barrier / KT / 2
        away, is_biased = (s - self.centres) / self.width, np.arange(WINDOWS + 1) > 0
        values = height * (1 + np.cos(wave * s)) - away**2 / 2
        return values * is_biased, (
            -height * wave * np.sin(wave * s) - away / self.width
        ) * is_biased

    def integrator(self, in_windows):
        def forces(x, _):
            self.calls += len(x)
            found = np.array([fast_emt.forces(x[n], self.models[n])[1] for n in range(len(x))])
            if in_windows:
                push = KT * self.log_weights(place(x))[1].diagonal()
                found[:, ADATOM, 0] += push
                found[:, GATE, 0] -= push[:, None] / 2
            return None, found

        fixed = ~np.isin(np.arange(len(SLAB)), FREE)[:, None].repeat(3, axis=1)
        return Baoab(forces, SLAB.get_masses(), fixed, KT, STEP)

    def explore(self, calls, bottom, top):
        """Returns the mean of the top window's W in the basin's equilibrium, and its frames."""
        baoab, noises, frames = self.integrator(True), self.rng.spawn(WINDOWS + 1), []
        state = baoab.start(np.linspace(bottom, top, WINDOWS + 1), None, noises)
        baoab.advance(state, None, noises, SETTLING, 10 / PS)
        while self.calls < calls:
            baoab.advance(state, None, noises, EVERY, 3 / PS)
            frames.append(state[:, POSITIONS].copy())
        logs, means = self.log_weights(place(np.array(frames)).ravel())[0], np.zeros(WINDOWS + 1)
        for _ in range(2000):  # MBAR
            last, means = means, logsumexp(logs - logsumexp(logs - means, 1, keepdims=True), 0)
            means -= means[0]
            if np.abs(means - last).max() < 1e-5:
                break
        return np.exp(means[-1]), np.array(frames)[:, -1]

    def shoot(self, frame):
        """A pair's share of the flux, over the mean of W."""
        baoab, noises = self.integrator(False), self.rng.spawn(1)
        start, places, ends = baoab.start(frame[None], None, noises), [place(frame)], set()
        for way in (1, -1):
            state, moved = start.copy(), 1.0
            state[:, VELOCITIES] *= way
            while RIM_OF_A < moved < RIM_OF_B:
                baoab.advance(state, None, noises, 1, 1 / PS)
                moved = np.linalg.norm(state[0, POSITIONS] - SLAB.positions, axis=1).max()
                places.append(place(state[0, POSITIONS]))
            ends.add(moved > RIM_OF_A)
        in_the_window = np.exp(self.log_weights(np.array(places))[0][:, -1]).sum() * STEP / PS
        return (len(ends) == 2) / (2 * in_the_window)

    def rate(self, calls, bottom, top):
        (mean, frames), shares = self.explore(FOR_WINDOWS * calls, bottom, top), []
        while self.calls < calls:
            shares.append(self.shoot(self.rng.choice(frames)))
        return HOPS * mean * np.mean(shares)


def expert(calls, runs):
    bottom, top, barrier = saddle()
    ends, left = (bottom.positions, top.positions), calls - Counted.calls
    ratios = np.array([Expert(barrier, seed).rate(left, *ends) for seed in range(runs)]) / TRUTH
    mean, scatter = ratios.mean(), ratios.std(ddof=1) / ratios.mean()
    print(
        f"{runs} runs of {calls} calls scatter by {scatter:.0%}, so 20% takes "
        f"{calls * (scatter / 0.2) ** 2:.0f}. Their mean is {mean:.2f} +- "
        f"{mean * scatter / runs**0.5:.2f} times the truth."
    )


def infretis(python, seconds, seed, folder):
    # Its engine has unit masses, so it needs another unit of time.
    time_unit = SLAB.get_masses()[ADATOM] ** 0.5
    job = {"problem": "copper-on-copper", "sampler": "copper.py", "seed": seed}
    job |= {"seconds": seconds, "plain_seconds": 0, "start": SLAB.positions[FREE].ravel().tolist()}
    job |= {"beta": 1 / KT, "friction": time_unit / PS, "time_step": STEP / time_unit}
    job |= {"interfaces": INTERFACES, "subcycles": STEPS_PER_FRAME}
    job |= {"move": "wf", "cap": CAP, "jumps": JUMPS}
    if not peer.is_cached(job, folder):
        peer.run(python, job, folder)
    (found,) = peer.measurements(job, folder)
    ratio, error = found.rate * PS / time_unit / TRUTH, found.relative_error
    uncharged = json.loads((folder / "sampled.json").read_text())["uncharged_steps"]
    print(
        f"{found.method} gives {ratio:.2f} +- {ratio * error:.2f} times the truth in {found.steps} "
        f"calls, after {uncharged} for its first paths and its warm-up. Without those, an error of "
        f"{error:.1%} extrapolates to {found.steps * (error / 0.2) ** 2:.0f} calls for 20%."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rival", choices=("harmonic", "expert", "infretis"))
    parser.add_argument("--calls", type=int, default=30_000)
    parser.add_argument("--runs", type=int, default=16)
    parser.add_argument("--python", type=Path, help="of a venv that has infretis and numba")
    parser.add_argument("--seconds", type=float, default=480.0, help="of CPU, for infretis")
    parser.add_argument("--seed", type=int, default=1, help="for infretis")
    parser.add_argument("--out", type=Path, default=Path("runs/peers/copper-on-copper"))
    asked = parser.parse_args()
    if asked.rival == "harmonic":
        harmonic()
    elif asked.rival == "expert":
        expert(asked.calls, asked.runs)
    elif asked.python is None:
        parser.error("infretis needs --python")
    else:
        infretis(asked.python, asked.seconds, asked.seed, asked.out)
