"""These are the policy's decisions for a run. The stages read the values, not the rules."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Choices:
    """Every checkpoint stores these, so that later defaults cannot change a run under way."""

    walkers: int
    """Each window has this many walkers."""
    block_size: int
    move: str
    tempering: float
    """This is the walkers' temperature divided by the problem's."""
    anneal_from: float
    """Training starts at this multiple of the problem's temperature. Walkers are never colder."""
    basin_depth: float
    """A deep third basin on the first paths has this depth, in kT. It is 0 if there is none."""
    optimiser: str
    learning_rate: float
    training_rounds: int
    """In the first cycles, each walker gives this many samples to one training step."""
    chunk_rounds: int
    """Each walker gives this many samples to one chunk of the estimate."""
    most_weights: int
    """Widening may enlarge the layers to this many weights. At 0, the network keeps its size."""
    needs_exact_q: bool
    """With inertia q only guides the shots, so training stops once it is roughly right."""
    training_cycles: int
    """Training takes at most this many cycles."""
    biases_slope: bool = False
    """If this is true, walkers are drawn to where q is steep."""
    first_cycle: int = 50
    """The first cycle has this many training steps. The default serves checkpoints that lack it."""
    always_moments: bool = False
    """If this is true, tallies have the unweighted moments of z even for untempered walkers."""
    most_chunks_at_once: int = 1
    """Late in a long estimate, up to this many chunks pass between two reports to the root."""


@dataclass(frozen=True)
class Goal:
    """The goal says when the estimate stops. A resume may change it."""

    relative_error: float
    max_steps: float
    seconds: float
    shots: bool | None
    """This says whether shots give the rates. None means yes, unless the estimate began without."""
    shot_steps: float
    """No more shots are fired once all of them together have taken this many steps."""
    longest_shot: float
    """A shot is abandoned after this many steps."""
    fewest_pairs: float
    """Even a tight bound gets this many pairs, which then show the mechanism."""
    fewest_at_once: int
    """Fewer pairs than this are not worth firing at once."""
    paths: int
    """This many transition paths are kept."""
    max_force_calls: float = math.inf
    patience: float = 1.0
    """An estimate that has met its goal may take this many times `max_steps` for its checks."""
