"""These checks ask whether the network is close enough to the committor, and name a cure."""

from parallel_ais.estimation.checks.check import Check

_FEWEST_TRAINING_STEPS = 30
"""A shorter cycle changes the network little, whether or not it has converged."""
LARGEST_TRUSTED_CHANGE = 0.1
"""The last cycle may change the network by this share of the loss. That is about what the loss fell
by, and so a guess of what is left."""
_LARGEST_MISFIT = 0.45
"""The misfit must stay below this. An unrelated function scores about 1, and rough potentials score
well above 0 with good rates."""
_MOST_UNEVEN_FLUX = 0.05
"""The flux's variation between levels of q may show this relative excess. That is only the visible
part of the excess, and already several default error bars."""
_LARGEST_BOUNDARY_ERROR = 0.02
"""q may miss its boundary values by this much. The miss enters the rates at first order, so this is
about two default error bars."""
_MOST_POPULATION_CHANGE, _MOST_RIPPLES = 0.04, 0.04
"""The first limits the populations' relative change in a cycle, and the second the ripples' share
of the flux. Both pass straight into the rates. The noise of one cycle stays below them."""
_LARGEST_TAIL_SHARE = 0.025
"""At most this share of a population may lie in the far tail of q. There q may be off by a factor,
so the share may be all error."""

_TRAIN = "Raise training.iterations or leave it unset"
_SPLIT = (
    f"{_TRAIN}. If a long-lived basin lies between A and B, make it a state and study the two "
    "steps apart."
)


def _training(training_iterations: int, training_change: float | None) -> str | None:
    if training_iterations < _FEWEST_TRAINING_STEPS or training_change is None:
        return (
            f"{training_iterations} training steps are too few to tell whether the network has "
            f"converged. {_TRAIN}."
        )
    if training_change < LARGEST_TRUSTED_CHANGE:
        return None
    return (
        f"The network was still changing when training ended (by {training_change:.0%} of the "
        f"loss), so the result may be too high. {_TRAIN}."
    )


def _misfit(misfit: float | None) -> str | None:
    if misfit is None or misfit < _LARGEST_MISFIT:
        return None
    return (
        f"The network misses the committor equation by {misfit:.0%} of its terms, so the rates "
        f"are only upper bounds. {_TRAIN}, or widen network.hidden."
    )


def _uneven_flux(uneven_flux: float = 0.0) -> str | None:
    if uneven_flux <= _MOST_UNEVEN_FLUX:
        return None
    return (
        "The flux differs from one level of q to the next, so it is too high by about "
        f"{uneven_flux:.0%} or more. {_TRAIN}, or widen network.hidden."
    )


def _boundary(boundary_error: float = 0.0) -> str | None:
    if boundary_error <= _LARGEST_BOUNDARY_ERROR:
        return None
    return (
        f"q misses its boundary values, which puts the rates off by {boundary_error:.0%} or more. "
        "Raise objective.penalty, or use the default objective."
    )


def _unvisited(state: str, probability: float) -> str | None:
    if probability != 0:
        return None
    return (
        f"No walker entered state {state}, so the rates describe its basin and not the state as "
        f"defined. Widen states.{state}.condition."
    )


def _populations(population_change: float) -> str | None:
    if population_change <= _MOST_POPULATION_CHANGE:
        return None
    return (
        "The last training cycle moved the share of time spent after A or after B by "
        f"{population_change:.0%}, so k_ab and k_ba may be off by as much. {_SPLIT}"
    )


def _ripples(ripples: float) -> str | None:
    if ripples <= _MOST_RIPPLES:
        return None
    return (
        f"{ripples:.0%} of the flux comes from ripples where q should be flat, so the rates are "
        f"too high. {_SPLIT}"
    )


def _tail(state: str, other: str, share: float) -> str | None:
    if share <= _LARGEST_TAIL_SHARE:
        return None
    rate, safe = f"k_{state}{other}".lower(), f"k_{other}{state}".lower()
    return (
        f"{share:.0%} of the time after a visit to {state} is spent near {other}, where the loss "
        f"hardly sees q. So {rate} and the free-energy difference may be far off; the flux and "
        f"{safe} are not affected. For {rate}, put states.{state} in a basin of its own, and "
        f"extend states.{other} over any basins beside it."
    )


_UNEVEN_FLUX = Check("uneven_flux", _uneven_flux)
NETWORK = (
    Check("training", _training),
    Check("misfit", _misfit),
    _UNEVEN_FLUX,
    Check("boundary", _boundary),
    Check("state_unvisited", lambda probability_in_a=1.0: _unvisited("A", probability_in_a)),
    Check("state_unvisited", lambda probability_in_b=1.0: _unvisited("B", probability_in_b)),
)
THIRD_BASIN = Check("populations", _populations), Check("ripples", _ripples)
TAILS = (
    Check("tails", lambda tail_share_a=0.0: _tail("A", "B", tail_share_a)),
    Check("tails", lambda tail_share_b=0.0: _tail("B", "A", tail_share_b)),
)
VALUES = (_UNEVEN_FLUX, *TAILS)
