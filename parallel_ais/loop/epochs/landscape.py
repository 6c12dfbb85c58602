"""A landscape is what is known along the windows' coordinate: free energy, speed and barrier."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from parallel_ais.arrays import Array
from parallel_ais.estimation.histograms import solve
from parallel_ais.models.coordinate import Barrier
from parallel_ais.sampling.climbs import GRID, Climb
from parallel_ais.sampling.ladder import BINS_PER_SPAN, Ladder
from parallel_ais.training.frame_losses import surprise

POINTS_PER_SPAN = 4
"""This many points per window show its slope and bend, and are few enough to average out noise."""
_TOUCHED = 0.1
"""Hills that are lower than this, in kT, say nothing of the coordinate's speed."""
_PRIOR_SAMPLES = 10
"""Each window gets this many extra samples, spread by the last landscape, to bridge any gaps."""
_NEAR_TOP, _BELOW_TOP, _DOUBT_OF_STEEPNESS = 0.25, 2.25, 0.7
"""The barrier's shape is measured between the first two depths below its top, in kT. The third is
the prior's standard deviation for the log of its steepness."""
_BETWEEN = GRID[(GRID > 0) & (GRID < 1)]
_FAR_SIDE = 2.0
"""A rise of this many kT marks the basin's far side. Noise in the free energy is smaller."""
_CENTRES = 0.02, 0.98
"""The barrier's centre stays between these levels. Shots must start outside the states, even if the
free energy is highest inside one."""


@dataclass(frozen=True)
class Landscape:
    levels: Array
    free_energy: Array
    """This is the free energy at each of the `levels`, in kT."""
    speed: Array
    """At each level, this is the root mean square change of the coordinate in a walker's step."""

    def at(self, levels: Array) -> "Landscape":
        """Interpolate to these levels. Beyond what is known, the landscape is flat."""
        rows = (np.interp(levels, self.levels, row) for row in (self.free_energy, self.speed))
        return Landscape(levels, *rows)

    def lowest(self, low: float, high: float) -> float:
        """Return the level of least free energy in this range."""
        levels = np.clip(self.levels, low, high)
        return float(levels[np.argmin(self.at(levels).free_energy)])

    def far_side_of_the_basin(self) -> float:
        """Return the first level inwards from A's rim that lies well above the least free energy.

        A may hold a further well behind that, which shots would take long to reach."""
        levels, energy = (row[self.levels < 0][::-1] for row in (self.levels, self.free_energy))
        has_risen = energy > np.minimum.accumulate(energy) + _FAR_SIDE
        return float(levels[has_risen].max(initial=-math.inf))

    def logits(self, levels: Array, centre: float) -> Array:
        """Return logit q for diffusion along the coordinate alone. Each side of the barrier is
        scaled so that q is a half at its centre."""
        ground = self.at(np.append(_BETWEEN, centre)[np.argsort(np.append(_BETWEEN, centre))])
        resistances, before = ground.free_energy - 2 * np.log(ground.speed), ground.levels <= centre
        from_a = np.logaddexp.accumulate(resistances[before])
        from_b = np.logaddexp.accumulate(resistances[ground.levels >= centre][::-1])[::-1]
        tails = np.append(from_a - from_a[-1], (from_b - from_b[0])[-(~before).sum() :]) - math.log(
            2
        )
        logits = np.where(before, 1, -1) * (tails - np.log1p(-np.exp(tails)))
        return np.interp(levels, ground.levels, logits)


def from_climbs(climbs: list[Climb]) -> Landscape:
    """The hills have filled the landscape, so they are its mirror image."""
    heights, speeds = (np.mean([getattr(c, n) for c in climbs], 0) for n in ("heights", "speeds"))
    seen = heights > min(_TOUCHED, heights.max() / 2)
    return Landscape(
        GRID, -heights, np.interp(GRID, GRID[seen], (speeds[seen] / heights[seen]) ** 0.5)
    )


def _guessed_barrier(landscape: Landscape) -> tuple[Barrier, float]:
    """Return the barrier that the landscape suggests, and the uncertainty of its centre.

    Where the way on to B is unknown it counts as level, so the top may be anywhere on it. The
    steepness is that of a parabola which rises to the top as the landscape does."""
    between = landscape.at(_BETWEEN)
    levels, energy = between.levels, between.free_energy - np.log(between.speed)
    resistance = scipy.special.softmax(energy).cumsum()
    low, centre, high = np.interp([0.1, 0.5, 0.9], resistance, levels)
    top = np.argmax(energy >= energy.max() - _NEAR_TOP)
    foot = levels[:top][energy[:top] <= energy.max() - _BELOW_TOP].max(initial=0.0)
    rise = max(levels[top] - foot, 3 * between.speed[top])
    steepness = 4 / math.sqrt(math.pi) * (_BELOW_TOP**0.5 - _NEAR_TOP**0.5) / rise
    return Barrier(float(centre), float(steepness)), float(max(high - low, 2 / steepness))


def fitted_barrier(landscape: Landscape, levels: Array, in_b: Array) -> Barrier:
    """Return the likeliest barrier, given each pair's starting level and its 0 to 2 ends in B."""
    guess, doubt = _guessed_barrier(landscape)

    def moved(shifts: Array) -> Barrier:
        centre = guess.centre + doubt * shifts[0]
        return Barrier(centre, guess.steepness * np.exp(_DOUBT_OF_STEEPNESS * shifts[1]))

    def cost(shifts: Array) -> float:
        return float(surprise(moved(shifts).logit(levels), in_b).sum() + shifts @ shifts / 2)

    best = moved(scipy.optimize.minimize(cost, np.zeros(2), method="Nelder-Mead").x)
    return Barrier(float(np.clip(best.centre, *_CENTRES)), float(best.steepness))


def from_samples(
    before: Landscape, ladder: Ladder, counts: Array, squared_steps: Array
) -> Landscape:
    """Update the landscape from counts[windows, bins] and squared_steps[bins]. Where no walker has
    been, `before` holds."""
    prior, widths = before.at(ladder.middles), np.diff(ladder.edges)
    expected = scipy.special.softmax(ladder.in_bins - prior.free_energy + np.log(widths), axis=1)
    padded = counts + _PRIOR_SAMPLES * expected
    weights = solve(padded, ladder.in_bins, ladder.log_weights)
    squares = squared_steps + _PRIOR_SAMPLES * expected.sum(0) * prior.speed**2

    def merged(in_bins: Array) -> Array:
        return np.asarray(in_bins.reshape(-1, BINS_PER_SPAN // POINTS_PER_SPAN).sum(1))

    samples = merged(padded.sum(0))
    first, last = np.flatnonzero(merged(counts.sum(0)) > 0)[[0, -1]]
    seen = (np.arange(len(samples)) >= first) & (np.arange(len(samples)) <= last) & (samples > 0)
    density = merged(weights.in_bins)[seen] / merged(widths)[seen]
    if not (density > 0).all():
        return before
    levels = merged(ladder.middles * widths)[seen] / merged(widths)[seen]
    now = np.array([levels, -np.log(density), np.sqrt(merged(squares)[seen] / samples[seen])])
    beyond = np.array([before.levels, before.free_energy, before.speed])[
        :, before.levels > levels[-1]
    ]
    beyond[1] += now[1, -1] - before.at(levels[-1:]).free_energy
    return Landscape(*np.hstack([now, beyond]))
