"""All that surrounds the algorithm: the accounts, signals and clocks, and the records."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from parallel_ais.definition.settings import RunSettings
from parallel_ais.engine.force_calls import ForceCalls
from parallel_ais.engine.interrupts import Interrupts
from parallel_ais.engine.state import PHASES
from parallel_ais.estimation.assessment import Assessment
from parallel_ais.loop.state import Memory
from parallel_ais.parallel.seats import Seat, Seats
from parallel_ais.parallel.world import World
from parallel_ais.training.objectives.committor import CommittorObjective


class Journal(Protocol):
    """Where a run is written down. Only the root's is ever called."""

    def begin(self, memory: Memory, ranks: int) -> None: ...

    def turn(self, memory: Memory) -> str | None:
        """Returns a reason to stop, if it has one."""

    def checkpoint(self, memory: Memory) -> None: ...

    def finish(
        self, memory: Memory, objective: CommittorObjective, found: Assessment | None
    ) -> None: ...


@dataclass(frozen=True)
class Supervisor:
    world: World
    memory: Memory
    seats: Seats
    asked: RunSettings
    interrupts: Interrupts
    journal: Journal
    force_calls: ForceCalls

    def begin(self) -> list[Seat]:
        """Returns the seats of the checkpoint, which the memory no longer holds."""
        if self.world.is_root:
            self.journal.begin(self.memory, self.world.size)
            if self.memory.turn == 0:
                self.journal.checkpoint(self.memory)
        seats, self.memory.seats = self.memory.seats, []
        return seats

    @contextmanager
    def turn(self, account: str | None) -> Iterator[None]:
        """Its force calls go to that account, or else to the phase's."""
        memory, began = self.memory, time.monotonic()
        with self.force_calls.charged_to(account or self.world.broadcast(memory.phase)):
            yield
        self.force_calls.settle()
        memory.turn += 1
        if memory.phase == "estimate" and memory.estimate_steps:
            memory.estimate_seconds += time.monotonic() - began

    def attend(self) -> str | None:
        """Between two turns. Returns why the run must stop, if it must."""
        world, received = self.world, self.interrupts.received
        signals = world.gather([received] if received else [])
        if world.is_root and (reason := self.journal.turn(self.memory)):
            signals.append(reason)
        orders = world.broadcast(
            (world.is_root and self.interrupts.orders(signals, self.asked)) or None
        )
        if orders.checkpoint:
            self._save()
        return orders.stop

    def note_epoch(self, found: Assessment | None) -> None:
        """A row of the history. Without an assessment it is that of the climbs."""
        memory = self.memory
        if self.world.is_root and memory.estimate:
            phase, figures = "warm-up", [math.nan] * 3
            if found:
                phase, seen = memory.phase, found.figures
                lowest = min(seen["swap_rate"], default=math.nan)
                figures = [float(np.mean(seen["acceptance"])), lowest, memory.relative_error]
            first = len(memory.history), PHASES.index(phase), memory.walker_steps, math.nan
            memory.history.append([*first, memory.estimate.ladder.count, *figures])

    def _save(self) -> Memory:
        with self.world.timing("checkpoint"):
            whole = replace(self.memory, seats=self.seats.collect())
            if self.world.is_root:
                self.journal.checkpoint(whole)
        return whole

    def finish(self, objective: CommittorObjective, found: Assessment | None) -> None:
        whole = self._save()
        if self.world.is_root:
            self.journal.finish(whole, objective, found)
