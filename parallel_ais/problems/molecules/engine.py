"""Users' own engines import these names from here, so this module must keep them."""

from parallel_ais.forces.engine import GAS_CONSTANT, Engine, Frame

__all__ = ["GAS_CONSTANT", "Engine", "Frame"]
