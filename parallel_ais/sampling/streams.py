"""Counter-based random numbers: a pure function of (seed, purpose, window, block, round).

No generator state exists, so none depends on the rank count and none can be lost in a resume.
The mixing function is the finaliser of SplitMix64 (Steele, Lea and Flood, 2014).
"""

import enum
import math

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.kernels import cos, helper, log, sin


class Purpose(enum.IntEnum):
    MOVE = 1
    SWAP = 2
    SETUP = 3
    COLLOCATION = 4
    ROOT = 5
    SHOTS = 6
    PAIRS = 7
    SHOOTING_POINTS = 8


def generator(seed: int, purpose: Purpose, *place: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(purpose), *place)))


def key(seed: int, purpose: Purpose, *place: int) -> np.uint64:
    sequence = np.random.SeedSequence(seed, spawn_key=(int(purpose), *place))
    return np.uint64(sequence.generate_state(1, np.uint64)[0])


def systematic_draw(odds: Array, count: int, rng: np.random.Generator) -> Array:
    """Indices drawn in proportion to the odds, with less scatter than independent draws."""
    cumulative = np.cumsum(odds)
    marks = (np.arange(count) + rng.random()) / count * cumulative[-1]
    return np.minimum(np.searchsorted(cumulative, marks, side="right"), len(odds) - 1)


@helper
def substream(stream: np.uint64, counter: int) -> np.uint64:
    bits = stream + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@helper
def _unit(bits: np.uint64) -> float:
    """The low 32 bits as a number strictly between 0 and 1."""
    return float(np.int32(bits)) * 2.0**-32 + (0.5 + 2.0**-33)


@helper
def uniform(stream: np.uint64, counter: int) -> float:
    """Between 0 and 1. Each number that is drawn from a stream needs a counter of its own."""
    return _unit(substream(stream, counter))


@helper
def uniform_pair(stream: np.uint64, counter: int) -> tuple[float, float]:
    bits = substream(stream, counter)
    return _unit(bits), _unit(bits >> np.uint64(32))


@helper
def to_normal(first: float, second: float) -> tuple[float, float]:
    """Two uniform numbers to two normal ones, by the method of Box and Muller."""
    radius, angle = math.sqrt(-2.0 * log(first)), 2.0 * math.pi * second
    return radius * cos(angle), radius * sin(angle)


@helper
def fill_normal(stream: np.uint64, out: Array) -> None:
    """Fill a contiguous array of even size."""
    flat = out.reshape(out.size)
    half = out.size // 2
    first, second = flat[:half], flat[half:]
    for i in range(half):
        one, other = uniform_pair(stream, i)
        first[i], second[i] = to_normal(one, other)
