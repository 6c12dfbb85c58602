"""The digest of an OpenMM System changes with its physics, and not with how it was written."""

import hashlib
from typing import Any
from xml.etree import ElementTree

import openmm

_NO_PHYSICS = frozenset("version openmmVersion name forceGroup recipForceGroup randomSeed".split())


def _value(text: str) -> str:
    """Round a number. 0 becomes empty, since a newer OpenMM's new attributes start out as 0."""
    try:
        return f"{float(text):.7g}" if float(text) else ""
    except ValueError:
        return text


def _summary(element: ElementTree.Element) -> str:
    values = ((key, _value(text)) for key, text in element.items() if key not in _NO_PHYSICS)
    own = " ".join(sorted(f"{key}={value}" for key, value in values if value))
    parts = [_summary(child) for child in element]
    if element.tag == "Forces" or (len(element) and "p1" in element[0].attrib):
        parts.sort()  # bonds and the like name their atoms, and may come in any order
    return f"<{element.tag} {own} {''.join(parts)}>" if own or any(parts) else ""


def system_digest(system: Any) -> bytes:
    root = ElementTree.fromstring(openmm.XmlSerializer.serialize(system))
    barostat = any("Barostat" in type(force).__name__ for force in system.getForces())
    if barostat or not system.usesPeriodicBoundaryConditions():
        for box in root.findall("PeriodicBoxVectors"):
            root.remove(box)
    return hashlib.sha256(_summary(root).encode()).digest()[:16]
