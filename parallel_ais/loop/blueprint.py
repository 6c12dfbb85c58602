"""What turns a network's weights into the committor. model.npz stores both."""

from dataclasses import dataclass, field, replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.models.particles.layout import ParticleLayout
from parallel_ais.sampling.wells import Wells

LENGTHS_PER_PATH = 4
"""z changes much over about this part of the way from A to B."""


@dataclass(frozen=True)
class Blueprint:
    """The scales that set-up measured. With a plan's weights, they make the committor."""

    widths: Array
    """Thermal widths of the coordinates."""
    lengths: Array
    """Distances over which z changes, per coordinate."""
    path_length: float
    centre: Array
    scale: Array
    """Of each feature."""
    distance_scales_a: Array
    distance_scales_b: Array
    """Per comparison in a state's condition: see `StateDistance`."""
    lowest_energy: float
    """On the first paths. Energies are counted from here when tempered samples are weighted."""
    particle_layout: ParticleLayout | None = None
    """Without one, the network is a perceptron on the problem's features."""
    state_functions: Array | None = None
    """Which of the states' functions and the potential's sums the network has as inputs."""
    margin_sizes: Array | None = None
    """The units of the comparisons in the states' own function: see problems/progress.py."""
    wells: Wells = field(default_factory=Wells)


@dataclass(frozen=True)
class Trained:
    """What a stored model needs besides its blueprint."""

    weights: Array
    hidden: tuple[int, ...]
    means: Array | None = None


def with_inputs(blueprint: Blueprint, inputs: str) -> Blueprint:
    centre = np.zeros_like(blueprint.centre) if inputs == "raw" else blueprint.centre
    scale = blueprint.scale if inputs == "scaled" else np.ones_like(blueprint.scale)
    return replace(blueprint, centre=centre, scale=scale)
