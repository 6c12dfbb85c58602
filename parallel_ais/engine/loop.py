"""The loop that every rank runs: explore, weigh, learn, adapt, and save when told to."""

from parallel_ais.config.settings import Settings
from parallel_ais.engine.director import Director
from parallel_ais.engine.ensemble import Ensemble
from parallel_ais.engine.interrupts import Interrupts, Orders
from parallel_ais.engine.state import Checkpoint, Plan
from parallel_ais.outputs.recorder import Recorder
from parallel_ais.parallel.world import World
from parallel_ais.problems.problem import Problem
from parallel_ais.training import metric


class Driver:
    """`start` and `recorder` exist on the root only, and so does the director."""

    def __init__(
        self, world: World, problem: Problem, settings: Settings, interrupts: Interrupts,
        start: Checkpoint | None, recorder: Recorder | None,
    ) -> None:  # fmt: skip
        self.world, self.settings, self.interrupts = world, settings, interrupts
        self.recorder = recorder
        blueprint, adopted, round_ = world.broadcast(
            (start.blueprint, start.adopted, start.round) if start else None
        )
        walkers = start.walkers if start else None
        self.ensemble = Ensemble(world, problem, settings, blueprint, adopted, walkers, round_)
        self.director = Director(self.ensemble, start.progress) if start else None

    def run(self) -> str | None:
        """Returns why the run stopped early, or None once it has finished."""
        if self.recorder and self.director:
            self.recorder.begin(self.director)
        if self.ensemble.round == 0:
            self._save()
        while True:
            lagging = self.ensemble.plan.lag_next
            if not lagging:
                self.ensemble.adopt(self._newest_plan())
            if self.ensemble.plan.phase == "finished":
                self._save()
                if self.recorder and self.director:
                    self.recorder.finish(self.director)
                return None
            orders = self._iterate(lagging)
            if orders.checkpoint:
                self._save()
            if orders.stop:
                return orders.stop

    def _newest_plan(self) -> Plan:
        return self.world.broadcast(self.director.progress.plan if self.director else None)

    def _iterate(self, lagging: bool) -> Orders:
        world, ensemble, director = self.world, self.ensemble, self.director
        visited = ensemble.explore()
        with world.timing("measuring"):
            reports = list(ensemble.report(visited))
        # When lagging, the root took its last step while the others explored.
        newest = self._newest_plan() if lagging else None
        gathered = world.gather([(reports, self.interrupts.received)])
        answer = None
        if director:
            with world.timing("root"):
                request = director.receive([report for part, _ in gathered for report in part])
            signals = [name for _, name in gathered if name]
            answer = request, self.interrupts.orders(signals, self.settings.run)
        request, orders = world.broadcast(answer)
        with world.timing("gradient"):
            gradient = ensemble.gradient(request) if request else None
        if request and request.renews_metric:
            with world.timing("metric"):
                renewal = world.broadcast(
                    director.renewal(gradient) if director and gradient else None
                )
                memory = director.progress.optimiser if director else None
                metric.renew(world, ensemble.objective, renewal, memory)
        if director and self.recorder:
            with world.timing("root"):
                director.decide(gradient)
            self.recorder.iteration(director)
        if newest is not None:
            ensemble.adopt(newest)
        return orders

    def _save(self) -> None:
        with self.world.timing("checkpoint"):
            ensemble, walkers = self.ensemble, self.ensemble.collect()
            if self.director and self.recorder and walkers is not None:
                progress = self.director.progress
                state = Checkpoint(
                    ensemble.blueprint, progress, ensemble.plan, walkers, ensemble.round
                )
                self.recorder.folder.write_checkpoint(state)
