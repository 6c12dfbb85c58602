"""The [objective] section."""

from typing import Literal

from parallel_ais.runs.section import Section


class ObjectiveSettings(Section):
    kind: Literal["committor"] = "committor"
