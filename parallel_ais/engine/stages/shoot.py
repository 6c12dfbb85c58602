"""Shoot: start pairs of true trajectories from the samples, and fly all that are under way.

Each iteration flies every shot for a bounded number of steps, and each rank gets as many shots. So
ranks stay evenly loaded, and a checkpoint never waits for a long shot.
"""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.engine.ensemble import Ensemble
from parallel_ais.engine.shooting.director import Batch, ShotDirector
from parallel_ais.engine.shooting.excess import draw_probes, probe_odds, residual_at
from parallel_ais.engine.stages.reweight import BlockSamples, Weighed
from parallel_ais.parallel.roles import gathered
from parallel_ais.parallel.tasks import share_out
from parallel_ais.parallel.world import World
from parallel_ais.sampling.external.flight import fly_with_engine
from parallel_ais.sampling.shots.flight import fly
from parallel_ais.sampling.shots.integrator import Integrator
from parallel_ais.sampling.streams import Purpose, generator, systematic_draw
from parallel_ais.training.objectives.committor import CommittorObjective


@dataclass(frozen=True)
class Shoot:
    world: World
    ensemble: Ensemble
    director: ShotDirector
    seed: int

    def __call__(self, samples: list[BlockSamples], weighed: Weighed) -> None:
        if self.ensemble.plan.basins is None:
            return
        with self.world.timing("shots"):
            counts, probes = self.director.volley(weighed)
            points = self._shooting_points(samples, counts)
            residuals = self._residuals(samples, probes) if probes else []
            batches = self.director.launch(points, residuals, weighed)
            self.director.land(share_out(self.world, batches, self._fly, lambda b: len(b.keys)))

    @gathered
    def _shooting_points(
        self, samples: list[BlockSamples], counts: Array
    ) -> list[tuple[Array, Array]]:
        """Per block: points drawn by w, above any engine's states, and their groups of walkers."""
        points = []
        for block in samples:
            drawn = np.zeros(0, dtype=int)
            if count := counts[block.number]:
                place = block.number, self.ensemble.round
                rng = generator(self.seed, Purpose.SHOOTING_POINTS, *place)
                # Shuffled, or evenly spaced marks could keep meeting the same walkers.
                order = rng.permutation(len(block.factors))
                drawn = order[systematic_draw(block.shooting_odds[order], count, rng)]
            lanes = drawn % len(block.group_of_lane)
            starts = np.vstack([block.at.x[:, drawn], block.whole[:, lanes]])
            points.append((starts, block.group_of_lane[lanes]))
        return points

    def _residuals(self, samples: list[BlockSamples], wanted: int) -> list[Array]:
        """On the root, at about so many probes. They show how far a tight bound is too high."""
        odds = list(map(probe_odds, samples))
        rates = self.director.probe_rates(self.world.gather([o.sum() for o in odds]), wanted)
        drawn = []
        for block, its in zip(samples, odds, strict=True):
            rng = generator(self.seed, Purpose.PROBES, block.number, self.ensemble.round)
            drawn.append(draw_probes(block, rates[block.number] * its, rng))
        parts = self.director.probes(self.world.gather(drawn))
        return share_out(self.world, parts, self._residual, lambda x: x.shape[1])

    @property
    def _objective(self) -> CommittorObjective:
        assert isinstance(self.ensemble.objective, CommittorObjective)
        return self.ensemble.objective

    @np.errstate(all="ignore")
    def _residual(self, x: Array) -> Array:
        return residual_at(self._objective, x)

    def _fly(self, batch: Batch) -> Array:
        problem = self.ensemble.problem
        flown = self._objective.committor, batch.course, batch.shots, batch.keys, batch.steps
        if problem.external:
            fly_with_engine(problem, *flown)
        else:
            fly(Integrator(problem, batch.course.time_step), *flown)
        return batch.shots
