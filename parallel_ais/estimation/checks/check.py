"""A check reads figures only as its parameters, so none can pass on a figure that is unknown."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

Figures = dict[str, Any]
LONGER = "Raise estimate.max_steps or estimate.time"
_MAY_BE_UNSET = ("windows_fixed", "windows_needed", "training_change", "misfit")
"""For these figures, None means that they do not apply. For any other it is a stored NaN."""


@dataclass(frozen=True)
class Finding:
    code: str
    message: str
    cured_by_time: bool = False
    """This is true if a longer estimate may remove the finding."""


@dataclass(frozen=True)
class Check:
    code: str
    judge: Callable[..., str | None]
    """It takes figures by name, and returns a complaint or None. A parameter with a default is a
    figure that only some objectives have."""
    cured_by_time: bool = False

    def __call__(self, figures: Figures) -> Finding | None:
        read = {
            name: figures.get(name)
            for name, parameter in inspect.signature(self.judge).parameters.items()
            if name in figures or parameter.default is parameter.empty
        }
        unknown = " and ".join(name for name in read if not _is_known(name, read[name]))
        found = unmeasured(self.code, unknown) if unknown else self.judge(**read)
        return Finding(self.code, found, self.cured_by_time) if found else None


def _is_known(name: str, value: Any) -> bool:
    if value is None:
        return name in _MAY_BE_UNSET
    return bool(np.isfinite(np.asarray(value, dtype=float)).all())


def unmeasured(code: str, names: str) -> str:
    return (
        f"The check '{code}' has failed, because {names} could not be computed. {LONGER}, and "
        "look for places where the potential or a feature is not finite."
    )
