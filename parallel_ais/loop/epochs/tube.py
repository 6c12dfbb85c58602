"""The tube has the transition paths' frames, which a network learns to tell from the windows'."""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from parallel_ais.arrays import Array
from parallel_ais.estimation.assessment import Assessment
from parallel_ais.models.coordinate import Coordinate
from parallel_ais.training.frame_losses import SLACK, is_held_out

_FRAMES = 2000
"""At most about this many of the paths' frames are used."""
ENOUGH_PATHS = 60
"""Fewer paths than this have not shown every route, and count for less."""
_BINS_AT_ONCE = 6


@dataclass(frozen=True)
class Tube:
    """Only the flanks are used, since the shots' ends know better on the barrier."""

    x: Array
    """These are the frames' positions, with shape (frames, d)."""
    bins: Array
    times: Array
    """Each frame stands for this share of all time."""
    held_out: Array
    log_odds_in_bins: Array
    """For each bin, these are the log odds that a point is from a path and not from a window, if q
    (1 - q) were 1. An unused bin has -inf."""
    weight: float
    """The tube has this weight in the loss. It is 0 if there are too few paths."""
    loss_by_level: float
    """This is the least loss that the coordinate alone can reach."""

    @classmethod
    def of(
        cls, found: Assessment, coordinate: Coordinate, weights: Array, logits: Array, d: int
    ) -> "Tube":
        """`weights` are those of one frame in each bin, and `logits` those of q there."""
        paths = found.tally.paths.rows if found.connected else []
        paths = [path for path in paths if found.fluxes[int(path[0, 0])] > 0]
        fluxes = found.fluxes[[int(path[0, 0]) for path in paths]]
        rows = [np.zeros((0, 2 + d))]
        for number, (path, flux) in enumerate(zip(paths, fluxes, strict=True)):
            times = flux * found.fluxes.sum() / fluxes.sum() * np.gradient(path[1:, 0])
            rows.append(np.column_stack([np.full(len(times), number), times, path[1:, 1:]]))
        table = np.vstack(rows)
        bins = found.ladder.bins_of(coordinate.levels(table[:, 2:])) if paths else np.zeros(0, int)
        middles = found.ladder.middles
        is_used = (weights > 0) & (np.abs(logits) > SLACK) & (middles > 0) & (middles < 1)
        time = table[is_used[bins], 1].sum()
        kept = np.flatnonzero(is_used[bins])
        kept = kept[:: 1 + len(kept) // _FRAMES]
        table, bins = table[kept], bins[kept]
        held_out = is_held_out(table[:, 0])
        if not (held_out.any() and time > 0):
            return cls(table[:, 2:], bins, table[:, 1], held_out, np.zeros(len(weights)), 0.0, 0.0)
        with np.errstate(divide="ignore"):
            log_odds = np.log(weights * is_used / time)
        of_paths = np.bincount(bins, table[:, 1], len(weights)) / table[:, 1].sum()
        of_frames = found.counts.sum(0) * is_used / found.counts.sum()
        both = np.array([of_paths, of_frames]).reshape(2, -1, _BINS_AT_ONCE).sum(2)
        least = float(np.sum(xlogy(both.sum(0), both.sum(0))) - np.sum(xlogy(both, both)))
        weight = min(fluxes.sum() ** 2 / (fluxes @ fluxes) / ENOUGH_PATHS, 1.0)
        return cls(table[:, 2:], bins, table[:, 1], held_out, log_odds, float(weight), least)
