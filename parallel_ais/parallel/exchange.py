"""To swap across ranks, neighbours send one buffer each way, and both make the same comparison."""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.parallel.layout import Layout
from parallel_ais.parallel.world import World
from parallel_ais.sampling.swap import NO_PARTNER, partner_window, place_bids, swap
from parallel_ais.sampling.walkers import Walkers


class _Pairing:
    """A pairing holds the partners of a rank's blocks in even or odd rounds, and their buffers."""

    def __init__(self, rank: int, layout: Layout, walkers: Walkers, parity: int) -> None:
        mine, per_window = layout.owned_by(rank), layout.blocks_per_window
        theirs = partner_window(walkers.window, parity) * per_window + walkers.block
        paired = (theirs >= 0) & (theirs < layout.blocks)
        owner = np.where(paired, layout.owners[np.where(paired, theirs, 0)], rank)
        self.partner = np.where(paired, theirs - mine[:1].sum(), NO_PARTNER)
        _, rows, size = walkers.state.shape
        self.received = np.empty((int((owner != rank).sum()), rows + 1, size))
        self.routes: list[tuple[int, Array, Array, Array]] = []
        filled = 0
        for neighbour in np.unique(owner[owner != rank]).tolist():
            # All of these partners lie on one side, so both ranks list the pairs in one order.
            sent = np.flatnonzero(owner == neighbour)
            incoming = self.received[filled : filled + len(sent)]
            self.partner[sent] = len(mine) + filled + np.arange(len(sent))
            self.routes.append((neighbour, sent, np.empty_like(incoming), incoming))
            filled += len(sent)


class Exchange:
    def __init__(self, world: World, layout: Layout, walkers: Walkers) -> None:
        self.world, self.walkers = world, walkers
        self.pairings = [_Pairing(world.rank, layout, walkers, parity) for parity in (0, 1)]
        self.bids = np.zeros((len(walkers.state), walkers.size))

    def __call__(self, windows: Array, round_: int) -> None:
        walkers, pairing, bids = self.walkers, self.pairings[round_ % 2], self.bids
        state, window = walkers.state, walkers.window
        place_bids(state, window, walkers.block, windows, walkers.swap_key, round_, bids)
        if pairing.routes:
            for _, sent, outgoing, _ in pairing.routes:
                outgoing[:, :-1], outgoing[:, -1] = state[sent], bids[sent]
            self.world.post(
                "swap",
                [(rank, outgoing) for rank, _, outgoing, _ in pairing.routes],
                [(rank, incoming) for rank, _, _, incoming in pairing.routes],
            )
        swap(
            state, bids, pairing.received, pairing.partner, walkers.counters, window,
            len(windows), round_,
        )  # fmt: skip
