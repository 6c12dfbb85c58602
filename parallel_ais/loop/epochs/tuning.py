"""After an epoch, the root decides here to stop, to learn, to move the windows, or to go on.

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
from parallel_ais.estimation.checks import slow_coordinates
from parallel_ais.estimation.checks.check import Figures
from parallel_ais.estimation.time_blocks import Tally
from parallel_ais.loop.epochs import effort, landscape, placement
from parallel_ais.loop.epochs.effort import Work
from parallel_ais.loop.epochs.limits import Limits
from parallel_ais.loop.epochs.orders import can_explore, prices
from parallel_ais.loop.epochs.payoff import Payoff, has_useless_shots
from parallel_ais.loop.epochs.rehearsal import can_afford_a_rehearsal, warmth_to_rehearse
from parallel_ais.loop.epochs.state import Epoch, Estimate, Memory
from parallel_ais.models.coordinate import BETWEEN, Barrier
from parallel_ais.movers.contract import Mover, Steps, position_of
from parallel_ais.movers.shots import END, STEPS
from parallel_ais.parallel.seats import Seat
from parallel_ais.problems.molecules.molecule import Molecule, changed_geometry
from parallel_ais.problems.problem import Problem
from parallel_ais.sampling.climbs import Climb

Decision = Literal["finish", "learn", "move", "rehearse", "cool", "go on"]
_PILOT, _FIRST_EPOCH, _SETTLING = Work(32, 24), Work(64, 32), 8
"""The first two are the work of a ladder's first epoch, on a climb's rough landscape and on later
ones. Newly seated walkers first settle for the third number of rounds."""
_KEPT_WITHIN = 5.0
"""Climbs within this many kT of the lowest are kept, since that may have been lucky by as much."""
_POOR_SWAPS, _MOST_LADDERS = 0.08, 10
"""A ladder has a gap where the swap rate is below the first; a sound one has about four times that.
At most the second number of ladders are placed on one coordinate to mend such flaws."""
_OVERDUE = 20
"""A pair that the budget leaves in flight after this many times the usual steps may be trapped."""
_ROUNDS_TO_THAW = 8 * effort.FEWEST_ROUNDS
"""A coordinate that is still frozen after this many rounds would stay so for the whole run."""
_POOR_ACCEPTANCE = 0.7
"""Below this acceptance of a window's stretches, the coordinate is too fast for the ladder."""


def _is_rough(found: Assessment) -> bool:
    return bool(min(found.figures["acceptance"]) < _POOR_ACCEPTANCE)


