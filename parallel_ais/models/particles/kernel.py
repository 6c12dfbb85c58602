"""The particles' networks, their perceptron and the gradient are compiled into one field."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.simd import F32, F64, Value
from parallel_ais.compiler.backends.terms import Term, TermRow, each_row
from parallel_ais.compiler.field import LANES
from parallel_ais.models import activations
from parallel_ais.models.mlp_kernel import CompiledPerceptron, activate
from parallel_ais.models.particles.network import ParticleNetwork
from parallel_ais.models.particles.shells import ShellEmitter


class CompiledParticleNetwork(CompiledPerceptron):
    """The channels' scaling is folded into the weights, but for the centre of a position."""

    network: ParticleNetwork

    def __init__(
        self,
        network: ParticleNetwork,
        features: Sequence[Term],
        centre: Array,
        scale: Array,
        dimension: int,
        squash: bool,
        optimise: bool = True,
    ) -> None:
        self.environments, self.units = network.environments, network.units
        widths = self.environments.channels
        self.local_weights = [np.zeros((width, self.units), np.float32) for width in widths]
        self.local_biases, self.at_rest = np.zeros((2, len(widths), self.units), np.float32)
        super().__init__(network, features, centre, scale, dimension, squash, optimise)

    def load(self) -> None:
        super().load()
        network, own = self.network, len(self.environments.terms)
        for kind, bias in enumerate(network.local_biases):
            centre, scale = network.scaling(kind)
            weight = network.local_weights[kind] / scale
            self.local_weights[kind][...] = weight.T
            self.local_biases[kind] = bias - weight[:, own:] @ centre[own:]
            self.at_rest[kind] = activations.activate(network.activation, bias)[0]

    def _each_position(self, column: Value) -> Iterator[tuple[int, Value, TermRow]]:
        for place, term in enumerate(self.environments.terms):
            with each_row(self.routine, term, column, LANES) as row:
                start = self.routine.array(self.environments.starts).load(row.row)
                yield place, (start + place) * LANES, row

    @contextmanager
    def _each_member(self, kind: int) -> Iterator[tuple[Value, Value]]:
        """Loop over a kind's particles, and yield where each one's channels and units start."""
        environments, members = self.environments, self.environments.members[kind]
        first, before = environments.starts[members[0]], sum(map(len, environments.members[:kind]))
        with self.routine.loop(len(members)) as member:
            channel = member * environments.channels[kind] + int(first)
            yield channel * LANES, (member + before) * (self.units * LANES)

    def _fill_inputs(self, column: Value) -> None:
        super()._fill_inputs(column)
        routine, environments, layout = self.routine, self.environments, self.environments.layout
        self._channels = self._tile(environments.size)
        self._unit_slopes = self._tile(environments.particles.count * self.units)
        self._shells = ShellEmitter(routine, environments.shells, F32)
        self._shells.count(column, self._channels)
        for place, at, row in self._each_position(column):
            centre = routine.array(layout.centre[layout.kinds, place].copy()).load(row.row)
            self._channels.store(at, (row.value() - centre).cast("fptrunc", F32))
        zero = routine.constant(0, F32, LANES)
        for kind, width in enumerate(environments.channels):
            weights, biases, at_rest = (
                routine.array(part[kind])
                for part in (self.local_weights, self.local_biases, self.at_rest)
            )
            totals = [routine.register(zero) for _ in range(self.units)]
            with self._each_member(kind) as (channels, units):
                sums = [
                    routine.register(zero.like(biases.load(unit))) for unit in range(self.units)
                ]
                with routine.loop(width) as channel:
                    signal = self._channels.load(channels + channel * LANES, LANES)
                    for unit, partial in enumerate(sums):
                        partial.add(0, signal * weights.load(channel * self.units + unit))
                for unit, partial in enumerate(sums):
                    signal, slope = activate(self.network.activation, partial.load(0, LANES))
                    totals[unit].add(0, signal - at_rest.load(unit))
                    self._unit_slopes.store(units + unit * LANES, slope)
            for unit, total in enumerate(totals):
                pooled = total.load(0, LANES) * float(layout.pooling[kind])
                self.signals[0].store(
                    (self.network.features + kind * self.units + unit) * LANES, pooled
                )

    def _pass_back(self, column: Value, outer: Value) -> None:
        super()._pass_back(column, outer)
        routine, environments = self.routine, self.environments
        for kind, width in enumerate(environments.channels):
            weights = routine.array(self.local_weights[kind])
            first = self.network.features + kind * self.units
            factor = (outer * float(environments.layout.pooling[kind])).cast("fptrunc", F32)
            pulls = [
                self.slopes[0].load((first + u) * LANES, LANES) * factor for u in range(self.units)
            ]
            with self._each_member(kind) as (channels, units):
                slopes = [
                    pull * self._unit_slopes.load(units + unit * LANES, LANES)
                    for unit, pull in enumerate(pulls)
                ]
                with routine.loop(width) as channel:
                    parts = [
                        s * weights.load(channel * self.units + u) for u, s in enumerate(slopes)
                    ]
                    self._channels.store(channels + channel * LANES, sum(parts[1:], parts[0]))
        self._shells.add_gradient(column, self._channels)
        for _, at, row in self._each_position(column):
            row.add_gradient(self._channels.load(at, LANES).cast("fpext", F64))
