"""These branch-free float64 functions, such as exp, err by a few units in the last place.

The C library's versions are scalar calls, which would cost more than the rest of a step.
"""

import math
from collections.abc import Callable, Sequence

from parallel_ais.compiler.backends.simd import F32, F64, I64, Memory, Routine, Value
from parallel_ais.compiler.graphs.expression import Numbers

ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low mantissa bits
_LN2_HIGH = float.fromhex("0x1.62e42fee00000p-1")
_LN2_LOW = float.fromhex("0x1.a39ef35793c76p-33")
_PI_HIGH = float.fromhex("0x1.921fb54400000p+1")
_PI_LOW = (math.pi - _PI_HIGH) + math.sin(math.pi)


def _polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Sum the even and the odd terms as two chains, which halves the latency of Horner's rule."""
    square = x * x
    chains = []
    for part in (coefficients[0::2], coefficients[1::2]):
        result = x.like(part[-1])
        for coefficient in reversed(part[:-1]):
            result = result * square + coefficient
        chains.append(result)
    return chains[0] + chains[1] * x


def _exp_parts(x: Value) -> tuple[Value, Value]:
    """Return 2**n and exp(r) - 1, for x = n log 2 + r."""
    shifted = x * (1 / math.log(2)) + ROUNDER
    n = shifted - ROUNDER
    r = x - n * _LN2_HIGH - n * _LN2_LOW
    power = (shifted.cast("bitcast", I64) + 1023).instruction("shl", 52).cast("bitcast", F64)
    return power, r * _polynomial(r, [1 / math.factorial(k) for k in range(1, 13)])


def exp(x: Value) -> Value:
    power, excess = _exp_parts(x)
    return x.select("<", -708.0, 0.0, x.select(">", 709.0, math.inf, power * excess + power))


def tanh(x: Value) -> Value:
    doubled = x.select(">", 20.0, 20.0, x.select("<", -20.0, -20.0, x)) * 2.0
    power, excess = _exp_parts(doubled)
    expm1 = power * excess + (power - 1.0)
    return expm1 / (expm1 + 2.0)


def log(x: Value) -> Value:
    root_half = 0x3FE6A09E667F3BCD  # mantissas are taken in [sqrt(1/2), sqrt(2))
    bits = x.cast("bitcast", I64) + (0x3FF0000000000000 - root_half)
    biased = bits.instruction("lshr", 52).instruction("or_", 0x4330000000000000)
    exponent = biased.cast("bitcast", F64) - (2.0**52 + 1023)
    mantissa = (bits.instruction("and_", 2**52 - 1) + root_half).cast("bitcast", F64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    series = s * _polynomial(s * s, [2 / (2 * k + 1) for k in range(10)])
    regular = x.select("<", math.inf, exponent * math.log(2) + series, x)
    return x.select(">", 0.0, regular, x.select("==", 0.0, -math.inf, math.nan))


def inverse_root(x: Value) -> Value:
    """Return 1/sqrt(x), for x within float32's range. Each of Newton's steps doubles the digits."""
    root = x.cast("fptrunc", F32).inverse_root().cast("fpext", F64)
    for _ in range(2):
        root = root + root * (0.5 - 0.5 * x * root * root)
    return root


def _shifted_sine(x: Value, half_turns: float) -> Value:
    """Return sin(x + pi half_turns)."""
    shifted = (x * (1 / math.pi) + half_turns) + ROUNDER
    n = (shifted - ROUNDER) - half_turns
    r = x - n * _PI_HIGH - n * _PI_LOW
    series = r * _polynomial(r * r, [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)])
    sign = shifted.cast("bitcast", I64).instruction("shl", 63)
    return series.cast("bitcast", I64).instruction("xor", sign).cast("bitcast", F64)


def sin(x: Value) -> Value:
    return _shifted_sine(x, 0.0)


def cos(x: Value) -> Value:
    return _shifted_sine(x, 0.5)


def place_of(numbers: Numbers, routine: Routine, lanes: int) -> Value:
    """Return an array's address in float64s, as `lookup` takes it and a tape's slot can hold it."""
    address = routine.array(numbers.values).address(0)
    return address.instruction("lshr", 3).cast("sitofp", F64).spread(lanes)


def lookup(place: Value, index: Value) -> Value:
    everything = Memory(index.builder, F64.as_pointer()(None), F64)
    return everything.gather(0, (place + index).cast("fptosi", I64))


def _through_libm(name: str) -> Callable[..., Value]:
    return lambda first, *others: first.libm(name, *others)


OPERATIONS: dict[str, Callable[..., Value]] = {
    "add": Value.__add__,
    "sub": Value.__sub__,
    "mul": Value.__mul__,
    "div": Value.__truediv__,
    "where": lambda a, b, above, otherwise: a.select(">", b, above, otherwise),
    "reciprocal": lambda x: x.select(">", 0.0, 1.0 / x, 0.0),
    "sqrt": lambda x: x.intrinsic("sqrt"),
    "floor": lambda x: x.intrinsic("floor"),
    "lookup": lookup,
    "exp": exp,
    "log": log,
    "sin": sin,
    "cos": cos,
    "tanh": tanh,
    **{name: _through_libm(name) for name in "tan sinh cosh asin acos atan atan2 erf pow".split()},
}
