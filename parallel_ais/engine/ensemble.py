"""One rank's walkers and network: the work that is done block by block."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.config import policy
from parallel_ais.config.settings import Settings
from parallel_ais.engine.objective_builder import build_objective
from parallel_ais.engine.state import Blueprint, Plan
from parallel_ais.estimation.tally import Tally, moments_as_sampled
from parallel_ais.parallel.balance import pass_on
from parallel_ais.parallel.exchange import Exchange
from parallel_ais.parallel.layout import Layout
from parallel_ais.parallel.world import World
from parallel_ais.problems.problem import Problem
from parallel_ais.sampling.streams import Purpose, generator, systematic_draw
from parallel_ais.sampling.walkers import ENERGY, SAMPLES, Target, Walkers
from parallel_ais.training.objectives.base import IMPORTANCE, Measurement, Z

_MOST_GROUPS = 32
_RANKS_THAT_SPARE_THE_ROOT = 3


@dataclass(frozen=True)
class BlockReport:
    tally: Array
    counters: Array
    snapshot: Array | None


@dataclass(frozen=True)
class GradientRequest:
    """What the root knows after solving for the weights. The arrays have one entry per block."""

    sample_weights: Array
    probes: Array
    means: Array
    renews_metric: bool


@dataclass(frozen=True)
class Gradient:
    total: Array
    probes: Array
    """Points (d, n) drawn by their importance."""
    walkers: Array
    """Two of each block."""


class Ensemble:
    def __init__(
        self, world: World, problem: Problem, settings: Settings, blueprint: Blueprint,
        plan: Plan, state: Array | None, round_: int,
    ) -> None:  # fmt: skip
        """`state` holds all blocks, on the root."""
        self.world, self.problem, self.settings = world, problem, settings
        self.blueprint, self.plan, self.round = blueprint, plan, round_
        self.objective = world.together(
            lambda: build_objective(problem, settings, blueprint, plan.hidden, plan.weights)
        )
        self._distribute(state)
        self._aim()
        if round_ == 0:
            self.walkers.evaluate_potential(self.target)
            self.walkers.evaluate_coordinate(self.target)

    def _distribute(self, state: Array | None) -> None:
        world, per_window = self.world, self.blueprint.walkers // self.blueprint.block_size
        spare = self.settings.training.concurrent and world.size >= _RANKS_THAT_SPARE_THE_ROOT
        self.layout = layout = Layout(self.plan.windows.count, per_window, world.size, spare)
        self.blocks = layout.owned_by(world.rank)
        parts = None if state is None else [state[layout.owned_by(r)] for r in range(world.size)]
        mine = world.scatter(parts)
        window, block = np.divmod(self.blocks, per_window)
        seed, d = self.settings.run.seed, self.problem.dimension
        self.walkers = Walkers(seed, window, block, mine[:, :d])
        self.walkers.state[:] = mine
        self.exchange = Exchange(world, layout, self.walkers)
        self._measured: list[tuple[Measurement, Array]] = []

    def _aim(self) -> None:
        problem, windows = self.problem, self.plan.windows.table()
        self.objective.problem = replace(problem, beta=problem.beta / self.plan.loss_heat)
        self.objective.plateau_weight = self.plan.plateau_weight
        self.target = Target(
            problem.potential.field,
            problem.beta / self.blueprint.heat,
            problem.space,
            self.objective.coordinate,
            windows,
        )

    def collect(self) -> Array | None:
        """All blocks, on the root."""
        blocks = self.world.gather(list(self.walkers.state))
        return np.array(blocks) if self.world.is_root else None

    def adopt(self, plan: Plan) -> None:
        old, self.plan = self.plan, plan
        if plan.hidden != old.hidden:
            self.objective = build_objective(
                self.problem, self.settings, self.blueprint, plan.hidden
            )
        if plan.windows.count != old.windows.count:
            # Each new window takes over the walkers of the nearest old one.
            state = self.collect()
            if state is not None:
                by_window = state.reshape(old.windows.count, -1, *state.shape[1:])
                state = np.concatenate(by_window[old.windows.nearest(plan.windows.centres)])
            self._distribute(state)
        self._aim()
        self.objective.model.set_weights(plan.weights)
        self.objective.means = plan.means
        if not np.array_equal(plan.weights, old.weights):
            with self.world.timing("sampling"):
                self.walkers.evaluate_coordinate(self.target)

    def explore(self) -> Array:
        """Move and swap. Returns x and V after each move: (blocks, d + 1, rounds, size)."""
        plan, walkers, timing = self.plan, self.walkers, self.world.timing
        move = policy.build_move(self.blueprint.move, plan.leapfrog)
        visited = np.empty((len(self.blocks), walkers.dimension + 1, plan.rounds, walkers.size))
        walkers.counters[:] = 0
        walkers.counters[:, SAMPLES] = plan.rounds * walkers.size
        for index in range(plan.rounds):
            with timing("sampling"):
                move(walkers, self.target, plan.step_sizes, self.round)
                visited[:, :-1, index] = walkers.positions
                visited[:, -1, index] = walkers.state[:, ENERGY]
            with timing("swaps"):
                self.exchange(self.target.windows, self.round)
            self.round += 1
        return visited

    def report(self, visited: Array) -> Iterator[BlockReport]:
        plan, walkers, size = self.plan, self.walkers, self.walkers.size
        # Windows are placed by what the walkers feel, and only the estimate gives the profile.
        tally = Tally(plan.windows, histogram_as_sampled=plan.phase != "estimate")
        groups = math.gcd(_MOST_GROUPS, self.blueprint.walkers) if plan.phase == "estimate" else 1
        self._measured = []
        for index, (path, energy) in enumerate(zip(visited[:, :-1], visited[:, -1], strict=True)):
            at = self.objective.measure(path.reshape(walkers.dimension, -1))
            group_of_lane = (walkers.block[index] * size + np.arange(size)) % groups
            window, cooling = walkers.window[index], self._cooling(energy.ravel())
            terms, z = at.terms, at.terms[Z]
            if cooling is not None and plan.phase == "estimate":
                terms = np.vstack([terms, moments_as_sampled(z, cooling)])
            rows, factors = tally(window, z, terms, group_of_lane, groups, cooling)
            if plan.phase == "training":
                self._measured.append((at, factors))
            last = np.vstack([path[:, -1], z[-size:], factors[-size:]])
            yield BlockReport(rows, walkers.counters[index], last if plan.snapshot else None)

    def _cooling(self, energy: Array) -> Array | None:
        """What turns the walkers' Boltzmann factor into the problem's."""
        excess = self.objective.problem.beta - self.target.beta
        return np.exp(excess * (self.blueprint.lowest_energy - energy)) if excess else None

    def _fair_share(self, sample_weights: Array) -> Iterator[tuple[Measurement, Array]]:
        """The weighted blocks whose gradient this rank takes, wherever they were sampled."""
        used = np.flatnonzero(sample_weights > 0)
        measured = dict(zip(self.blocks.tolist(), self._measured, strict=True))
        held = {
            block: np.vstack([at.x, factors * sample_weights[block]])
            for block, (at, factors) in measured.items()
            if sample_weights[block] > 0
        }
        shape = self.problem.dimension + 1, self.plan.rounds * self.walkers.size
        for theirs in pass_on(self.world, used, self.layout.owners[used], held, shape):
            yield self.objective.measure(theirs[:-1]), theirs[-1]
        for block, mine in held.items():
            yield measured[block][0], mine[-1]

    def gradient(self, request: GradientRequest) -> Gradient | None:
        """Only the root gets it."""
        parts = [
            self.objective.gradient(at, weights, request.means, self.plan.residual)
            for at, weights in self._fair_share(request.sample_weights)
        ]
        points = []
        for block, (at, factors) in zip(self.blocks.tolist(), self._measured, strict=True):
            chosen = np.zeros(0, dtype=int)
            if request.probes[block]:
                rng = generator(self.settings.run.seed, Purpose.PROBES, block, self.round)
                chosen = systematic_draw(at.terms[IMPORTANCE] * factors, request.probes[block], rng)
            points.append((at.x[:, chosen], at.x[:, -2:]))
        total = self.world.exact_sum(parts, len(self.plan.weights), self.layout.blocks)
        gathered = self.world.gather(points)
        return Gradient(total, *map(np.hstack, zip(*gathered, strict=True))) if gathered else None
