"""The true rates of a surface, without any of the package's code.

Overdamped rates come from a grid. With inertia a grid would need the velocities too, so the rates
come from trajectories, which start from the exact equilibrium distribution on that grid.
"""

import functools
import itertools
from dataclasses import dataclass

import numba
import numpy as np

from parallel_ais.arrays import Array
from scripts.grid_solution import GridSolution, solve
from scripts.survey.surfaces import Surface, centres, evaluate

Rates = dict[str, tuple[float, float]]
"""The flux and both rate constants, each with its standard error."""

_CELLS, _TABLE_CELLS = 300, 1000
_RADIANS_PER_STEP, _TIME_STEP_ERROR = 0.25, 0.005
"""Of the fastest vibration that a transition meets. The error is about a twelfth of its square."""
_GOAL, _MOST_STEPS, _BATCH = 0.007, 2e8, 500
"""Batches of trajectories are flown until the relative error or the steps reach these."""
_DECIDED = 1e-4
"""Where q (1 - q) is below this, a point's last state is taken to be the one that q says."""
_HOPELESS = 1e9
"""Steps of one batch."""
_ROUND_OFF = 0.02
"""By which the shares of time after A and after B may miss a sum of 1."""


class NoTruth(Exception):
    pass


def _on_grid(surface: Surface, beta: float, cells: int) -> GridSolution:
    return solve(
        lambda points: surface.free_energy(points) / beta,
        lambda points: surface.inside(0, points),
        lambda points: surface.inside(1, points),
        beta,
        surface.box,
        (surface.periodic,) * 2,
        cells=cells,
    )


def _among_several(surface: Surface, beta: float, friction: float | None) -> Rates:
    """The flux between two states is half of what their own fluxes exceed that of their union by.

    A rate is named as in "A to C"."""
    states, names = range(len(surface.margins)), "ABCD"

    @functools.cache
    def out_of(*side: int) -> Rates:
        return true_rates(surface.against_the_rest(*side), beta, friction)

    def flux_out_of(*side: int) -> tuple[float, float]:
        other = tuple(state for state in states if state not in side)
        return out_of(*min(side, other, key=lambda each: (len(each), each)))["reactive_flux"]

    rates = {f"out of {names[state]}": out_of(state)["k_ab"] for state in states}
    for one, other in itertools.permutations(states, 2):
        sides = (one,), (other,), sorted((one, other))
        fluxes, errors = np.array([flux_out_of(*side) for side in sides]).T
        k, k_error = out_of(one)["k_ab"]
        share, error = fluxes @ [1, 1, -1] / 2 / fluxes[0], np.linalg.norm(errors) / 2 / fluxes[0]
        rates[f"{names[one]} to {names[other]}"] = k * share, np.hypot(k * error, share * k_error)
    return rates


