"""A molecule's numbers may have units, as in "2 fs". Bare ones are in nm, ps, K, bar and Da."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from parallel_ais.problems.language.characters import plain


def _spelt(*rows: tuple[str, float]) -> dict[str, float]:
    return {word: size for words, size in rows for word in words.split()}


_TIMES = _spelt(("fs femtosecond", 1e-3), ("ps picosecond", 1.0), ("ns nanosecond", 1e3))
_UNITS = {
    "time": _TIMES,
    "rate": {
        form.format(word): 1 / size
        for word, size in _TIMES.items()
        for form in ("/{}", "1/{}", "{}^-1", "{}**-1", "{}-1", "{}\u207b\u00b9", "per{}")
    },
    "length": _spelt(("nm nanometer nanometre", 1.0), ("angstrom a \u00e5", 0.1), ("pm", 1e-3)),
    "temperature": _spelt(("k kelvin", 1.0)),
    "pressure": _spelt(
        ("bar", 1.0), ("atm atmosphere", 1.01325), ("kbar", 1e3), ("pa pascal", 1e-5),
        ("kpa", 1e-2), ("mpa", 10.0), ("gpa", 1e4),
    ),
    "mass": _spelt(("da dalton amu u g/mol", 1.0)),
}  # fmt: skip
_EXAMPLES = {
    "time": '"2 fs" or "0.002 ps"',
    "rate": '"1/ps"',
    "length": '"1 nm" or "10 angstrom"',
    "temperature": '"300 K"',
    "pressure": '"1 bar" or "1 atm"',
    "mass": '"4 Da"',
}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)[\s*]*(.*)", re.DOTALL)


def in_own_units(value: Any, kind: str) -> Any:
    """Text becomes a number. Anything else is left for the schema to judge."""
    if not isinstance(value, str):
        return value
    if match := _QUANTITY.fullmatch(plain(value).lower()):
        number, unit = float(match[1]), "".join(match[2].split()).replace("unit.", "")
        if not unit:
            return number
        if size := _UNITS[kind].get(unit) or (len(unit) > 4 and _UNITS[kind].get(unit.rstrip("s"))):
            return number * size
    raise ValueError(f"'{value[:40]}' is not a {kind}. Write it like {_EXAMPLES[kind]}.")


def as_text(value: Any) -> Any:
    """Write OpenMM's quantities and options as a problem file does. Other values pass through."""
    module = type(value).__module__
    if module.startswith("openmm.app") and repr(value).isalnum():  # HBonds, PME, OBC2
        return repr(value)
    if module != "openmm.unit.quantity":
        return value
    number = value.value_in_unit(value.unit)
    if getattr(number, "ndim", hasattr(number, "__len__")):
        return [as_text(each * value.unit) for each in number]
    return f"{float(number)!r} {value.unit.get_symbol()}"


def _of(kind: str) -> BeforeValidator:
    return BeforeValidator(lambda value: in_own_units(value, kind))


_POSITIVE = Field(gt=0, allow_inf_nan=False)
Time = Annotated[float, _POSITIVE, _of("time")]
Rate = Annotated[float, _POSITIVE, _of("rate")]
Length = Annotated[float, _POSITIVE, _of("length")]
Temperature = Annotated[float, _POSITIVE, _of("temperature")]
Pressure = Annotated[float, _POSITIVE, _of("pressure")]
Mass = Annotated[float, _POSITIVE, _of("mass")]
