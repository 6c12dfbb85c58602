"""In this algorithm every rank takes part in each turn, and the root says what the turn is.

    climb      out of A to B, and seat walkers in each window
    then, in epochs of growing length:
      explore  walkers move in their windows, neighbours swap, and frames are kept
      shoot    pairs fly from frames near the barrier, and their ends are kept
      weigh    the root solves for the windows' weights: a rate, an error bar, a verdict
      stop     if the goal is met and the checks pass, or a limit is reached
      learn    if it pays: train on the kept frames, and climb again along the network

Where it can, it first runs a few epochs hot, as a rehearsal that shows the exits.

The windows lie on the states' own function until a network has shown that it knows better. The
rates are right for any coordinate, which decides only what they cost. Epochs on one ladder add up
to one estimate, and a new ladder begins a new one.
"""

import functools
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from parallel_ais.estimation.assessment import Assessment
from parallel_ais.loop.epochs import records
from parallel_ais.loop.epochs.learning import Learning
from parallel_ais.loop.epochs.orders import Order, next_order
from parallel_ais.loop.epochs.rehearsal import warmth_to_rehearse
from parallel_ais.loop.epochs.stages import Plan, Stages
from parallel_ais.loop.epochs.state import Memory
from parallel_ais.loop.epochs.teacher import Teacher
from parallel_ais.loop.epochs.tuning import Decision, Tuning
from parallel_ais.loop.force_calls import SHOTS
from parallel_ais.loop.interrupts import Orders
from parallel_ais.loop.objective_builder import ObjectiveBuilder
from parallel_ais.loop.supervisor import Supervisor
from parallel_ais.parallel.world import World
from parallel_ais.training.objectives.committor import CommittorObjective


class Outcome(NamedTuple):
    objective: CommittorObjective
    found: Assessment | None
    """This is None if the run has ended before its first sample that counts."""