def true_rates(surface: Surface, beta: float, friction: float | None) -> Rates:
    if len(surface.margins) > 2:
        return _among_several(surface, beta, friction)
    fine = _on_grid(surface, beta, _CELLS)
    if friction is not None:
        # In units of kT, time passes at the thermal speed.
        rates = _with_inertia(surface, fine, friction * beta**0.5)
        return {name: (k / beta**0.5, error / beta**0.5) for name, (k, error) in rates.items()}
    flux, k_ab, k_ba = fine.rates.values()
    if min(k_ab, k_ba) <= 0 or abs(flux / k_ab + flux / k_ba - 1) > _ROUND_OFF:
        raise NoTruth("round-off spoils the grid's q in a deep basin")
    coarse = _on_grid(surface, beta, _CELLS // 2).rates
    return {name: (k, abs(k - coarse[name]) / 3) for name, k in fine.rates.items()}


@dataclass(frozen=True)
class Trajectories:
    """Langevin dynamics on a surface in all its dimensions, at kT = 1 and with masses of 1."""

    surface: Surface
    friction: float
    time_step: float
    table: Array
    """Per cell: the energy's two slopes, and the margins of A and B."""
    rng: np.random.Generator

    @classmethod
    def on(cls, surface: Surface, friction: float, highest: float) -> "Trajectories":
        """`highest` is the free energy below which the time step must resolve the vibrations."""
        points, h = centres(surface.box, _TABLE_CELLS), 1e-4
        middle, slopes, curvature = evaluate(surface.energy, points), [], 0.0
        for step in h * np.eye(2)[..., None, None]:
            ahead, behind = (evaluate(surface.energy, points + s) for s in (step, -step))
            slopes.append((ahead - behind) / (2 * h))
            curvature = curvature + np.abs(ahead + behind - 2 * middle) / h**2
        fastest = np.sqrt(np.max(curvature, where=surface.free_energy(points) < highest, initial=0))
        table = np.stack([*slopes, *(evaluate(m, points) for m in surface.margins)], axis=-1)
        step = _RADIANS_PER_STEP / max(fastest, friction)
        return cls(surface, friction, step, table, np.random.default_rng(0))

    def lifted(self, points: Array) -> Array:
        """From points[2, n] to (n, d), with each length in a random direction."""
        parts = []
        for size, lengths in zip(self.surface.sizes, points, strict=True):
            ways = self.rng.normal(size=(len(lengths), size)) if size > 1 else np.ones((1, 1))
            parts.append(lengths[:, None] * ways / np.linalg.norm(ways, axis=1, keepdims=True))
        return np.hstack(parts)

    def fly(self, x: Array, velocities: Array, weight: Array) -> tuple[Array, Array, int]:
        """Until each row is in a state. Returns whether that is B, the integral over time of a
        weight that is given by cell, and the number of steps."""
        surface = self.surface
        in_b, integrals, steps = _fly(
            x.copy(), velocities.copy(), surface.sizes[0], self.table, weight,
            np.array(surface.box), surface.periodic, self.time_step, self.friction, self.rng,
        )  # fmt: skip
        if steps > _HOPELESS:
            raise NoTruth("its reference trajectories are trapped in a basin")
        return in_b, integrals, steps


@numba.njit(fastmath=True, inline="always")
def _projected(x: Array, first: int, last: int) -> float:
    if last - first == 1:
        return x[first]
    total = 0.0
    for axis in range(first, last):
        total += x[axis] ** 2
    return np.sqrt(total)


@numba.njit(fastmath=True, inline="always")
def _cells(share: float, count: int, periodic: bool) -> tuple[int, int, float]:
    """The two cells whose centres lie around this share of the box, and the second's weight."""
    place = share * count - 0.5
    low = int(np.floor(place))
    if periodic:
        return low % count, (low + 1) % count, place - low
    low = min(max(low, 0), count - 2)
    return low, low + 1, place - low


@numba.njit(fastmath=True)
def _fly(
    xs: Array, vs: Array, split: int, table: Array, weight: Array, box: Array, periodic: bool,
    step: float, friction: float, rng: np.random.Generator,
) -> tuple[Array, Array, int]:  # fmt: skip
    in_b, integrals, steps = np.zeros(len(xs), np.bool_), np.zeros(len(xs)), 0
    decay, d, here = np.exp(-friction * step), xs.shape[1], np.empty(4)
    noise = np.sqrt(1 - decay**2)
    for row in range(len(xs)):
        x, v, duration = xs[row], vs[row], step / 2
        while steps <= _HOPELESS:
            r, s = _projected(x, 0, split), _projected(x, split, d)
            a, b = (
                (r - box[0, 0]) / (box[0, 1] - box[0, 0]),
                (s - box[1, 0]) / (box[1, 1] - box[1, 0]),
            )
            (i, k, f), (j, m, g) = _cells(a, len(table), periodic), _cells(b, len(table), periodic)
            for n in range(4):
                here[n] = (1 - f) * ((1 - g) * table[i, j, n] + g * table[i, m, n])
                here[n] += f * ((1 - g) * table[k, j, n] + g * table[k, m, n])
            if min(here[2], here[3]) < 0:
                in_b[row] = here[3] < 0
                break
            (i, k, f), (j, m, g) = (
                _cells(a, len(weight), periodic),
                _cells(b, len(weight), periodic),
            )
            integrals[row] += duration * weight[i if f < 0.5 else k, j if g < 0.5 else m]
            for axis in range(d):
                size, length, slope = (
                    (split, r, here[0]) if axis < split else (d - split, s, here[1])
                )
                before = v[axis] - duration * slope * (x[axis] / length if size > 1 else 1.0)
                v[axis] = decay * before + noise * rng.standard_normal()
                x[axis] += step / 2 * (before + v[axis])
            duration, steps = step, steps + 1
    return in_b, integrals, steps


def _with_inertia(surface: Surface, grid: GridSolution, friction: float) -> Rates:
    """For any weight w(x), the flux is <w> times the mean of [reactive] / (2 x integral of w dt)
    over trajectories through points drawn from w exp(-V). The overdamped q supplies a good w."""
    points, spacing = centres(surface.box, _CELLS), np.diff(surface.box).ravel() / _CELLS
    height = surface.free_energy(points)
    density = np.exp(height.min() - height) / np.exp(height.min() - height).sum()
    q = np.clip(grid.q(np.moveaxis(points, 0, -1)), 0, 1)
    steepness = sum(slope**2 for slope in np.gradient(q, *spacing))
    crossing = np.average(height, weights=steepness * density)
    flights = Trajectories.on(surface, friction, crossing + 3)
    rng = flights.rng

    def starts(weight: Array) -> tuple[Array, Array, Array, Array]:
        """Cells drawn by weight, points in them, velocities, and the points' own weights."""
        odds = (weight * density).ravel()
        cells = rng.choice(odds.size, _BATCH, p=odds / odds.sum())
        at = points.reshape(2, -1)[:, cells] + spacing[:, None] * rng.uniform(
            -0.5, 0.5, (2, _BATCH)
        )
        factor = odds.sum() * np.exp(height.ravel()[cells] - surface.free_energy(at))
        x = flights.lifted(at)
        return cells, x, rng.normal(size=x.shape), factor

    def flux_samples() -> tuple[Array, int]:
        _, x, v, factor = starts(steepness)
        (end, ahead, n), (other, behind, m) = (
            flights.fly(x, way * v, steepness) for way in (1, -1)
        )
        reactive = end != other
        return np.divide(factor / 2, ahead + behind, out=0 * factor, where=reactive), n + m

    undecided = np.where(q * (1 - q) > _DECIDED, q * (1 - q), 0.0)

    def share_samples() -> tuple[Array, int]:
        """The share of time after B is the mean of q, plus what inertia changes in q."""
        cells, x, v, factor = starts(undecided)
        in_b, _, steps = flights.fly(x, v, undecided)
        return factor * (in_b - q.ravel()[cells]) / undecided.ravel()[cells], steps

    def mean_of(draw, scale: float | None) -> tuple[float, float]:
        batches, steps = [], 0
        while True:
            batch, taken = draw()
            batches.append(batch)
            values, steps = np.concatenate(batches), steps + taken
            error = values.std() / np.sqrt(len(values))
            if steps > _MOST_STEPS or (
                len(batches) >= 16 and error < _GOAL * (scale or values.mean())
            ):
                return float(values.mean()), float(error)

    after_b = float((density * q).sum())
    flux, flux_error = mean_of(flux_samples, None)
    change, share_error = mean_of(share_samples, min(after_b, 1 - after_b) / 2)
    relative = np.hypot(flux_error / flux, _TIME_STEP_ERROR)
    shares = {"reactive_flux": 1.0, "k_ab": 1 - after_b - change, "k_ba": after_b + change}
    return {
        name: (flux / share, flux / share * np.hypot(relative, (share != 1) * share_error / share))
        for name, share in shares.items()
    }
