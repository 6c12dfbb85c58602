"""The user chooses these options of a System, because no topology says them."""

from dataclasses import dataclass
from typing import Any

from openmm import app, unit

PERIODIC_METHODS = ("CutoffPeriodic", "Ewald", "PME", "LJPME")


@dataclass(frozen=True)
class Options:
    """Lengths are in nm and masses in daltons. The names are those of the [molecule] section."""

    method: str = "NoCutoff"
    cutoff: float = 1.0
    switch_distance: float | None = None
    constraints: str = "None"
    rigid_water: bool = False
    hydrogen_mass: float | None = None
    implicit_solvent: str | None = None

    @property
    def periodic(self) -> bool:
        return self.method in PERIODIC_METHODS

    def for_openmm(self) -> dict[str, Any]:
        """These are the arguments of `createSystem` in OpenMM's readers."""
        given = {"nonbondedMethod": getattr(app, self.method), "removeCMMotion": False}
        given["constraints"] = getattr(app, self.constraints, None)
        given["rigidWater"] = self.rigid_water
        if self.method != "NoCutoff":
            given["nonbondedCutoff"] = self.cutoff * unit.nanometer
        if self.switch_distance:
            given["switchDistance"] = self.switch_distance * unit.nanometer
        if self.hydrogen_mass:
            given["hydrogenMass"] = self.hydrogen_mass * unit.dalton
        if self.implicit_solvent:
            given["implicitSolvent"] = getattr(app, self.implicit_solvent)
        return given
