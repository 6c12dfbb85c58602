"""The replicas are all windows' walkers, and each block is held by the rank that owns it."""

from collections.abc import Sequence

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.parallel.balance import pass_on
from parallel_ais.parallel.exchange import Exchange
from parallel_ais.parallel.layout import Layout
from parallel_ais.parallel.world import World
from parallel_ais.sampling.walkers import Walkers

_RANKS_THAT_SPARE_THE_ROOT = 3
"""From this many ranks up, the root may go without walkers. With two, half would be idle."""


class Replicas:
    """`walkers` are this rank's, and `blocks` their numbers. Call every method on all ranks."""

    def __init__(
        self, world: World, seed: int, state: Array | None, windows: int, dimension: int,
        concurrent: bool,
    ) -> None:  # fmt: skip
        """On the root, state[blocks, rows, size] holds all blocks. Other ranks pass None."""
        self.world, self.seed, self._dimension = world, seed, dimension
        self._free_root = concurrent and world.size >= _RANKS_THAT_SPARE_THE_ROOT
        self._per_window: int = world.broadcast(None if state is None else len(state) // windows)
        self._deal(state, windows)

    def _deal(self, state: Array | None, windows: int) -> None:
        world = self.world
        self.layout = layout = Layout(windows, self._per_window, world.size, self._free_root)
        self.blocks = layout.owned_by(world.rank)
        parts = None if state is None else [state[layout.owned_by(r)] for r in range(world.size)]
        self.walkers = Walkers.from_state(
            self.seed,
            *np.divmod(self.blocks, self._per_window),
            world.scatter(parts),
            self._dimension,
        )
        self.swap = Exchange(world, layout, self.walkers)

    def collect(self) -> Array:
        """Return all blocks on the root, with shape (blocks, rows, size), and none elsewhere."""
        return np.array(self.world.gather(list(self.walkers.state)))

    def regroup(self, sources: Array) -> None:
        """Change the number of windows: each new one copies the walkers of its source."""
        state, regrouped = self.collect(), None
        if self.world.is_root:
            by_window = state.reshape(self.layout.windows, -1, *state.shape[1:])
            regrouped = np.concatenate(by_window[sources])
        self._deal(regrouped, len(sources))

    def even_out(self, used: Array, held: dict[int, Array], shape: tuple[int, ...]) -> list[Array]:
        """Move work on the `used` blocks out of `held` to ranks with less, and return what came."""
        return pass_on(self.world, used, self.layout.owners[used], held, shape)

    def sum_over_blocks(self, vectors: Sequence[Array], length: int) -> Array:
        """Sum all ranks' vectors on the root, with the same bits whoever holds which."""
        return self.world.exact_sum(vectors, length, self.layout.blocks)
