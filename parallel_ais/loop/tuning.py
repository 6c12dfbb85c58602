"""What the root decides after an epoch: to stop, to learn, to move the windows, or to go on.

Whatever moves the windows ends the estimate, so it has to save more force calls than that loses.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.definition.settings import Settings
from parallel_ais.errors import InputError
from parallel_ais.estimation.assessment import Assessment
from parallel_ais.estimation.checks.failures import MOST_LOST
from parallel_ais.estimation.time_blocks import Tally
from parallel_ais.loop import effort, landscape, placement
from parallel_ais.loop.effort import Work
from parallel_ais.loop.limits import Limits
from parallel_ais.loop.orders import can_explore, prices
from parallel_ais.loop.payoff import Payoff, has_useless_shots
from parallel_ais.loop.state import Epoch, Estimate, Memory
from parallel_ais.movers.contract import position_of
from parallel_ais.parallel.seats import Seat
from parallel_ais.problems.molecules.molecule import Molecule, changed_geometry
from parallel_ais.sampling.climbs import Climb

Decision = Literal["finish", "learn", "move", "go on"]
_PILOT, _FIRST_EPOCH, _SETTLING = Work(32, 24), Work(64, 32), 8
"""On a climb's rough landscape, and on later ones. The last is in rounds."""
_KEPT_WITHIN = 5.0
"""In kT of the lowest climb. That one may have been lucky by as much."""
_POOR_SWAPS, _MOST_LADDERS = 0.08, 10
"""Swaps are accepted about four times as often on a sound ladder."""
_OVERDUE = 20
"""Times the usual steps. A pair that the budget leaves in flight after so many may be trapped."""
_POOR_ACCEPTANCE = 0.7
"""Of a window's stretches. The coordinate is then faster there than the ladder was made for."""


