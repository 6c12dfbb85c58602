"""A particle's channels are its own position where that matters, and its neighbours by shell.

A shell counts a neighbour at distance r as (1 - t^2)^3, with t = (r - radius) / width in (-1, 1).
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.lazy_torch import Tensor, torch
from parallel_ais.compiler.backends.numpy_backend import term_values
from parallel_ais.compiler.backends.torch_backend import evaluate_term
from parallel_ais.models.particles.layout import ParticleLayout
from parallel_ais.models.particles.shells import CompiledCounts, Shells
from parallel_ais.problems.particles import Particles

_LEAST_SCALE = 0.25
"""A shell's scale is at least this share of one neighbour, so that a shell that is empty on the
first paths is not magnified."""
_TINY_SQUARE = 1e-60
"""This is added to a squared distance, to keep its slope finite where two particles coincide."""


class Environments:
    """All channels form one vector: kind by kind, then particle by particle."""

    def __init__(self, layout: ParticleLayout, particles: Particles) -> None:
        self.layout, self.particles, kinds = layout, particles, layout.kinds
        self.members = [np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)]
        self.terms = list(layout.position_terms(particles, np.arange(particles.count)).values())
        shells, watched = len(layout.radii), layout.watched_kinds
        self.channels = [
            len(self.terms) + shells * (len(self.members) if kind < watched else watched)
            for kind in range(len(self.members))
        ]
        order, own = np.concatenate(self.members), np.array(self.channels)[kinds]
        self.starts = np.empty(particles.count, np.int64)
        self.starts[order] = np.cumsum(own[order]) - own[order]
        self.size = int(own.sum())
        self.shells = Shells(
            np.argwhere(np.triu(np.minimum(kinds[:, None], kinds) < watched, 1)),
            self.starts + len(self.terms),
            kinds.astype(np.int64) * shells,
            layout.radii,
            layout.widths,
            particles.box,
            self.size,
        )

    def in_torch(self, x: Tensor) -> Tensor:
        """Return the channels at x[n, d], with shape (n, channels), for autograd."""
        shells, box = self.shells, torch.tensor(self.particles.box, dtype=x.dtype)
        i, j = torch.tensor(shells.pairs.T)
        positions = x.reshape(-1, self.particles.count, self.particles.space)
        gaps = positions.index_select(1, i) - positions.index_select(1, j)
        gaps = gaps - box * torch.round(gaps / torch.where(box > 0, box, 1.0))
        r = (gaps.square().sum(2, keepdim=True) + _TINY_SQUARE).sqrt()
        height = 1 - ((r - torch.tensor(shells.radii)) / torch.tensor(shells.widths)) ** 2
        counts = torch.where(height < 0, 0.0, height**3).flatten(1)
        channels = x.new_zeros(x.shape[0], self.size)
        for own, other in (shells.pairs.T, shells.pairs.T[::-1]):
            first = shells.starts[own] + shells.places[other]
            index = torch.tensor((first[:, None] + np.arange(len(shells.radii))).ravel())
            channels = channels.index_add(1, index, counts)
        for place, term in enumerate(self.terms):
            channels = channels.index_add(
                1, torch.tensor(self.starts + place), evaluate_term(term, x)
            )
        return channels

    @cached_property
    def _counts(self) -> CompiledCounts:
        return CompiledCounts(self.shells)

    def values(self, x: Array) -> Array:
        """Return the channels at x[d, n] as (channels, n), far faster but with no derivative."""
        channels = self._counts(x)
        for place, term in enumerate(self.terms):
            channels[self.starts + place] = term_values(term, x)
        return channels

    def by_kind(self, channels: Array) -> list[Array]:
        """Split an array (all channels, n) into one of (members, channels, n) for each kind."""
        shapes = [(len(own), width) for own, width in zip(self.members, self.channels, strict=True)]
        blocks = np.split(channels, np.cumsum([count * width for count, width in shapes])[:-1])
        return [block.reshape(*shape, -1) for block, shape in zip(blocks, shapes, strict=True)]

    def scaled_to(self, cloud: Array) -> ParticleLayout:
        """Return the layout with scales that make each kind's inputs and its pooled sum about 1."""
        centre, scale = (np.zeros((len(self.members), max(self.channels))) for _ in range(2))
        pooling, own = np.zeros(len(self.members)), len(self.terms)
        for kind, block in enumerate(self.by_kind(self.values(cloud))):
            rows = block.transpose(2, 0, 1).reshape(-1, width := self.channels[kind])
            # Bystanders out of reach are all alike, and add exactly nothing however many they are.
            bystanders = kind >= self.layout.watched_kinds and not own
            seen = rows[rows.any(axis=1)] if bystanders and rows.any() else rows
            centre[kind, :width] = 0.0 if bystanders else seen.mean(0)
            spread = np.sqrt(np.mean((seen - centre[kind, :width]) ** 2, axis=0))
            least = _LEAST_SCALE * np.where(np.arange(width) < own, min(self.layout.reach, 1), 1)
            scale[kind, :width] = np.maximum(spread, least)
            pooling[kind] = max(len(seen) / cloud.shape[1], 1.0) ** -0.5
        return replace(self.layout, centre=centre, scale=scale, pooling=pooling)
