"""Every rank goes through this loop of a run, which can stop between any two turns.

An algorithm decides what a turn does. Both algorithms move walkers in windows, weigh the windows
by their overlaps, and count transitions with two-way shots. They differ in what they spend on q.

    epochs/   spares force calls. Its windows lie on the states' own function, and it learns from
              its kept frames only where that saves calls.
    phases/   spends millions of calls on a fine q first, which then makes precise rates cheap.
"""

from typing import Protocol, TypeVar

from parallel_ais.loop.interrupts import Orders
from parallel_ais.parallel.world import World

State = TypeVar("State", covariant=True)
Outcome = TypeVar("Outcome", covariant=True)
AnyState = TypeVar("AnyState", contravariant=True)
AnyOutcome = TypeVar("AnyOutcome", contravariant=True)


class Algorithm(Protocol[State, Outcome]):
    """All ranks call each method. Only the root's state and outcome mean anything."""

    def begin(self) -> bool:
        """Hand the walkers to the ranks. Return whether the run has yet to take its first turn."""

    def goes_on(self) -> bool:
        """Agree on the next turn. Return False if none is left."""

    def take_a_turn(self) -> Orders:
        """Do that turn. Return the supervisor's orders, which are fetched where the ranks meet."""

    def whole_state(self) -> State:
        """Collect all that a checkpoint needs from the ranks."""

    def conclude(self) -> Outcome:
        """Work out what the results need besides the state."""


class Journal(Protocol[AnyState, AnyOutcome]):
    """A journal writes a run down. Only the root's journal is ever called."""

    def begin(self, ranks: int) -> None: ...

    def turn(self) -> None: ...

    def checkpoint(self, state: AnyState) -> None: ...

    def stop(self, reason: str) -> None: ...

    def finish(self, state: AnyState, outcome: AnyOutcome) -> None: ...


def run(
    world: World, algorithm: Algorithm[State, Outcome], journal: Journal[State, Outcome]
) -> str | None:
    """Take turns until the run ends. Return why it stopped early, or None if it has finished."""

    def save() -> State:
        with world.timing("checkpoint"):
            state = algorithm.whole_state()
            if world.is_root:
                journal.checkpoint(state)
        return state

    is_new = algorithm.begin()
    if world.is_root:
        journal.begin(world.size)
    if is_new:
        save()
    while algorithm.goes_on():
        orders = algorithm.take_a_turn()
        if world.is_root:
            journal.turn()
        if orders.checkpoint:
            save()
        if orders.stop:
            if world.is_root:
                journal.stop(orders.stop)
            return orders.stop
    outcome, state = algorithm.conclude(), save()
    if world.is_root:
        journal.finish(state, outcome)
    return None
