"""The [objective] section."""

from typing import Any, Literal

from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat

from parallel_ais.config.section import Section

Kind = Literal[
    "committor", "penalty", "point-charges", "eigenfunction", "ground-state", "lagrangian"
]


class ObjectiveSettings(Section):
    kind: Kind = "committor"
    penalty: NonNegativeFloat = 10.0
    boundary_samples: NonNegativeInt = 0
    reweight: bool = False
    charge_width: PositiveFloat = 0.5
    lower: tuple[str, ...] = ()
    lagrangian: Any = None