@dataclass(frozen=True)
class Tuning:
    memory: Memory
    problem: Problem
    mover: Mover
    settings: Settings
    limits: Limits

    @property
    def payoff(self) -> Payoff:
        return Payoff(self.memory, self.limits, self.problem.dimension)

    @property
    def _estimate(self) -> Estimate:
        assert self.memory.estimate is not None
        return self.memory.estimate

    def assessment(self) -> Assessment:
        assert self.memory.barrier is not None
        estimate, workload = self._estimate, self.limits.workload
        usual = prices(estimate, workload).batches / workload.block / workload.calls_per_step
        overdue = [
            steps
            for batch in estimate.waiting
            for steps in batch.column(STEPS)[(batch.column(END) == BETWEEN).any(1)].sum(1)
            if steps > _OVERDUE * usual
        ]
        longest = min([self.limits.longest_shot, *overdue])
        earlier = self.memory.guide.barrier if self.memory.guide else None
        return Assessment(
            estimate.ladder,
            estimate.tally,
            self.memory.barrier,
            longest,
            len(overdue),
            earlier,
            is_a_lifetime=self._needs_a_core,
            is_a_pilot=self.memory.ladders == 1,
            look_across=self._look_across,
            direction=self.limits.direction,
        )

    def _look_across(self, snapshots: Array) -> Figures:
        blueprint = self.memory.blueprint
        return slow_coordinates.figures(self.problem, snapshots, blueprint.wells, blueprint.widths)

    def _sound_climbs(self) -> list[Climb]:
        """Return the lowest of the climbs that have left the molecule what it is."""
        problem, sound, change = self.problem, [], None
        for climb in self.memory.climbs:
            if climb.barrier is not None:
                x = position_of(np.array(list(climb.visits.values())), problem.dimension).T
                if isinstance(problem, Molecule) and (found := changed_geometry(problem, x)):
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
        if memory.guide:  # hills overshoot a barrier, and the network knows where it is
            memory.barrier = Barrier(0.5, 4 / memory.guide.scale)
        memory.phase, memory.ladders = "equilibration", 0
        sources = [np.array(list(climb.visits.values())) for climb in climbs]
        seats, veterans, memory.veterans = self._new_ladder(sources, _PILOT), memory.veterans, None
        if veterans is not None:
            placement.seat_on_the_barrier(seats, veterans, self._estimate.ladder, memory.barrier)
        return seats

    def _shorter_steps(self, found: Assessment) -> Steps | None:
        """Where steps fail or stretches are refused, shorter ones may be the cure."""
        assert self.memory.steps is not None
        codes = {each.code for each in found.findings}
        leaps_too_far = self.memory.steps.leap > 1 and _is_rough(found)
        is_refused = ("acceptance" in codes or leaps_too_far) and self.memory.phase == "estimate"
        is_too_long = is_refused or "failed_steps" in codes
        return self.mover.shorter(self.memory.steps) if is_too_long else None

    def _take_steps(self, steps: Steps) -> None:
        memory = self.memory
        assert memory.landscape is not None and memory.steps is not None
        speed = memory.landscape.speed * (steps.stride / memory.steps.stride)
        memory.landscape, memory.steps = replace(memory.landscape, speed=speed), steps

    def next_ladder(self, seats: list[Seat], found: Assessment) -> list[Seat]:
        if shorter := self._shorter_steps(found):
            self._take_steps(shorter)
        self.memory.phase = "equilibration" if self.memory.cold_steps else "estimate"
        walkers, count = np.vstack([seat.walkers for seat in seats]), self.limits.workload.walkers
        sources = [walkers[n::count] for n in range(count)]
        return self._new_ladder(sources, _FIRST_EPOCH, self._core(found))

    def _core(self, found: Assessment) -> float:
        """Return the level that a shot must reach in A, so that the rate is one over the lifetime.

        The rates are those of equilibrium, where trajectories come back from B too. One that only
        grazes a wide A, as a droplet does while the rest of its field fluctuates, would count as a
        further escape. Where trajectories do come back, the rates are defined by the rims."""
        ground = self.memory.landscape
        assert ground is not None
        if not (self._needs_a_core and found.connected):
            return 0.0
        return min(found.median_above(ground.far_side_of_the_basin()), 0.0)

    @property
    def _needs_a_core(self) -> bool:
        b = self.problem.b
        return b.absorbing and not (b.returns or self.memory.cold_steps)

    def _new_ladder(self, sources: list[Array], work: Work, core: float = 0.0) -> list[Seat]:
        """Each source has walkers from all along the way, as its rows."""
        memory, workload = self.memory, self.limits.workload
        assert memory.landscape and memory.barrier and memory.steps
        speed = memory.landscape.at(np.array(memory.barrier.centre)).speed
        q_per_stride = float(memory.barrier.steepness / 4 * speed)
        self._take_steps(self.mover.suited_to(memory.steps, np.vstack(sources), q_per_stride))
        is_closed, depth = self.problem.b.absorbing, workload.wall_depth
        ladder = placement.place(memory.landscape, memory.barrier, is_closed, self.settings, depth)
        ladder = replace(ladder, core=core)
        nothing = Epoch(0, 0, np.zeros(ladder.count))
        tally = Tally.empty(ladder, workload.walkers, workload.block)
        memory.estimate = Estimate(ladder, tally, nothing, _SETTLING, memory.calls)
        memory.ladders, memory.calls_left = memory.ladders + 1, math.nan
        self._plan(work, is_searching=work is _PILOT)
        return placement.seated(ladder, sources, workload)

    def _plan(self, work: Work, is_searching: bool) -> None:
        """Plan an epoch of that work, or of as much of it as run.max_force_calls allows."""
        memory, estimate = self.memory, self._estimate
        price, now = prices(estimate, self.limits.workload), estimate.tally.rounds
        left = self.limits.calls_left(memory) - estimate.settling * price.rounds
        work = work.times(min(max(left, 0.0) / work.cost(price), 1.0))
        rounds = max(round(work.rounds), 1)
        shares = memory.shares_of_shots(is_searching)
        batches = np.minimum(np.ceil(work.batches * shares), rounds * self.limits.workload.seats)
        estimate.epoch = Epoch(now, now + rounds, batches)

    @property
    def _batches_per_round(self) -> float:
        shares = self.memory.shares_of_shots()
        return float(self.limits.workload.seats / shares.max())

    def _work_left(self, found: Assessment) -> Work:
        price = prices(self._estimate, self.limits.workload)
        return effort.work_left(found, self.limits.relative_error, price, self._batches_per_round)

    def weigh(self) -> Assessment:
        """Take in what the epoch has shown. Pairs count only once all that wait have landed."""
        memory, estimate = self.memory, self._estimate
        assert memory.landscape is not None
        (labels, own), tally = memory.own_labels(self.problem.dimension), estimate.tally
        memory.landscape = landscape.from_samples(
            memory.landscape, estimate.ladder, np.sum(tally.blocks, axis=0), tally.squared_steps
        )
        memory.barrier = landscape.fitted_barrier(memory.landscape, *labels[own, 1:3].T)
        found = self.assessment()
        if memory.cold_steps:
            return found
        memory.relative_error = found.relative_error
        memory.calls_left = self._work_left(found).cost(prices(estimate, self.limits.workload))
        curable = [each.code for each in found.findings if each.cured_by_time]
        memory.waiting_for = curable if found.relative_error <= self.limits.relative_error else []
        return found

    def decide(self, found: Assessment, may_learn: bool) -> Decision:
        memory, estimate = self.memory, self._estimate
        spent = memory.calls - estimate.first_call
        if memory.cold_steps:
            if memory.ladders == 1 and can_explore(memory, self.limits):
                return "move"
            return "learn" if may_learn and found.connected else "cool"
        if self._shorter_steps(found) and self.limits.allows_again(memory, spent):
            return "move"
        is_a_pilot = memory.ladders == 1 and self.limits.allows_again(memory, 2 * spent)
        is_met = found.relative_error <= self.limits.relative_error and not memory.waiting_for
        if is_met and not is_a_pilot and estimate.tally.rounds >= effort.FEWEST_ROUNDS:
            memory.calls_left = 0
            return "finish"
        if not can_explore(memory, self.limits):
            return "finish"
        may_rehearse = may_learn and found.connected and can_afford_a_rehearsal(memory, self.limits)
        if may_rehearse and warmth_to_rehearse(memory) > 1:
            return "rehearse"
        if may_learn and self.payoff.is_possible(found):
            return "learn"
        if memory.ladders < _MOST_LADDERS and self.limits.allows_again(memory, 2 * spent):
            if is_a_pilot or self._is_misplaced(found, spent):
                return "move"
        elif not found.connected and estimate.tally.rounds >= effort.FEWEST_ROUNDS:
            return "finish"
        return "finish" if self._is_hopeless(found) else "go on"

    def _is_hopeless(self, found: Assessment) -> bool:
        """Walkers that did come down once may stay away by chance, so they get time to return."""
        lasting = {each.code for each in found.findings if not each.cured_by_time}
        is_met = found.relative_error <= self.limits.relative_error
        is_stuck = found.mixing.is_stuck_for_good and is_met
        if found.tally.rounds >= _ROUNDS_TO_THAW and (is_stuck or slow_coordinates.SLOW in lasting):
            return True
        has_never_left = is_stuck and np.isinf(found.tally.renewals).any()
        return bool(has_never_left or lasting & {"not_learning", "long_shots"})

    def _is_misplaced(self, found: Assessment, spent: float) -> bool:
        """Return whether the ladder has a flaw, and enough work remains to pay for a new one."""
        memory, ladder = self.memory, self._estimate.ladder
        assert memory.barrier is not None
        has_gap = min(found.figures["swap_rate"], default=1.0) < _POOR_SWAPS or not found.connected
        is_near_the_end = ladder.knots[-3:][0] < memory.barrier.centre < ladder.knots[-1]
        is_misled = ladder.is_closed and not is_near_the_end
        is_flawed = has_gap or _is_rough(found) or is_misled or found.has_a_bad_start
        return bool(is_flawed and memory.calls_left > 2 * spent)

    def go_on(self, found: Assessment) -> None:
        self.memory.phase = "estimate"
        done, left = effort.work_done(found), self._work_left(found)
        self._plan(effort.next_epoch(done, left, self._batches_per_round), has_useless_shots(found))
