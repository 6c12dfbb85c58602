"""This stage starts pairs of true trajectories from the samples, and flies all those under way.

Each iteration flies every shot for a bounded number of steps, and each rank gets as many shots. So
ranks stay evenly loaded, and a checkpoint never waits for a long shot. The root says how many to
start, and keeps the accounts.
"""

from dataclasses import dataclass, replace

import numpy as np

from parallel_ais.estimation.pairs import Pairs
from parallel_ais.loop.phases.ensemble import Ensemble
from parallel_ais.loop.phases.shooting.director import ShotDirector
from parallel_ais.loop.phases.shooting.excess import Probes, draw_probes, probe_odds
from parallel_ais.loop.phases.shooting.orders import NewPairs
from parallel_ais.loop.phases.shooting.starts import two_way_pairs
from parallel_ais.loop.phases.shooting.under_way import PairsUnderWay
from parallel_ais.loop.phases.stages.reweight import BlockSamples, Weighed
from parallel_ais.loop.phases.state import Progress
from parallel_ais.movers.streams import Purpose, generator
from parallel_ais.parallel.balance import even_shares
from parallel_ais.parallel.world import World
from parallel_ais.training.objectives.committor import CommittorObjective


@dataclass(frozen=True)
class Shoot:
    world: World
    ensemble: Ensemble
    director: ShotDirector
    under_way: PairsUnderWay
    seed: int

    def __call__(self, samples: list[BlockSamples], weighed: Weighed) -> None:
        if self.ensemble.plan.basins is None:
            return
        world, director = self.world, self.director
        with world.timing("shots"):
            new_pairs = director.new_pairs(weighed)
            new = [
                self._start(block, new_pairs) for block in samples if new_pairs.counts[block.number]
            ]
            probes = self._probe(samples, new_pairs) if new_pairs.probes else None
            if new_pairs.is_first:
                director.calibrate(world.gather([pairs.starts[:, 0] for pairs in new]), weighed)
            if (orders := director.launch(new_pairs)) is None:
                return
            if orders.test and probes:
                new.append(probes.pairs(orders.test, world.rank, new_pairs))
            self.under_way.take_on(new, orders.starts_afresh)
            director.land(world.gather(self.under_way.fly(orders, director.columns)))

    def _generator(self, purpose: Purpose, block: BlockSamples) -> np.random.Generator:
        return generator(self.seed, purpose, block.number, self.ensemble.round)

    def _window(self, block: BlockSamples) -> int:
        return block.number // self.ensemble.replicas.layout.blocks_per_window

    def _start(self, block: BlockSamples, new_pairs: NewPairs) -> Pairs:
        rng, cores = self._generator(Purpose.SHOOTING_POINTS, block), self.director.columns.cores
        return two_way_pairs(block, self._window(block), new_pairs, cores, rng)

    def _probe(self, samples: list[BlockSamples], new_pairs: NewPairs) -> Probes:
        """The residual at some samples shows how far a tight bound is too high."""
        world, director, odds = self.world, self.director, list(map(probe_odds, samples))
        rates = director.probe_rates(world.gather([each.sum() for each in odds]), new_pairs.probes)
        parts, bounds = [], []
        for block, its in zip(samples, odds, strict=True):
            rng = self._generator(Purpose.PROBES, block)
            drawn, bound = draw_probes(block, self._window(block), rates[block.number] * its, rng)
            parts += drawn
            bounds.append(bound)
        shares = even_shares(world, len(parts))
        came = world.all_to_all({r: [parts[i] for i in which] for r, which in shares.items()})
        objective = self.ensemble.objective
        assert isinstance(objective, CommittorObjective)
        mine = [part for some in came for part in some]
        probes = Probes.of(objective, mine, director.window_weights, new_pairs.chunk)
        director.note_probes(world.gather([(probes.noise, np.array(bounds))]))
        return probes

    def take_over(self, progress: Progress) -> None:
        """The pairs that a checkpoint has under way go to the ranks."""
        state = progress.shooting
        if self.world.broadcast(bool(state and state.under_way)):
            self.under_way.take_on(
                [state.under_way] if state and state.under_way else [], afresh=True
            )
        if state:
            state.under_way = None

    def with_pairs(self, progress: Progress) -> Progress:
        """Return the progress with the pairs under way in it, as the root's checkpoint needs it."""
        pairs, state = self.under_way.collect(), progress.shooting
        if not (state and state.ledger.under_way):
            return progress
        return replace(progress, shooting=replace(state, under_way=pairs))
