"""Random numbers are counter-based: each is a function of (seed, purpose, window, block, round).

No generator state exists, so none depends on the rank count and none can be lost in a resume.
The mixing function is the finaliser of SplitMix64 (Steele, Lea and Flood, 2014).
"""

import enum
import math

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.kernels import helper, kernel, single_from_bits, single_to_bits

_F = np.float32
_ONE_BITS, _ROOT_HALF_BITS = 0x3F800000, 0x3F3504F3


class Purpose(enum.IntEnum):
    MOVE = 1
    SWAP = 2
    SETUP = 3
    COLLOCATION = 4
    ROOT = 5
    SHOTS = 6
    PAIRS = 7
    SHOOTING_POINTS = 8
    PROBES = 9
    SHOT_NOISE = 10
    SCOUTS = 11


def generator(seed: int, purpose: Purpose, *place: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(purpose), *place)))


def key(seed: int, purpose: Purpose, *place: int) -> np.uint64:
    sequence = np.random.SeedSequence(seed, spawn_key=(int(purpose), *place))
    return np.uint64(sequence.generate_state(1, np.uint64)[0])


def systematic_draw(odds: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw `count` indices in proportion to the odds, with less scatter than independent draws."""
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
    """Turn the low 32 bits into a number strictly between 0 and 1."""
    return float(np.int32(bits)) * 2.0**-32 + (0.5 + 2.0**-33)


@helper
def uniform(stream: np.uint64, counter: int) -> float:
    """Return a number between 0 and 1. Each draw from a stream needs a counter of its own."""
    return _unit(substream(stream, counter))


@helper
def _single_log(u: np.float32) -> np.float32:
    """Return log u for 0 < u <= 1. The mantissa is taken between the roots of 1/2 and of 2."""
    bits = np.int32(single_to_bits(u) + np.int32(_ONE_BITS - _ROOT_HALF_BITS))
    mantissa = single_from_bits(np.int32((bits & np.int32(2**23 - 1)) + np.int32(_ROOT_HALF_BITS)))
    exponent = _F(np.int32((bits >> np.int32(23)) - np.int32(127)))
    s = (mantissa - _F(1)) / (mantissa + _F(1))
    t = s * s
    series = _F(2) + t * (_F(2 / 3) + t * (_F(2 / 5) + t * (_F(2 / 7) + t * _F(2 / 9))))
    return exponent * _F(math.log(2)) + s * series


@helper
def to_normal(bits: np.uint64) -> tuple[float, float]:
    """Return two normal numbers, by the method of Box and Muller. Single precision is ample for
    noise, and fills twice as many vector lanes."""
    u = _F(np.int32(np.int32(bits) & np.int32(2**31 - 1))) * _F(2.0**-31) + _F(2.0**-32)
    radius = np.sqrt(_F(-2) * _single_log(u))
    # The sine and cosine are taken of half the angle, where their series are short.
    half = _F(np.int32(bits >> np.uint64(32))) * _F(math.pi * 2.0**-32)
    t = half * half
    sine = _F(1 / 362880) - t * _F(1 / 39916800)
    sine = half * (_F(1) - t * (_F(1 / 6) - t * (_F(1 / 120) - t * (_F(1 / 5040) - t * sine))))
    cosine = _F(1 / 40320) - t * (_F(1 / 3628800) - t * _F(1 / 479001600))
    cosine = _F(1) - t * (_F(1 / 2) - t * (_F(1 / 24) - t * (_F(1 / 720) - t * cosine)))
    return np.float64(radius * (cosine * cosine - sine * sine)), np.float64(
        _F(2) * radius * sine * cosine
    )


@helper
def fill_normal(stream: np.uint64, out: Array) -> None:
    """Fill a contiguous array of even size with standard normal numbers."""
    flat = out.reshape(out.size)
    half = out.size // 2
    first, second = flat[:half], flat[half:]
    for i in range(half):
        first[i], second[i] = to_normal(substream(stream, i))


@kernel
def keys_and_normals(stream: np.uint64, numbers: Array, keys: Array, normals: Array) -> None:
    """Fill one row of `keys` and one of `normals` for each number, from that number and the stream
    alone. The rows of `normals` must have an even length."""
    for row in range(len(numbers)):
        own = substream(stream, numbers[row])
        fill_normal(substream(own, 0), normals[row])
        for column in range(keys.shape[1]):
            keys[row, column] = substream(own, 1 + column)