@dataclass
class InEpochs:
    """This is the `Algorithm` of loop/loop.py that works in epochs."""

    world: World
    builder: ObjectiveBuilder
    memory: Memory
    """On ranks other than the root, only the network's form in it means anything."""
    stages: Stages
    tuning: Tuning
    teacher: Teacher
    supervisor: Supervisor
    stops_for_a_trap: Callable[[], bool]
    """The root calls this once, on finding a basin that traps shots, to ask whether to stop."""

    def begin(self) -> bool:
        seats, self.memory.seats = self.memory.seats, []
        self.stages.seats.deal(seats)
        self._adopt_the_plan()
        self._knows_a_trap = self.memory.trap_is_known
        return self.world.broadcast(self.memory.turn == 0)

    def goes_on(self) -> bool:
        root, limits = self.world.is_root, self.tuning.limits
        self._order: Order = self.world.broadcast(next_order(self.memory, limits) if root else None)
        return self._order.task != "finish"

    def take_a_turn(self) -> Orders:
        memory, order, began = self.memory, self._order, time.monotonic()
        accounts = self.supervisor.force_calls
        account = SHOTS if order.task == "shoot" else self.world.broadcast(memory.phase)
        with accounts.charged_to(account):
            getattr(self, f"_{order.task}")(order)
        accounts.settle()
        memory.turn += 1
        if memory.phase == "estimate" and memory.estimate_steps:
            memory.estimate_seconds += time.monotonic() - began
        return self.supervisor.orders(self._reason_to_stop)

    def _reason_to_stop(self, _: int) -> str | None:
        is_news = self.memory.trap_is_known > self._knows_a_trap
        self._knows_a_trap = self.memory.trap_is_known
        return "a basin that traps shots" if is_news and self.stops_for_a_trap() else None

    def whole_state(self) -> Memory:
        return replace(self.memory, seats=self.stages.seats.collect())

    def conclude(self) -> Outcome:
        self.memory.phase = "finished"
        self.objective.model.set_weights(self.world.broadcast(self.memory.weights))
        estimate, root = self.memory.estimate, self.world.is_root
        has_samples = root and estimate and estimate.tally.rounds
        return Outcome(self.objective, self.tuning.assessment() if has_samples else None)

    @functools.cached_property
    def objective(self) -> CommittorObjective:
        """The objective is compiled when first needed, which for most runs is at their end."""
        objective = self.builder(self.memory.blueprint, self.memory.hidden)
        assert isinstance(objective, CommittorObjective)
        return objective

    def _adopt_the_plan(self) -> None:
        memory = self.memory
        ladder = memory.estimate.ladder if memory.estimate else None
        self._plan: Plan = self.world.broadcast(
            Plan(ladder, memory.barrier, memory.guide, memory.steps)
        )
        if self._plan.steps:
            self.stages.mover.use(self._plan.steps)
        self.stages.coordinate.core = self._plan.ladder.core if self._plan.ladder else 0.0
        if guide := self._plan.guide:
            self.objective.model.set_weights(guide.weights)
            self.stages.coordinate.follow(self.objective.model.field, guide.scale)

    def _climb(self, order: Order) -> None:
        root, memory = self.world.is_root, self.memory
        going = [replace(memory.climbs[n], visits={}) for n in order.chosen] if root else None
        climbs = self.stages.climb(order.turn, going, order.amount)
        self.world.on_root(lambda: records.enter_climbs(memory, order, climbs, self.stages.mover))
        self._adopt_the_plan()

    def _seat(self, _: Order) -> None:
        root = self.world.is_root
        self.stages.seats.deal(self.world.together(self.tuning.first_ladder if root else list))
        self._adopt_the_plan()
        if root:
            records.enter_epoch(self.memory, None)

    def _explore(self, order: Order) -> None:
        stretches = self.stages.explore(order, self._plan)
        if self.world.is_root:
            records.enter_round(self.memory, order, stretches, self.stages.problem.dimension)

    def _shoot(self, order: Order) -> None:
        estimate, stages = self.memory.estimate, self.stages
        flying = [estimate.waiting[n] for n in order.chosen] if estimate else None
        longest = self.tuning.limits.longest_shot
        batches = stages.shoot(order.turn, self._plan, flying, order.amount, longest)
        if self.world.is_root:
            per_look = stages.mover.workload.steps_per_look
            records.enter_shots(self.memory, order, batches, stages.problem, per_look)

    def _weigh(self, _: Order) -> None:
        world, tuning, teacher = self.world, self.tuning, self.teacher
        found = tuning.weigh() if world.is_root else None
        if found:
            teacher.follow_the_barrier()
            records.enter_epoch(self.memory, found)
        decision = world.broadcast(found and tuning.decide(found, teacher.has_something_to_offer))
        if decision == "learn" and not self._learn(found, must_pay=True):
            decision = world.broadcast(found and tuning.decide(found, False))
        if decision in ("learn", "move", "rehearse", "cool"):
            self._leave_the_ladder(found, decision)
        elif decision == "finish":
            if world.broadcast(found and found.connected and teacher.may_teach):
                self._learn(found, must_pay=False)
            self.memory.phase = "finished"
        elif found:
            tuning.go_on(found)
        self._adopt_the_plan()

    def _leave_the_ladder(self, found: Assessment | None, decision: Decision) -> None:
        """Give up the ladder for a new one or for new climbs, and keep its frames and walkers."""
        seats, teacher = self.stages.seats.collect(), self.teacher
        if found and not self.memory.cold_steps:
            teacher.keep_frames(seats, found)
        if decision == "move":
            self.stages.seats.deal(self.tuning.next_ladder(seats, found) if found else [])
            return
        if found and decision == "learn":
            teacher.hand_over()
        elif found:
            self.memory.climb_anew(warmth_to_rehearse(self.memory))
        self._adopt_the_plan()
        if found:
            teacher.keep_walkers(seats, found, self.stages.coordinate)
        self.stages.seats.deal([])

    def _learn(self, found: Assessment | None, must_pay: bool) -> bool:
        """Give a lesson, and return whether its network is kept. One that `must_pay` is to lead the
        windows, so it is kept only if it beats their present coordinate."""
        learning = Learning(self.world, self.objective, self.stages.coordinate, self.stages.seats)
        lesson = data = None
        if found:
            lesson, data = self.teacher.lesson(found, self.stages.coordinate, not must_pay)
        learnt, is_kept = learning(self.world.broadcast(lesson), data), False
        if learnt and found and (not must_pay or self.tuning.payoff.is_shown(learnt, found)):
            is_kept = True
            self.teacher.keep(learnt.weights, learnt.steps)
        return self.world.broadcast(is_kept)