@dataclass(frozen=True)
class Tuning:
    memory: Memory
    molecule: Molecule
    settings: Settings
    limits: Limits

    @property
    def walkers(self) -> int:
        return self.settings.sampling.walkers or 1

    @property
    def payoff(self) -> Payoff:
        return Payoff(self.memory, self.limits, self.molecule.dimension)

    @property
    def _estimate(self) -> Estimate:
        assert self.memory.estimate is not None
        return self.memory.estimate

    def assessment(self) -> Assessment:
        assert self.memory.barrier is not None
        estimate, usual = self._estimate, prices(self._estimate, self.walkers).pairs
        flown = [
            sum(h.steps for h in pair.halves) for pair in estimate.waiting if not pair.has_landed
        ]
        overdue = [steps for steps in flown if steps > _OVERDUE * usual]
        longest = min([self.limits.longest_shot, *overdue])
        return Assessment(
            estimate.ladder, estimate.tally, self.memory.barrier, longest, len(overdue)
        )

    def _sound_climbs(self) -> list[Climb]:
        """The lowest of those that have left the molecule what it is."""
        molecule, sound, change = self.molecule, [], None
        for climb in self.memory.climbs:
            if climb.barrier is not None:
                x = position_of(np.array(list(climb.visits.values())), molecule.dimension).T
                if found := changed_geometry(molecule, x):
                    change = found
                else:
                    sound.append((climb.barrier, climb))
        if not sound:
            raise InputError(
                f"Every climb changed the molecule. {change} Write the conditions on what should "
                "change."
            )
        sound.sort(key=lambda pair: pair[0])
        return [climb for height, climb in sound if height < sound[0][0] + _KEPT_WITHIN]

    def first_ladder(self) -> list[Seat]:
        memory, climbs = self.memory, self._sound_climbs()
        memory.landscape, memory.climbs = landscape.from_climbs(climbs), []
        memory.barrier = landscape.fitted_barrier(memory.landscape, np.zeros(0), np.zeros(0))
        memory.phase, memory.ladders = "equilibration", 0
        return self._new_ladder([list(climb.visits.values()) for climb in climbs], _PILOT)

    def _is_stride_too_long(self, found: Assessment) -> bool:
        """Where steps fail or stretches are refused, the user's own step may be the cure."""
        codes = {each.code for each in found.findings}
        is_lost = max(found.figures["lost_stretches"]) > MOST_LOST
        is_refused = "acceptance" in codes and self.memory.phase == "estimate"
        return self.memory.stride != 1 and (is_lost or is_refused)

    def next_ladder(self, seats: list[Seat], found: Assessment) -> list[Seat]:
        memory = self.memory
        if self._is_stride_too_long(found) and memory.landscape and memory.stride:
            speed, memory.stride = memory.landscape.speed / memory.stride, 1.0
            memory.landscape = replace(memory.landscape, speed=speed)
        memory.phase = "estimate"
        sources = [[seat.walker for seat in seats[n :: self.walkers]] for n in range(self.walkers)]
        return self._new_ladder(sources, _FIRST_EPOCH)

    def _new_ladder(self, sources: list[list[Array]], work: Work) -> list[Seat]:
        memory = self.memory
        assert memory.landscape is not None and memory.barrier is not None
        is_closed = self.molecule.b.absorbing
        ladder = placement.place(memory.landscape, memory.barrier, is_closed, self.settings)
        nothing = Epoch(0, 0, np.zeros(ladder.count))
        memory.estimate = Estimate(ladder, Tally.empty(ladder), nothing, _SETTLING, memory.calls)
        memory.ladders, memory.calls_left = memory.ladders + 1, math.nan
        self._plan(work, is_searching=work is _PILOT)
        return placement.seated(ladder, sources, self.walkers)

    def _plan(self, work: Work, is_searching: bool) -> None:
        """An epoch of that work, or of as much of it as run.max_force_calls allows."""
        memory, estimate = self.memory, self._estimate
        assert memory.barrier is not None
        price, now = prices(estimate, self.walkers), estimate.tally.rounds
        left = self.limits.calls_left(memory) - estimate.settling * price.rounds
        work = work.times(min(max(left, 0.0) / work.cost(price), 1.0))
        rounds = max(round(work.rounds), 1)
        pairs = work.pairs * placement.shares_of_shots(
            estimate.ladder, memory.barrier, is_searching
        )
        estimate.epoch = Epoch(now, now + rounds, np.minimum(np.ceil(pairs), rounds * self.walkers))

    @property
    def _pairs_per_round(self) -> float:
        assert self.memory.barrier is not None
        shares = placement.shares_of_shots(self._estimate.ladder, self.memory.barrier, False)
        return float(self.walkers / shares.max())

    def _work_left(self, found: Assessment) -> Work:
        price = prices(self._estimate, self.walkers)
        return effort.work_left(found, self.limits.relative_error, price, self._pairs_per_round)

    def weigh(self) -> Assessment:
        """Take in what the epoch has shown. A batch of pairs counts only once it has landed."""
        memory, estimate = self.memory, self._estimate
        assert memory.landscape is not None
        (labels, own), tally = memory.own_labels(self.molecule.dimension), estimate.tally
        memory.landscape = landscape.from_samples(
            memory.landscape, estimate.ladder, np.sum(tally.blocks, axis=0), tally.squared_steps
        )
        memory.barrier = landscape.fitted_barrier(memory.landscape, *labels[own, 1:3].T)
        found = self.assessment()
        memory.relative_error = found.relative_error
        memory.calls_left = self._work_left(found).cost(prices(estimate, self.walkers))
        curable = [each.code for each in found.findings if each.cured_by_time]
        memory.waiting_for = curable if found.relative_error <= self.limits.relative_error else []
        return found

    def decide(self, found: Assessment, may_learn: bool) -> Decision:
        memory, estimate = self.memory, self._estimate
        spent = memory.calls - estimate.first_call
        if self._is_stride_too_long(found) and self.limits.allows_again(memory, spent):
            return "move"
        is_met = found.relative_error <= self.limits.relative_error and not memory.waiting_for
        if is_met and estimate.tally.rounds >= effort.FEWEST_ROUNDS:
            memory.calls_left = 0
            return "finish"
        if not can_explore(memory, self.limits, self.walkers):
            return "finish"
        if may_learn and self.payoff.is_possible(found):
            return "learn"
        if memory.ladders < _MOST_LADDERS and self.limits.allows_again(memory, 2 * spent):
            if memory.phase == "equilibration" or self._is_misplaced(found, spent):
                return "move"
        elif not found.connected and estimate.tally.rounds >= effort.FEWEST_ROUNDS:
            return "finish"
        return "finish" if any(f.code == "not_learning" for f in found.findings) else "go on"

    def _is_misplaced(self, found: Assessment, spent: float) -> bool:
        """Whether the ladder has a flaw, and enough work is to come to be worth a new one."""
        memory, ladder = self.memory, self._estimate.ladder
        assert memory.barrier is not None
        has_gap = min(found.figures["swap_rate"], default=1.0) < _POOR_SWAPS or not found.connected
        is_rough = min(found.figures["acceptance"]) < _POOR_ACCEPTANCE
        is_short = ladder.is_closed and memory.barrier.centre > ladder.knots[-1]
        return bool((has_gap or is_rough or is_short) and memory.calls_left > 2 * spent)

    def go_on(self, found: Assessment) -> None:
        self.memory.phase = "estimate"
        done, left = effort.work_done(found), self._work_left(found)
        self._plan(effort.next_epoch(done, left, self._pairs_per_round), has_useless_shots(found))
