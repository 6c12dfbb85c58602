"""Two-way shots give rates that are right for any network, which sets only their cost.

A pair of shots from (x, v) and (x, -v) is a stretch of an equilibrium trajectory from one core to
the next. Starts are drawn by w, so a stretch is drawn in proportion to its integral of w dt, and
dividing by that counts it once (compare Hummer, J. Chem. Phys. 120, 516, 2004). That gives the flux
between any two cores. The cores then form a small network of conductances from A to B.

The share of time since a last visit to B is the mean of the cores' shares, weighted by their
committors, plus the amount by which that guess misses along the stretches.
"""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.sampling.shots import flight

FINE, COARSE, EXCESS = range(3)
"""A pair has the short time step, or has the long one, or measures the excess of the bound."""
EXCESS_FOUND, BOUND_TESTED = range(2)


@dataclass(frozen=True)
class ShotColumns:
    """The shots' sums stand among a tally's terms from `first` on. They are w, each core's share,
    two sums on the bound's excess, and for each time step a weight, the links and the times."""

    first: int
    cores: int

    @property
    def sampled(self) -> slice:
        """The windows measure these columns."""
        return slice(self.first, self.first + 1 + self.cores)

    @property
    def fired(self) -> slice:
        """The shots add to these columns."""
        return slice(self.sampled.stop, self.sampled.stop + 2 + 2 * self._per_step)

    @property
    def _per_step(self) -> int:
        return 1 + 2 * self.cores**2

    def empty(self, count: int) -> Array:
        return np.zeros((count, 2 + 2 * self._per_step))

    def of_pairs(self, shots: Array, kinds: Array, weights: Array, predicted: Array) -> Array:
        """Return a row of the fired columns for each pair in shots[pair, half, column]."""
        ends, cores = shots[:, :, flight.END].astype(int), self.cores
        at_ends = np.eye(cores)[ends]
        integral = shots[:, :, flight.WEIGHT].sum(1)
        # A start on a state's very rim has arrived at once, and stands for no stretch.
        once = np.divide(weights, integral, out=np.zeros(len(shots)), where=integral > 0)
        times = shots[:, :, flight.TIMES : flight.TIMES + cores].sum(1)
        links = np.einsum("p,pi,pj->pij", once, at_ends[:, 0], at_ends[:, 1])
        spent = np.einsum("p,pi,pj->pij", once, at_ends.mean(1), times)
        sums = np.hstack(
            [weights[:, None], links.reshape(-1, cores**2), spent.reshape(-1, cores**2)]
        )
        rows = self.empty(len(shots))
        rows[:, EXCESS_FOUND] = (
            (kinds == EXCESS) * weights * (at_ends[:, :, -1].mean(1) - predicted)
        )
        rows[:, 2:] = np.hstack([sums * (kinds == kind)[:, None] for kind in (FINE, COARSE)])
        return rows

    def at_both_steps(self, means: Array, levels: Array) -> Array:
        """Return the logs of the flux and of the shares of time after A and after B, for each step.

        From means[..., terms], the result has shape (2, ..., 3). `levels` are the network's q in
        the cores, which stands in for any core that no shot has reached."""
        sampled, cores, logs = means[..., self.sampled], self.cores, []
        weight, shares = sampled[..., :1], sampled[..., 1:]
        for sums in np.split(means[..., self.fired][..., 2:], 2, axis=-1):
            both = (weight * sums[..., 1:] / sums[..., :1]).reshape(
                *sums.shape[:-1], 2, cores, cores
            )
            links, times = np.moveaxis(both, -3, 0)
            conductance = (links + links.swapaxes(-1, -2)) / 2
            after = _committors(conductance, levels)
            flux = (conductance[..., 0, 1:] * after[..., 1:, 1]).sum(-1, keepdims=True)
            populations = ((shares + times.sum(-1) - times.sum(-2))[..., None] * after).sum(-2)
            logs.append(np.log(np.concatenate([flux, populations], axis=-1)))
        return np.array(logs)

    def excess(self, means: Array) -> Array:
        """Return the share of the variational flux that is the network's error."""
        fired = means[..., self.fired]
        return fired[..., EXCESS_FOUND] / fired[..., BOUND_TESTED]


def _committors(conductance: Array, levels: Array) -> Array:
    """Return the chances of reaching A first and B first, with shape (..., cores, 2).

    Either may be tiny, so both are solved for."""
    after, cores = np.zeros((*conductance.shape[:-1], 2)), len(levels)
    after[..., 0, 0] = after[..., -1, 1] = 1.0
    if cores > 2:
        hops, guess = conductance * (1 - np.eye(cores)), np.zeros((cores, cores))
        guess[:, 0], guess[:, -1] = 1 - levels, levels
        hops = np.where(hops.any(-1, keepdims=True), hops, guess)
        hops = (hops / hops.sum(-1, keepdims=True))[..., 1:-1, :]
        system = np.eye(cores - 2) - hops[..., 1:-1]
        system[np.linalg.det(system) == 0] = np.nan  # A singular one would fail them all.
        after[..., 1:-1, :] = np.linalg.solve(system, hops[..., [0, -1]])
    return after


def step_correction(logs: Array, order: int) -> Array:
    """Return what takes the short step's logs to a zero step, if errors go as step ** order."""
    return (logs[FINE] - logs[COARSE]) / (2**order - 1)


def rates(logs: Array) -> dict[str, Array]:
    """The last axis of `logs` holds the flux and the two shares. The free energy is in kT."""
    flux, after_a, after_b = np.where(np.isfinite(logs), logs, np.nan).T
    total = np.logaddexp(after_a, after_b)
    return {
        "reactive_flux": np.exp(flux),
        "k_ab": np.exp(flux + total - after_a),
        "k_ba": np.exp(flux + total - after_b),
        "free_energy_difference": after_a - after_b,
    }
