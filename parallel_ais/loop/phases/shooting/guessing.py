"""Most pairs that linger where their ends seem sure are stopped, and a few are followed.

A shot may spend nearly all its steps in a basin beside a state, from which it almost surely goes on
into that state. So its pair is credited at once with the ends that the network expects. One such
pair in FOLLOWED_ONE_IN flies on, and what its true ends change counts that many times. This is the
Russian roulette of particle transport. A wrong guess adds noise to the rates, but no bias.
"""

from dataclasses import replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation.pairs import FOLLOWED_ONE_IN, Pairs
from parallel_ais.estimation.shot_rates import ShotColumns
from parallel_ais.sampling.shots import flight
from parallel_ais.sampling.shots.cores import core_levels

_SURE = 0.01
"""An end seems sure if q is within this share of the way from one core to the next."""
_STAYS = 3
"""A shot lingers once it is this many times as old as `Course.stay`. Few get so old outside a
basin, so most runs keep all their transition paths."""


def is_lingering(shots: Array, course: flight.Course) -> Array:
    return shots[:, flight.AGE] * course.time_step > _STAYS * course.stay


def expected_ends(q: Array, basins: Array) -> Array:
    """Return the core in which a shot at each q will end, or UNDER_WAY if that is open."""
    gaps = np.abs(q[:, None] - core_levels(basins))
    nearest, second = np.sort(gaps, axis=1)[:, :2].T
    return np.where(nearest < _SURE * second, gaps.argmin(1), flight.UNDER_WAY)


def guess(pairs: Pairs, ends: Array) -> Array:
    """Give the pairs those of ends[pair, half] that complete them, and return which got any.

    Those that are to be followed keep the guess aside, and stay under way."""
    is_guessed = (ends != flight.UNDER_WAY).all(1) & (ends != pairs.ends).any(1)
    is_guessed &= ~pairs.is_followed
    # A key's low bits owe nothing to the pair's course, or to its other lots.
    goes_on = is_guessed & (pairs.keys[:, 0] % np.uint64(FOLLOWED_ONE_IN) == 0)
    pairs.guesses[goes_on] = pairs.shots[goes_on, :, : pairs.guesses.shape[-1]]
    pairs.guesses[goes_on, :, flight.END] = ends[goes_on]
    pairs.shots[is_guessed & ~goes_on, :, flight.END] = ends[is_guessed & ~goes_on]
    return is_guessed


def credits(pairs: Pairs, columns: ShotColumns) -> Array:
    """Return each pair's row for the tally, if it has just landed or has just been guessed."""

    def rows(of: Pairs) -> Array:
        return columns.of_pairs(of.shots, of.kinds, of.weights, of.predicted)

    credited, followed = rows(pairs), pairs[pairs.is_followed]
    guessed = rows(replace(followed, shots=followed.guesses))
    has_landed = (followed.ends != flight.UNDER_WAY).all(1, keepdims=True)
    correction = FOLLOWED_ONE_IN * (credited[pairs.is_followed] - guessed)
    credited[pairs.is_followed] = np.where(has_landed, correction, guessed)
    return credited
