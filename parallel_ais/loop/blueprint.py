"""A blueprint turns a network's weights into the committor. model.npz stores both."""

from dataclasses import dataclass, field, replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.models.particles.layout import ParticleLayout
from parallel_ais.sampling.wells import Wells

LENGTHS_PER_PATH = 4
"""z changes appreciably over the length of the way from A to B divided by this number."""


@dataclass(frozen=True)
class Blueprint:
    """A blueprint holds the scales that the set-up measured. With weights, they make q."""

    widths: Array
    """These are the thermal widths, with shape (d,), each in its coordinate's unit."""
    lengths: Array
    """z changes appreciably over these distances along the coordinates, with shape (d,)."""
    path_length: float
    centre: Array
    scale: Array
    """Each feature is shifted by its `centre` and scaled by its `scale`."""
    distance_scales_a: Array
    distance_scales_b: Array
    """Both have one scale for each comparison in the state's condition: see `StateDistance`."""
    lowest_energy: float
    """Tempered samples are weighted by their energy above this, the lowest on the first paths."""
    particle_layout: ParticleLayout | None = None
    """Without a layout, the network is a perceptron on the problem's features."""
    state_functions: Array | None = None
    """These indices pick the states' functions and the potential's sums that serve as inputs."""
    margin_sizes: Array | None = None
    """The states' own function measures each comparison in these units: see
    problems/progress.py."""
    wells: Wells = field(default_factory=Wells)


@dataclass(frozen=True)
class Trained:
    """A stored model needs these values besides its blueprint."""

    weights: Array
    hidden: tuple[int, ...]
    means: Array | None = None


def with_inputs(blueprint: Blueprint, inputs: str) -> Blueprint:
    centre = np.zeros_like(blueprint.centre) if inputs == "raw" else blueprint.centre
    scale = blueprint.scale if inputs == "scaled" else np.ones_like(blueprint.scale)
    return replace(blueprint, centre=centre, scale=scale)
