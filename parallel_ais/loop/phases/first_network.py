"""The first network is fitted to the first paths, and tried on the barrier beside them."""

from collections.abc import Iterator

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.loop.blueprint import Blueprint
from parallel_ais.loop.phases.fitting import FirstNetwork, Fitting
from parallel_ais.problems.state_functions import usable_sums
from parallel_ais.problems.states import contains
from parallel_ais.sampling.level_samples import LevelSampler
from parallel_ais.sampling.moves import move_class
from parallel_ais.sampling.scales import reduced_energy
from parallel_ais.training.dividing_surface import lowest_energy_on_surface

_LEAK = 3.0
"""Walkers still visit the transition if z = 0 dips less than this many kT below the barrier."""
_STEPS_PER_MOVE, _MOST_INSIDE = 8, 0.25
"""Trial walkers on z = 0 take this many steps in a move, and at most this share of them may end up
inside a state. A true barrier has next to none there."""
_ENTROPY_COUNTS_FROM = 4
"""In fewer dimensions, walkers on z = 0 enter a state only if there is hardly a barrier."""
_REFITS, _REACH = 3, 6
"""Each of so many fits finds more of where walkers go, out to this |z|, just inside the states."""


class FirstFit(Fitting):
    """This decides which fits to try, and which to keep."""

    def __call__(self, blueprint: Blueprint) -> FirstNetwork:
        problem = self.builder.problem
        layout, on_paths = blueprint.particle_layout, self.paths.points[:, *self.nodes]
        if layout is not None and layout.is_solute_in_a_bath:
            # On the first paths the bath is frozen, so neither it nor their energy means anything.
            return self._fitted(blueprint, on_paths, len(blueprint.centre), evenly=True)
        if self.builder.settings.objective.kind != "committor":
            return self._fitted(blueprint, self.cloud)
        own_inputs = problem.features.chosen or self.builder.settings.network.inputs != "scaled"
        sums = np.zeros(0, int) if own_inputs else usable_sums(problem, self.cloud)
        first = self._following_the_energy(blueprint, sums, on_paths)
        return self._thermal_instead(first, blueprint, sums) or first

    def _following_the_energy(
        self, blueprint: Blueprint, sums: Array, on_paths: Array
    ) -> FirstNetwork:
        """z starts out level across the paths. Where the barrier bends away from that, the states'
        own functions, the potential's sums or the user's features get to say how z goes on."""
        problem = self.builder.problem
        best = self._fitted(self._seeing(blueprint, sums, self.cloud), self.cloud)
        lowest = self._lowest_on_surface(best)
        barrier = reduced_energy(problem, self.paths.points[:, 0]).max()
        bent = self._bent(blueprint, sums, on_paths)
        while not lowest > barrier - _LEAK and (trial := next(bent, None)):
            if (its := self._lowest_on_surface(trial)) > lowest + _LEAK:
                best, lowest = trial, its
        return best

    def _bent(self, blueprint: Blueprint, sums: Array, on_paths: Array) -> Iterator[FirstNetwork]:
        """Yield fits along the paths alone, to inputs that may follow the barrier."""
        if self.builder.problem.features.chosen:
            yield self._fitted(blueprint, on_paths)
            return
        own = self._state_functions(blueprint, on_paths)
        for first, all_ in ((own, np.append(own, sums)), (sums, sums)):
            if len(first):
                yield self._fitted(self._seeing(blueprint, all_, on_paths), on_paths, len(first))

    def _thermal_instead(
        self, first: FirstNetwork, blueprint: Blueprint, sums: Array
    ) -> FirstNetwork | None:
        """If walkers on z = 0 end up inside a state, entropy has taken them far from the paths.
        z then rises evenly from one state to the other, over the places where they really go."""
        problem, policy = self.builder.problem, self.builder.policy
        if first.objective.model.squash or problem.dimension < _ENTROPY_COUNTS_FROM:
            return None
        widths = policy.first_step_widths(blueprint.widths)
        move = move_class(policy.move())(_STEPS_PER_MOVE)
        sample = LevelSampler(problem, move, widths, int(self.rng.spawn(1)[0].integers(2**62)))
        x = problem.space.with_exact_bonds(self.paths.points[:, *self.nodes])
        z = first.objective.collective_variable
        on_surface = sample(z, x, 0)
        on_surface = on_surface[:, np.abs(z(on_surface)[0]) < 1]
        inside = contains(problem.a.region, on_surface) | contains(problem.b.region, on_surface)
        if inside.sum() <= _MOST_INSIDE * len(inside):
            return None
        x = np.hstack([x, on_surface])
        own = np.zeros(0, int) if problem.features.chosen else self._state_functions(blueprint, x)
        for refit in range(_REFITS):
            if refit:
                x = sample(first.objective.collective_variable, x, _REACH)
            seeing = self._seeing(blueprint, np.append(own, sums), x)
            first = self._fitted(seeing, x, len(own) or None, evenly=True)
        return first

    def _lowest_on_surface(self, first: FirstNetwork) -> float:
        z, widths = first.objective.collective_variable, first.blueprint.widths
        return lowest_energy_on_surface(self.builder.problem, z, self.cloud, widths)
