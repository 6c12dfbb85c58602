"""Users' own engines import these names from here, where the manual of a release sent them."""

from parallel_ais.forces.engine import GAS_CONSTANT, Engine, Frame

__all__ = ["GAS_CONSTANT", "Engine", "Frame"]
