"""A short, hot run before the true one finds the exits that the states' own function hides.

A window lifts only the floor of each level, so walkers never meet an exit that starts steeply.
Heat lowers that hidden climb as much as it lowers the barrier. The hot run's shots and paths thus
show all exits of a similar height, and a network that learns from them has its barrier on each.
Its rates are not used.
"""

from parallel_ais.loop.epochs.limits import Limits
from parallel_ais.loop.epochs.state import Memory

_HOT_BARRIER = 4.0
"""The heat lowers the barrier to this many kT. Below that, exits could not be told apart."""
_LEAST_WARMTH = 1.3
"""A smaller factor on the temperature would show nothing new."""
_PRICE = 20
"""A rehearsal needs a budget of this many times the calls so far. Less has nothing to spare."""


def warmth_to_rehearse(memory: Memory) -> float:
    """Return the factor on the temperature. It is 1 after any new climbs, or if none is needed."""
    assert memory.steps is not None
    warmth = min(memory.height / _HOT_BARRIER, memory.steps.most_warmth)
    is_due = not memory.coordinates and warmth > _LEAST_WARMTH
    return warmth if is_due else 1.0


def can_afford_a_rehearsal(memory: Memory, limits: Limits) -> bool:
    return limits.allows_again(memory, _PRICE * memory.calls)
