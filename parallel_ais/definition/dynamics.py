"""These are the keys of the [dynamics] section."""

import math
from typing import Literal

from pydantic import PositiveFloat

from parallel_ais.arrays import Array
from parallel_ais.definition.quantities import Rate, Time
from parallel_ais.definition.section import Section
from parallel_ais.errors import InputError
from parallel_ais.problems.dynamics import Dynamics


class DynamicsSection(Section):
    kind: Literal["overdamped", "langevin"] = "overdamped"
    friction: PositiveFloat | None = None
    time_step: PositiveFloat | None = None

    def build(self, mobility: Array, friction: float) -> Dynamics:
        if self.kind == "langevin":
            return Dynamics(mobility, friction, self.time_step)
        return Dynamics(mobility, time_step=self.time_step)


class DynamicsWithUnits(DynamicsSection):
    """These keys may have units, which are known only for a molecule."""

    friction: Rate | None = None
    time_step: Time | None = None


def molecules_friction(section: DynamicsSection, own: float | None) -> float:
    """Return the friction in 1/ps. molecule.friction and dynamics.friction are one setting."""
    if own and section.friction and not math.isclose(own, section.friction):
        raise InputError(
            f"molecule.friction ({own:g}) and dynamics.friction ({section.friction:g}) are one "
            "setting. Give it once."
        )
    return own or section.friction or 1.0
