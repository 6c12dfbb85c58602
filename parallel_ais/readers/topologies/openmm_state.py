"""The global parameters of an OpenMM State take the place of a System's defaults."""

import math
from typing import Any
from xml.etree import ElementTree

import openmm

from parallel_ais.readers.doubts import warn
from parallel_ais.readers.molecules.structures import Structure

_OF_BAROSTATS = ("Pressure", "PressureX", "PressureY", "PressureZ", "SurfaceTension")
_OF_THERMOSTATS = ("Temperature", "CollisionFrequency")
"""molecule.temperature and the package's own thermostat replace these."""


def _with_defaults(system: Any, values: dict[str, float]) -> tuple[Any, dict[str, float]]:
    """The System comes with the defaults that it had. Its XML reaches forces inside of others."""
    root, before = ElementTree.fromstring(openmm.XmlSerializer.serialize(system)), {}
    for parameter in root.iterfind(".//GlobalParameters/Parameter"):
        name = parameter.attrib["name"]
        before[name] = float(parameter.attrib["default"])
        parameter.set("default", repr(values.get(name, before[name])))
    system = openmm.XmlSerializer.deserialize(ElementTree.tostring(root, "unicode"))
    for force in (force for force in system.getForces() if "Barostat" in type(force).__name__):
        names = [getattr(force, each)() for each in _OF_BAROSTATS if hasattr(force, each)]
        pressure = force.getDefaultPressure()._value
        own = list(pressure) if hasattr(force, "PressureX") else [pressure]
        own += [force.getDefaultSurfaceTension()._value] if hasattr(force, "SurfaceTension") else []
        before |= dict(zip(names, own, strict=True))
        now = [values.get(name, before[name]) for name in names]
        force.setDefaultPressure(openmm.Vec3(*now) if hasattr(force, "PressureX") else now[0])
        if hasattr(force, "SurfaceTension"):
            force.setDefaultSurfaceTension(now[1])
    return system, before


def _physical(structure: Structure | None) -> dict[str, float]:
    given = structure.parameters.items() if structure else ()
    return {
        name: value
        for name, value in given
        if not (name.endswith(_OF_THERMOSTATS) and ("MonteCarlo" in name or "Andersen" in name))
    }


def with_state_parameters(
    system: Any, first: Structure, second: Structure | None, pressure_is_given: bool
) -> tuple[Any, tuple[str, ...]]:
    """A's values hold, as they do after `loadState`. The System comes with notes on them."""
    of_a, of_b = _physical(first), _physical(second)
    if not (of_a or of_b):
        return system, ()
    system, defaults = _with_defaults(system, of_a)
    for name, value in of_a.items():
        if name not in defaults and not (pressure_is_given and name == "MonteCarloPressure"):
            fix = "set molecule.pressure, or " * ("Pressure" in name)
            warn(
                f"{first.path} has the parameter {name} = {value:g}, and the system has no force "
                f"that uses it. If it matters, {fix}give the System that the State was made with "
                "as molecule.system."
            )
    for name in sorted(of_b.keys() & defaults.keys()):
        if second and not math.isclose(of_b[name], used := of_a.get(name, defaults[name])):
            warn(
                f"{second.path} has the parameter {name} = {of_b[name]:g}, but both states share "
                f"one potential, which has {name} = {used:g}. To change that, give A as a State "
                "with the value that you want."
            )
    return system, tuple(
        f"The parameter {name} is {of_a[name]:g}, as in {first.path}. The System's default is "
        f"{default:g}."
        for name, default in defaults.items()
        if not math.isclose(of_a.get(name, default), default)
    )
