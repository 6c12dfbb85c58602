"""Find the element of an atom whose topology gives no atomic number."""

from typing import Any

from openmm import app, unit

from parallel_ais.readers.molecules.names import element_of

_SAME_MASS = 0.1
"""Force fields round an element's mass, but by fewer daltons than this."""
_HEAVIEST_HYDROGEN = 5.0
"""A hydrogen weighs fewer daltons than this. Repartitioning gives it up to 4, and lithium has 7."""


def _weighs(element: Any, mass: float) -> bool:
    return element is not None and abs(element.mass.value_in_unit(unit.dalton) - mass) < _SAME_MASS


def evident_element(name: str, mass: float) -> Any:
    """Return the element on which name and mass agree, as they do for CA of 40 Da, or else None."""
    letters = "".join(filter(str.isalpha, name)).upper()
    if letters.startswith(("H", "D")) and 0.5 < mass < _HEAVIEST_HYDROGEN:
        return app.element.hydrogen
    return next((e for e in map(element_of, (letters[:2], letters[:1])) if _weighs(e, mass)), None)


def likely_element(name: str, mass: float) -> Any:
    """A united atom, or one that has given mass to its hydrogens, is known only by its initial."""
    if mass <= 0:
        return None
    if evident := evident_element(name, mass):
        return evident
    initial, nearest = element_of(name.lstrip("0123456789")[:1]), app.Element.getByMass(mass)
    if initial is not None and initial.symbol in "CNOS" and mass < 20:
        return initial
    if _weighs(nearest, mass):
        return nearest
    return None if initial is app.element.hydrogen else initial
