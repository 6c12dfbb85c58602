"""A run's (phi, psi) surface of alanine dipeptide, beside that of plain OpenMM and pymbar.

    python scripts/alanine_reference.py --steps 400000 --save angles.npz
    python scripts/benchmarks/alanine_surface.py RUN_FOLDER angles.npz

A surface has no zero of its own, so the two are shifted to agree on average.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import parallel_ais

sys.path.append(str(Path(__file__).parents[1]))
from alanine_reference import weighted

BLOCKS = 9


def reference(angles, edges):
    """The free energy, and its error by the jackknife over stretches of time."""
    phi, psi, weights = weighted(angles)
    block = np.tile(np.arange(len(angles)) * BLOCKS // len(angles), angles.shape[1])
    bins = np.ravel_multi_index(
        [np.digitize(a, edges[1:-1]) for a in (phi, psi)], shape := (len(edges) - 1,) * 2
    )
    masses = np.array(
        [np.bincount(bins, weights * (block == n), np.prod(shape)) for n in range(BLOCKS)]
    )
    total = masses.sum(0)
    stderr = np.sqrt(BLOCKS) * masses.std(0, ddof=1) / total
    return -np.log(total).reshape(shape), stderr.reshape(shape)


@np.errstate(all="ignore")
def compare(run, angles, bins):
    edges = np.linspace(-np.pi, np.pi, bins + 1)
    ours, (theirs, their_error) = (
        run.free_energy(["phi", "psi"], [edges] * 2),
        reference(angles, edges),
    )
    gaps, errors = ours.value - theirs, np.hypot(ours.stderr, their_error)
    known = np.isfinite(gaps + errors)
    gaps -= np.average(gaps[known], weights=errors[known] ** -2)
    print(f"{bins} x {bins} bins, of which both have samples in {known.sum()}")
    for limit in (0.15, 0.3, 0.5, np.inf):
        chosen = known & (np.maximum(ours.stderr, their_error) < limit)
        if chosen.any():
            own = np.abs(gaps[chosen])
            print(
                f"both errors under {limit} kT: {chosen.sum()} bins, up to "
                f"{ours.value[chosen].max():.1f} kT high. RMS gap "
                f"{np.sqrt(np.mean(own**2)):.2f} kT, largest {own.max():.2f}. "
                f"{np.mean(own < 0.3):.0%} are within 0.3 kT, and "
                f"{np.mean(own < 1.96 * errors[chosen]):.0%} within their 95% interval."
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run")
    parser.add_argument("angles")
    parser.add_argument("--bins", type=int, default=24, help="along each angle")
    asked = parser.parse_args()
    compare(parallel_ais.load(asked.run), np.load(asked.angles)["angles"], asked.bins)
