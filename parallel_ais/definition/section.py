"""All sections of a definition share this base class and these types."""

import re
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

_UNITS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _seconds(value: Any) -> Any:
    """Read seconds from "90s", "20min", "2h", or SLURM's "[days-]hours:minutes:seconds"."""
    if hasattr(value, "isoformat"):  # TOML reads a bare 01:30:00 as a time of day
        value = value.isoformat()
    if not isinstance(value, str):
        return value
    if match := re.fullmatch(r"(\d+(?:\.\d*)?) *(s|m|min|h|d)?", value.strip()):
        return float(match[1]) * _UNITS[match[2] or "s"]
    if match := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", value.strip()):
        parts = zip(match.groups("0"), (86400, 3600, 60, 1), strict=True)
        return sum(int(number) * unit for number, unit in parts)
    raise ValueError('give seconds, or a time such as "90s", "20min", "2h" or "01:30:00"')


Seconds = Annotated[float, BeforeValidator(_seconds), Field(gt=0)]
TimeLimit = Annotated[
    Seconds | None, BeforeValidator(lambda value: None if value == "none" else value)
]
"""The word "none" stands for no limit. TOML has no null, and a resume must be able to lift one."""
Limit = Annotated[
    Annotated[float, Field(gt=0)] | None,
    BeforeValidator(lambda value: None if value == "none" else value),
]
