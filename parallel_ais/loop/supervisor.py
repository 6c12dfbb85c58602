"""The supervisor decides for all ranks whether a run must save a checkpoint, or stop."""

from collections.abc import Callable
from dataclasses import dataclass

from parallel_ais.definition.settings import RunSettings
from parallel_ais.loop.force_calls import ForceCalls
from parallel_ais.loop.interrupts import Interrupts, Orders
from parallel_ais.parallel.world import World


@dataclass(frozen=True)
class Supervisor:
    world: World
    asked: RunSettings
    interrupts: Interrupts
    force_calls: ForceCalls

    def orders(self, own_reason: Callable[[int], str | None] = lambda unsettled: None) -> Orders:
        """All ranks call this and get the same answer, whichever of them has had a signal.

        The root asks `own_reason` whether the algorithm wants to stop, and tells it how many force
        calls the ranks have made since the accounts were last settled."""
        by_rank = self.world.gather([(self.interrupts.received, self.force_calls.unsettled)])
        if not self.world.is_root:
            return self.world.broadcast(None)
        reasons = [signal for signal, _ in by_rank]
        reasons.append(own_reason(sum(calls for _, calls in by_rank)))
        return self.world.broadcast(self.interrupts.orders(list(filter(None, reasons)), self.asked))
