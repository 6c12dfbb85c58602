"""In this stage all ranks share the gradient and the metric, and the root moves the network."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation.tally import TERMS
from parallel_ais.loop.phases.ensemble import Ensemble
from parallel_ais.loop.phases.stages.reweight import BlockSamples, Weighed
from parallel_ais.loop.phases.state import Progress
from parallel_ais.loop.phases.trainer import Shown, Trainer
from parallel_ais.movers.streams import Purpose, generator, systematic_draw
from parallel_ais.parallel.roles import from_root, gathered, on_root
from parallel_ais.parallel.world import World
from parallel_ais.sampling.walkers import WALL_HITS
from parallel_ais.training.metric import MetricUpdate, update_metric
from parallel_ais.training.objectives.base import IMPORTANCE, Measurement

_ROULETTE = 0.25
"""Blocks with under this share of a typical block's importance are used only now and then."""
_WALKERS_SHOWN = 2
"""Each block shows the root this many walkers, by which it judges how far a step moves z."""
_PASSERS_SHOWN = 4
"""Each block shows the root at most this many of its samples that pass a thin layer."""

Points = tuple[Array, Array, Array]
"""A block sends collocation points (d, n), walkers (d, n), and passers with factors (d + 1, n)."""


@dataclass(frozen=True)
class Request:
    """The root asks this of the blocks. The weights and the counts have shape (blocks,)."""

    sample_weights: Array
    collocation_counts: Array
    means: Array
    updates_metric: bool


@dataclass
class Step:
    world: World
    ensemble: Ensemble
    progress: Progress
    trainer: Trainer
    seed: int

    def __call__(self, samples: list[BlockSamples], weighed: Weighed) -> None:
        """Take one step of training. This empties the list of samples."""
        request = self._request(weighed)
        with self.world.timing("gradient"):
            gradient = self._gradient(samples, request)
            shown = self._pool(self._points(samples, request), weighed)
        samples.clear()  # the metric needs their memory
        if request.updates_metric:
            with self.world.timing("metric"):
                update = self._metric_update(shown, weighed)
                update_metric(self.world, self.ensemble.objective, update, self.progress.optimiser)
        self._move_network(gradient, shown, weighed)

    @from_root
    def _request(self, weighed: Weighed) -> Request:
        trainer, blocks = self.trainer, len(weighed.by_block)
        self._rng = rng = generator(self.seed, Purpose.ROOT, self.progress.iteration)
        weights = weighed.block_weights
        shares = weighed.by_block[:, 0, TERMS + IMPORTANCE] * weights
        shares /= shares.sum() or 1.0
        drawn = systematic_draw(shares, trainer.collocation_count, rng)
        if self.ensemble.objective.importance_bounds_gradient:
            chance = np.minimum(shares / ((_ROULETTE * shares @ shares) or 1.0), 1.0)
            # One draw for all of them gives every rank a steady load.
            used = np.diff(np.floor(np.cumsum([rng.random(), *chance]))) > 0
            weights = np.divide(weights, chance, out=np.zeros_like(weights), where=used)
        counts = np.bincount(drawn, minlength=blocks)
        return Request(weights, counts, weighed.means, trainer.updates_metric)

    def _gradient(self, samples: list[BlockSamples], request: Request) -> Array:
        objective, plan = self.ensemble.objective, self.ensemble.plan
        parts = [
            objective.gradient(at, weights, request.means, plan.residual)
            for at, weights in self._fair_share(samples, request.sample_weights)
        ]
        return self.ensemble.replicas.sum_over_blocks(parts, len(plan.weights))

    def _fair_share(
        self, samples: list[BlockSamples], weights: Array
    ) -> Iterator[tuple[Measurement, Array]]:
        """Yield the weighted blocks whose gradient this rank takes, wherever they were sampled."""
        ensemble, walkers = self.ensemble, self.ensemble.replicas.walkers
        used = {block.number: block for block in samples if weights[block.number] > 0}
        held = {n: np.vstack([block.at.x, block.factors * weights[n]]) for n, block in used.items()}
        count = ensemble.plan.rounds * walkers.size
        shape = walkers.dimension + 1, min(count, self.trainer.asked.samples or count)
        for theirs in ensemble.replicas.even_out(np.flatnonzero(weights > 0), held, shape):
            yield ensemble.objective.measure(theirs[:-1]), theirs[-1]
        for number, mine in held.items():
            yield used[number].at, mine[-1]

    @gathered
    def _points(self, samples: list[BlockSamples], request: Request) -> list[Points]:
        points = []
        for block in samples:
            chosen = np.zeros(0, dtype=int)
            if count := request.collocation_counts[block.number]:
                rng = generator(self.seed, Purpose.COLLOCATION, block.number, self.ensemble.round)
                chosen = systematic_draw(block.at.terms[IMPORTANCE] * block.factors, count, rng)
            x = block.at.x
            points.append((x[:, chosen], x[:, -_WALKERS_SHOWN:], self._passers(block)))
        return points

    def _passers(self, block: BlockSamples) -> Array:
        every = self.ensemble.objective.passing_thin_layers(block.at)
        some = every[:: -(-len(every) // _PASSERS_SHOWN) or 1]
        return np.vstack([block.at.x[:, some], block.factors[some] * len(every) / (len(some) or 1)])

    @on_root
    @np.errstate(all="ignore")
    def _pool(self, points: list[Points], weighed: Weighed) -> Shown:
        collocation, walkers, passers = map(np.hstack, zip(*points, strict=True))
        counts = [theirs.shape[1] for *_, theirs in points]
        weights = passers[-1] * np.repeat(weighed.block_weights, counts)
        layers = self.ensemble.objective.thin_layers(passers[:-1], weights, weighed.means)
        return Shown(collocation, walkers, layers)

    @from_root
    def _metric_update(self, shown: Shown, weighed: Weighed) -> MetricUpdate:
        return self.trainer.metric_update(shown, weighed.means, self._rng)

    @on_root
    @np.errstate(all="ignore")
    def _move_network(self, gradient: Array, shown: Shown, weighed: Weighed) -> None:
        if weighed.counters[:, WALL_HITS].any():
            self.trainer.note_walls()
        # The root samples too, and may have to go on with the old network like all the others.
        with self.ensemble.objective.model.with_weights(self.progress.plan.weights):
            self.trainer.step(gradient, shown, weighed, self._rng)
