"""Compare a molecule's `committor.dat`, as `plumed driver` evaluates it, with the run's own q.

    python scripts/plumed_check.py $(which plumed) runs/alanine

Samples from all values of z are given to PLUMED whole, and again split across a skewed box. The
exit status is 1 if q differs by more than 1e-5, or its gradient by more than 1e-4 of the largest.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import parallel_ais
from parallel_ais.outputs.plumed import STOCK, export_plumed

SKEWED = np.array([[1.0, 0.0, 0.0], [0.3, 1.0, 0.0], [-0.4, 0.35, 1.0]])


def whole_system(molecule, points):
    """An atom that is not watched is put on the one through which it is made whole."""
    frames = np.zeros((len(points), len(molecule.whole), 3))
    frames[:, molecule.indices] = points.reshape(len(points), -1, 3)
    for atom, leader in molecule.links(~molecule.whole.virtual):
        if atom not in molecule.indices:
            frames[:, atom] = frames[:, leader]
    return frames


def drive(plumed, folder, frames, box):
    """z, q and the gradient of q, which is the force of a linear bias with slope -1."""
    with open(folder / "frames.xyz", "w") as file:
        for frame in frames:
            print(len(frame), file=file)
            print(*box.ravel(), file=file)
            np.savetxt(file, frame, "X %.12f %.12f %.12f")
    bias = "RESTRAINT ARG=committor_q AT=0 SLOPE=-1\n"
    (folder / "biased.dat").write_text((folder / STOCK).read_text() + bias)
    (folder / "COMMITTOR").unlink(missing_ok=True)
    options = "--plumed biased.dat --ixyz frames.xyz --dump-forces forces --dump-forces-fmt %.10g"
    command = [plumed, "--no-mpi", "driver", *options.split()]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"PLUMED failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    lines = (folder / "forces").read_text().splitlines()
    forces = np.array([line.split()[1:] for line in lines if line.startswith("X")], float)
    _, z, q = np.loadtxt(folder / "COMMITTOR", ndmin=2).T
    return z, q, forces.reshape(frames.shape)


def compare(plumed, molecule, objective, points):
    """Prints the differences, and returns whether they are small."""
    x, frames = np.ascontiguousarray(points.T), whole_system(molecule, points)
    (q, gradient), z = objective.solution(x), objective.model.field(x)[0]
    box = SKEWED * 4 * max(np.ptp(points.reshape(len(points), -1, 3), axis=1).max(), 0.5)
    on_a_corner = frames - frames[:, molecule.indices].mean(axis=1, keepdims=True)
    split = on_a_corner @ np.linalg.inv(box) % 1 @ box
    print(f"{len(q)} frames, {np.sum((q > 0.01) & (q < 0.99))} with q between 0.01 and 0.99")
    passed = True
    with tempfile.TemporaryDirectory() as name:
        export_plumed(molecule, objective, Path(name))
        for label, given, cell in (("whole", frames, 0 * box), ("split", split, box)):
            their_z, their_q, forces = drive(plumed, Path(name), given, cell)
            slopes = forces[:, molecule.indices].reshape(points.shape)
            gaps = [
                np.abs(a - b).max() for a, b in ((their_q, q), (their_z, z), (slopes, gradient.T))
            ]
            gaps[2] /= np.abs(gradient).max()
            print(
                "{}: q differs by {:.1e}, z by {:.1e}, the gradient by {:.1e}".format(label, *gaps)
            )
            passed &= bool(gaps[0] <= 1e-5 and gaps[2] <= 1e-4)
    return passed


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("plumed", help="the path of a `plumed` executable")
    parser.add_argument("folder", help="a molecule's finished run")
    parser.add_argument("--frames", type=int, default=200)
    arguments = parser.parse_args()
    run = parallel_ais.load(arguments.folder)
    order = np.argsort(run.samples["z"])
    points = run.samples["x"][order[np.linspace(0, len(order) - 1, arguments.frames).astype(int)]]
    plumed = str(Path(arguments.plumed).absolute())
    return 0 if compare(plumed, run.problem, run.objective, points) else 1


if __name__ == "__main__":
    sys.exit(main())
