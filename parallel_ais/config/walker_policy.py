"""This part of the policy says how many walkers a window has, and in what blocks."""

import math
from dataclasses import dataclass

from parallel_ais.config.traits import Traits
from parallel_ais.errors import InputError
from parallel_ais.movers.choice import in_blocks
from parallel_ais.parallel.machine import usable_memory

_BLOCK, _PYTHON_BLOCK, _FEWEST_WALKERS = 32, 128, 64
"""A compiled block of this many walkers fits the cache. Python's is larger, since its overhead is
per block. A window has at least the third number, since error bars need 32 groups."""
_TINY_DIMENSION = 3
"""Up to this dimension a block costs more in overhead than in work, so a run of seconds has only
one block in each window."""
_MOST_LADDER_FACTOR = 16
"""A fine goal gets up to this factor on the walkers. The fewest windows then have 256 blocks."""
_COPIES_OF_A_VISIT = 3
"""A training step keeps each round's positions, with their slopes and their terms."""
_ROUGHNESS_THAT_HALVES = 1.5
"""A goal this many times the default needs under half of the samples, and gets half the walkers."""


@dataclass(frozen=True)
class WalkerPolicy(Traits):
    @property
    def _halves_the_ladders(self) -> bool:
        sampling, training = self.settings.sampling, self.settings.training
        asked = sampling.walkers or sampling.block_size or training.rounds or training.samples
        keeps_its_walkers = asked or self.python_calls or self._inertial_molecule
        return self._roughness > _ROUGHNESS_THAT_HALVES and not keeps_its_walkers

    @property
    def _ladders_for_the_goal(self) -> float:
        """Return the factor on the number of walkers. The estimate's work grows as its square, so
        training stays a small part, and a long job has blocks for hundreds of ranks. A short job
        must still wait for replicas to travel the ladder, which costs less with fewer walkers."""
        asked = self.settings.estimate
        if self._halves_the_ladders:
            return 0.5
        if asked.relative_error is None or asked.max_steps or asked.time:
            return 1
        wanted = min(self._usual_error / asked.relative_error / 2, _MOST_LADDER_FACTOR)
        return 1 << max(math.floor(math.log2(wanted)), 0)

    def walkers_and_block(self) -> tuple[int, int]:
        largest = _PYTHON_BLOCK if self.python_calls else _BLOCK
        usual = max(largest, 0 if self._inertial_molecule else _FEWEST_WALKERS)
        factor, is_tiny = self._ladders_for_the_goal, self.problem.dimension <= _TINY_DIMENSION
        asked = self.settings.sampling.walkers or self.settings.training.samples  # per block
        if is_tiny and factor == 1 and not asked:
            largest = usual
        return in_blocks(self.settings, int(usual * factor), largest)

    @property
    def _numbers_per_walker(self) -> int:
        return 3 * self.problem.dimension + 3

    def check_memory(self, windows: int, walkers: int | None = None) -> None:
        """The root holds all walkers about three times over while it writes a checkpoint."""
        dimension, walkers = self.problem.dimension, walkers or self.walkers_and_block()[0]
        rounds = self.settings.training.rounds or 0
        numbers = 3 * self._numbers_per_walker + _COPIES_OF_A_VISIT * (dimension + 2) * rounds
        needed, available = 8 * numbers * windows * walkers, usable_memory()
        if needed > available / 2:
            kept, key = (f" over {rounds:,} rounds", "training.rounds, ") if rounds else ("", "")
            raise InputError(
                f"{windows} windows of {walkers} walkers in {dimension} dimensions{kept} need "
                f"{needed / 2**30:.1f} GiB, over half of this job's "
                f"{available / 2**30:.1f} GiB. Lower {key}sampling.walkers or windows.count."
            )
