"""What the policy has decided for a run. The engine's stages read these values, not the rules."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Choices:
    """Stored with every checkpoint, so that later defaults cannot change a run under way."""

    walkers: int
    """Per window."""
    block_size: int
    move: str
    tempering: float
    """The walkers' temperature over the problem's."""
    anneal_from: float
    """The temperature, over the problem's, at which training starts. Walkers are never colder."""
    basin_depth: float
    """In kT, of a deep third basin on the first paths; or 0."""
    optimiser: str
    learning_rate: float
    training_rounds: int
    """Samples per walker and training step, in the first cycles."""
    chunk_rounds: int
    """Samples per walker in a chunk of the estimate."""
    most_weights: int
    """In the layers that widening enlarges; 0 if the network must keep its size."""
    needs_exact_q: bool
    """With inertia q only guides the shots, so training stops once it is roughly right."""
    training_cycles: int
    """At most."""
    biases_slope: bool = False
    """Whether walkers are drawn to where q is steep."""
    first_cycle: int = 50
    """Steps of training. The default is that of checkpoints which do not record it."""
    always_moments: bool = False
    """Whether tallies have the unweighted moments of z, even if walkers are not tempered."""
    most_chunks_at_once: int = 1
    """Between two reductions, late in a long estimate."""


@dataclass(frozen=True)
class Goal:
    """When the estimate stops. A resume may change it."""

    relative_error: float
    max_steps: float
    seconds: float
    shots: bool | None
    """Whether two-way shots give the rates. None: yes, unless the estimate began without."""
    shot_steps: float
    """The steps of all shots together, after which no more are fired."""
    longest_shot: float
    """In steps."""
    fewest_pairs: float
    """Even a tight bound gets so many, which then show the mechanism."""
    fewest_at_once: int
    """The fewest pairs that are worth firing at once."""
    paths: int
    """How many transition paths are kept."""
    max_force_calls: float = math.inf
