"""The algorithm. Every rank runs this loop; which rank does what is settled in parallel/.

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

from dataclasses import dataclass

from parallel_ais.engine.ensemble import Ensemble
from parallel_ais.engine.force_calls import SHOTS
from parallel_ais.engine.interrupts import Orders
from parallel_ais.engine.stages.adapt import Adapt
from parallel_ais.engine.stages.estimate import Estimate
from parallel_ais.engine.stages.replay import Replay
from parallel_ais.engine.stages.reweight import BlockSamples, BlockSums, Reweight, pooled
from parallel_ais.engine.stages.sample import Sample, Swap
from parallel_ais.engine.stages.shoot import Shoot
from parallel_ais.engine.stages.step import Step
from parallel_ais.engine.supervisor import Supervisor


@dataclass(frozen=True)
class Engine:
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

    def run(self) -> str | None:
        """Returns why the run stopped early, or None once it has finished."""
        self.supervisor.begin()
        while True:
            # With training.concurrent, walkers keep the old plan while the root takes its step.
            lagging = self.ensemble.plan.lag_next
            if not lagging:
                self.ensemble.adopt(self.supervisor.newest_plan())
            if self.ensemble.plan.phase == "finished":
                self.supervisor.finish(self.replay)  # with the transition paths
                return None
            with self.supervisor.force_calls.charged_to(self.ensemble.plan.phase):
                orders = self.iterate(lagging)
            if orders.checkpoint:
                self.supervisor.save()
            if orders.stop:
                return orders.stop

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
        overdue_plan = self.supervisor.newest_plan() if lagging else None
        weighed = self.reweight(samples)  # the windows' weights, and so all equilibrium means
        orders = self.supervisor.orders()  # whether a signal or a clock asks to save or to stop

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
        self.supervisor.end_iteration()
        if overdue_plan:
            self.ensemble.adopt(overdue_plan)
        return orders
