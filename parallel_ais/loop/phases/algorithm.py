"""In this algorithm a turn is one iteration, and parallel/ settles which rank does what.

The aim is the committor q, the chance of reaching state B before A, and the rates between the two.
q is built from z, the output of a network, and the loss is the log of the mean of |grad q|^2.

Walkers sample umbrella windows that lie along z. The windows' overlaps say what each sample weighs
in equilibrium, and the weighted samples train the network, so the windows follow it to the
transition. All that may change between iterations (network, windows, step sizes, phase) is in a
`Plan`, which the root writes and every rank adopts. Each rank moves and measures its own walkers,
and takes a share of the gradient and of the shots. The root does the rest.

A run passes through four phases. `adapt` ends the first and third, `step` the second, and
`estimate` the last:

    warm-up        windows and step sizes adapt to the first network
    training       as before, and the network takes one step an iteration
    equilibration  they adapt to the final network, and then stand still
    estimate       nothing changes, and the samples and shots add up to rates with error bars

If the first shots show that q is poor, the run goes back to training once, and learns from them.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

from parallel_ais.estimation.transition_paths import TransitionPath
from parallel_ais.loop.force_calls import PATHS, SHOTS
from parallel_ais.loop.interrupts import Orders
from parallel_ais.loop.phases.analysis import Analysis
from parallel_ais.loop.phases.ensemble import Ensemble
from parallel_ais.loop.phases.stages.adapt import Adapt
from parallel_ais.loop.phases.stages.estimate import Estimate
from parallel_ais.loop.phases.stages.replay import Replay
from parallel_ais.loop.phases.stages.reweight import BlockSamples, BlockSums, Reweight, pooled
from parallel_ais.loop.phases.stages.sample import Sample, Swap
from parallel_ais.loop.phases.stages.shoot import Shoot
from parallel_ais.loop.phases.stages.step import Step
from parallel_ais.loop.phases.state import Checkpoint, Plan, Progress
from parallel_ais.loop.supervisor import Supervisor
from parallel_ais.parallel.roles import from_root
from parallel_ais.parallel.world import World


class Outcome(NamedTuple):
    analysis: Analysis
    paths: list[TransitionPath]


@dataclass
class InPhases:
    """This is the `Algorithm` of loop/loop.py that works in phases."""

    world: World
    start: Checkpoint
    """Its progress moves on with the run, and its walkers have been handed to the ensemble."""
    ensemble: Ensemble
    sample: Sample
    swap: Swap
    reweight: Reweight
    adapt: Adapt
    step: Step
    shoot: Shoot
    estimate: Estimate
    replay: Replay
    supervisor: Supervisor

    @property
    def progress(self) -> Progress:
        return self.start.progress

    def begin(self) -> bool:
        return self.ensemble.round == 0

    @from_root
    def _newest_plan(self) -> Plan:
        return self.progress.plan

    def goes_on(self) -> bool:
        # With training.concurrent, walkers keep the old plan while the root takes its step.
        self._lagging = self.ensemble.plan.lag_next
        if not self._lagging:
            self.ensemble.adopt(self._newest_plan())
        return self.ensemble.plan.phase != "finished"

    def take_a_turn(self) -> Orders:
        with self.supervisor.force_calls.charged_to(self.ensemble.plan.phase):
            return self.iterate(self._lagging)

    def explore(self) -> list[BlockSamples]:
        visits = self.sample.begin()  # room for the positions that the walkers pass
        for round_ in range(self.ensemble.plan.rounds):
            self.sample(visits, round_)  # each walker moves within its window
            self.swap()  # neighbouring windows exchange walkers
        return self.reweight.measure(visits)  # the loss's integrands, and the windows' overlaps

    def iterate(self, lagging: bool) -> Orders:
        plan = self.ensemble.plan
        earlier: list[BlockSums] = []
        for _ in range(plan.chunks - 1):  # a long estimate troubles the root less and less often
            earlier = [block.sums for block in pooled(earlier, self.explore())]
        samples = pooled(earlier, self.explore())
        # A lagging plan is fetched as late as can be: here, before the next wait for the root.
        overdue_plan = self._newest_plan() if lagging else None
        weighed = self.reweight(samples)  # the windows' weights, and so all equilibrium means
        orders = self.supervisor.orders(self.estimate.count_calls)  # to save, or to stop

        # Windows move before the network does, since their new widths limit its step.
        self.adapt(weighed)  # in every phase but the estimate
        if plan.phase == "training":
            self.step(samples, weighed)  # down the gradient of the loss
        elif plan.phase == "estimate":
            self.estimate.add(weighed)
            with self.supervisor.force_calls.charged_to(SHOTS):
                self.shoot(samples, weighed)  # true trajectories count transitions, whatever q is
            self.estimate.judge()  # finish once the error bars are small enough

        self.estimate.keep_its_share()  # of run.max_force_calls
        if self.world.is_root:
            self.progress.end_iteration()
        if overdue_plan:
            self.ensemble.adopt(overdue_plan)
        return orders

    def whole_state(self) -> Checkpoint:
        self.supervisor.force_calls.settle()
        ensemble, progress = self.ensemble, self.shoot.with_pairs(self.progress)
        return replace(
            self.start,
            progress=progress,
            adopted=ensemble.plan,
            walkers=ensemble.replicas.collect(),
            round=ensemble.round,
        )

    def conclude(self) -> Outcome | None:
        self.progress.force_calls.pop(PATHS, None)  # a resume of a finished run flies them again
        with self.supervisor.force_calls.charged_to(PATHS):
            paths = self.replay()
        return Outcome(self.estimate.analyse(), paths) if self.world.is_root else None
