"""Count the transitions among the four isomers of seven discs, without the package.

    python scripts/benchmarks/count_isomers.py --time 8e4 --beside runs/isomers

The system and the states are those of examples/seven_discs/isomers.toml. The dynamics is
overdamped, in steps of Leimkuhler and Matthews.
"""

import argparse
import json
import tomllib
from pathlib import Path

import numba
import numpy as np

PROBLEM = Path(__file__).parents[2] / "examples" / "seven_discs" / "isomers.toml"
BETA, STEP = 7.0, 2.5e-4
CENTRES = np.array([[3.13, 1.23, 0.43], [3.13, 0.96, 0.56], [3.13, 0.69, -0.16]])


@numba.njit(fastmath=True)
def forces_and_state(x, force, neighbours):
    """The state's number is -1 between the states."""
    force[:], neighbours[:] = 0.0, 0.0
    cx, cy = x[:, 0].mean(), x[:, 1].mean()
    wx = wy = 0.0
    for i in range(7):
        for j in range(i):
            dx, dy = x[i, 0] - x[j, 0], x[i, 1] - x[j, 1]
            inverse = 1 / (dx * dx + dy * dy)
            push = 24 * inverse**4 * (2 * inverse**3 - 1)
            force[i, 0] += push * dx
            force[i, 1] += push * dy
            force[j, 0] -= push * dx
            force[j, 1] -= push * dy
            near = 1 / (1 + (1 / (2.25 * inverse)) ** 8)
            neighbours[i] += near
            neighbours[j] += near
        r = np.hypot(x[i, 0] - cx, x[i, 1] - cy)
        if r > 2:
            fx, fy = 100 * (2 - r) * (x[i, 0] - cx) / r, 100 * (2 - r) * (x[i, 1] - cy) / r
            force[i, 0] += fx
            force[i, 1] += fy
            wx, wy = wx + fx / 7, wy + fy / 7
    mean, mu2, mu3 = neighbours.mean(), 0.0, 0.0
    for i in range(7):
        force[i, 0] -= wx
        force[i, 1] -= wy
        mu2, mu3 = mu2 + (neighbours[i] - mean) ** 2 / 7, mu3 + (neighbours[i] - mean) ** 3 / 7
    for number in range(3):
        a, b, c = CENTRES[number]
        if (mean - a) ** 2 + (mu2 - b) ** 2 + (mu3 - c) ** 2 < 0.06**2:
            return number + 1
    return 0 if mu3 > 2 else -1


@numba.njit(fastmath=True)
def count(x, steps, rng):
    """The passages between each two states, and the time last spent in each."""
    passages, times, last = np.zeros((4, 4)), np.zeros(4), 0
    force, neighbours, noise = np.zeros((7, 2)), np.zeros(7), np.zeros((7, 2))
    for _ in range(steps):
        state = forces_and_state(x, force, neighbours)
        if state >= 0 and state != last:
            passages[last, state] += 1
            last = state
        times[last] += STEP
        for i in range(7):
            for axis in range(2):
                new = rng.standard_normal()
                x[i, axis] += STEP * force[i, axis]
                x[i, axis] += np.sqrt(STEP / BETA / 2) * (new + noise[i, axis])
                noise[i, axis] = new
    return passages, times


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time", type=float, default=8e4)
    parser.add_argument("--beside", type=Path, help="a finished run of the example")
    asked, states = parser.parse_args(), tomllib.loads(PROBLEM.read_text())["states"]
    start = np.array(states["hexagon"]["start"], dtype=float)
    passages, times = count(start, int(asked.time / STEP), np.random.default_rng(1))
    ours = asked.beside and json.loads((asked.beside / "result.json").read_text())["rates"]
    for i, name in enumerate(states):
        for j, other in enumerate(states):
            if i != j:
                rate, error = passages[i, j] / times[i], max(passages[i, j], 1) ** 0.5 / times[i]
                line = f"{name} to {other}: counted {rate:.4f} +- {error:.4f}"
                if ours:
                    value, stderr = ours[name][other]["value"], ours[name][other]["stderr"]
                    apart = (value - rate) / np.hypot(error, stderr)
                    line += f", run {value:.4f} +- {stderr:.4f}, {apart:+.1f} errors apart"
                print(line)


if __name__ == "__main__":
    main()
