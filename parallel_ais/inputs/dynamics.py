"""The [dynamics] section."""

import math
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import ConfigDict, PositiveFloat

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.inputs.quantities import Rate, Time
from parallel_ais.inputs.schema import Section, SystemSection
from parallel_ais.inputs.validation import validated
from parallel_ais.problems.dynamics import Dynamics


class DynamicsSection(Section):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    kind: Literal["overdamped", "langevin"] = "overdamped"
    friction: PositiveFloat | None = None
    time_step: PositiveFloat | None = None

    def build(self, mobility: Array, friction: float) -> Dynamics:
        if self.kind == "langevin":
            return Dynamics(mobility, friction, self.time_step)
        return Dynamics(mobility, time_step=self.time_step)


class _WithUnits(DynamicsSection):
    """Only a molecule's units are known."""

    friction: Rate | None = None
    time_step: Time | None = None


def read_dynamics(definition: Mapping[str, Any]) -> DynamicsSection:
    section = _WithUnits if "molecule" in definition else DynamicsSection
    return validated(section, definition.get("dynamics", {}), "dynamics")


def build_dynamics(section: DynamicsSection, system: SystemSection, per_mass: Array) -> Dynamics:
    """`per_mass` is system.mobility, or 1 / system.masses."""
    if system.mobility is not None and (section.friction or section.kind == "langevin"):
        raise InputError(
            "system.mobility is 1 / (mass x friction), so it cannot stand beside a friction or "
            "inertia. Give system.masses and dynamics.friction."
        )
    if section.kind == "langevin" and section.friction is None:
        raise InputError('dynamics.kind = "langevin" needs dynamics.friction, per unit of time.')
    friction = section.friction or 1.0
    return section.build(per_mass / friction, friction)


def molecules_friction(section: DynamicsSection, own: float | None) -> float:
    """Per ps. molecule.friction and dynamics.friction are one setting."""
    if own and section.friction and not math.isclose(own, section.friction):
        raise InputError(
            f"molecule.friction ({own:g}) and dynamics.friction ({section.friction:g}) are one "
            "setting. Give it once."
        )
    return own or section.friction or 1.0
