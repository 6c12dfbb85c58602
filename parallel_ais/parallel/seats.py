"""The ranks share the seats of a ladder, and walkers swap between neighbouring windows.

Seats are numbered window by window, and each rank owns a run of them. Walker i of a window swaps
only with walker i of the next.
"""

from dataclasses import dataclass, field

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.movers.contract import LEVEL
from parallel_ais.parallel.world import World
from parallel_ais.sampling.frames import Store
from parallel_ais.sampling.ladder import Ladder


@dataclass
class Seat:
    walkers: Array
    """The seat holds this block, with a row for each walker."""
    origins: Array
    """Each walker has come from this state's basin since it was last on the barrier, or BETWEEN."""
    visits: Array
    """Each walker was last down in a basin in this round, or has -inf if it never was."""
    frames: Store = field(default_factory=Store)
    """These frames were drawn in this seat. Each is the round, the level, and then x[d]."""


def owner_of(seat: int, seats: int, ranks: int) -> int:
    return seat * min(ranks, seats) // seats


class Seats:
    def __init__(self, world: World) -> None:
        self._world, self.count = world, 0
        self.own: dict[int, Seat] = {}
        """This rank's seats are keyed by their numbers."""

    def _owner(self, number: int) -> int:
        return owner_of(number, self.count, self._world.size)

    def deal(self, seats: list[Seat] | None) -> None:
        """Deal the root's seats out to their owners. All ranks must call this."""
        self.count = self._world.broadcast(len(seats or ()))
        hands: list[dict[int, Seat]] = [{} for _ in range(self._world.size)]
        for number, seat in enumerate(seats or ()):
            hands[self._owner(number)][number] = seat
        self.own = self._world.scatter(hands)

    def collect(self) -> list[Seat]:
        """Return all seats in order on the root, and none elsewhere. All ranks must call this."""
        return self._world.gather(list(self.own.values()))

    def swap(self, ladder: Ladder, parity: int, chances: Array, copies: int) -> dict[int, int]:
        """Offer swaps from the even or the odd windows to the next ones up. `chances` has a uniform
        number for each seat and walker, the same on all ranks, so that both partners decide alike.
        Of the `copies` in a walker's row, only the first travels.

        Return how many were made, for each of this rank's seats that was the lower partner."""
        apart, partners = self.count // ladder.count, {}
        for number in self.own:
            partner = number + (apart if number // apart % 2 == parity else -apart)
            if 0 <= partner < self.count:
                partners[number] = partner
        offers = {}
        for number in partners:
            seat = self.own[number]
            width = seat.walkers.shape[1] // copies
            offers[number] = np.column_stack([seat.walkers[:, :width], seat.origins, seat.visits])
        # Both ranks list the pairs that they share in one order, and messages keep their order.
        away = {own: other for own, other in partners.items() if other not in self.own}
        offers |= {other: np.empty_like(offers[own]) for own, other in away.items()}
        if away:
            self._world.post(
                "swap",
                [(self._owner(other), offers[own]) for own, other in away.items()],
                [(self._owner(other), offers[other]) for other in away.values()],
            )
        made: dict[int, Array] = {}
        for number, partner in partners.items():
            low, high = sorted((number, partner))
            if low not in made:
                levels = np.array([offers[low][:, LEVEL], offers[high][:, LEVEL]])
                rises = ladder.rise_from(low // apart, levels)
                made[low] = np.log1p(-chances[low]) < rises[0] - rises[1]
            rows = np.where(made[low][:, None], offers[partner], offers[number])
            seat = self.own[number]
            seat.walkers = np.hstack([rows[:, :-2], seat.walkers[:, width:]])
            seat.origins, seat.visits = rows[:, -2:].T
        return {low: int(swaps.sum()) for low, swaps in made.items() if low in self.own}
