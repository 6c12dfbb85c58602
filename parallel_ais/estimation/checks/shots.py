"""These checks ask whether the two-way shots are sound, and name a cure."""

from parallel_ais.estimation.checks.check import LONGER, Check
from parallel_ais.estimation.checks.failures import MOST_LOST
from parallel_ais.estimation.error_bars import SIGNIFICANT

MOST_UNSTABLE = 0.025
"""So many pairs per reactive pair may take an unstable step. Each bounced back from that step,
which changes few of their outcomes."""
FEWEST_EFFECTIVE = 50
"""With fewer reactive pairs, or a few that outweigh the rest, the error bar itself is unsure."""
_PAIRS_TO_GIVE_UP, _LEAST_REACTIVE = 4000, 0.002
"""The estimate is given up if, after so many pairs, less than this share is reactive. A good
network gets 40%, so a rate would cost 200 times as much."""
_LARGEST_CORRECTION = 0.05
"""The time step may change the rates by this share, beyond the noise. Extrapolating to a zero step
leaves an error of about the square of what it corrects."""


def time_step_matters(effect: float, error: float) -> bool:
    return abs(effect) > _LARGEST_CORRECTION + SIGNIFICANT * error


def _few_shots(shots_gave_rates: bool, reactive_pairs: int, effective_pairs: float) -> str | None:
    cure = f"{LONGER}. Better features would also make more shots reactive."
    if not shots_gave_rates:
        return f"{reactive_pairs} reactive pairs of shots were too few to give rates. {cure}"
    if effective_pairs >= FEWEST_EFFECTIVE:
        return None
    return (
        f"With their unequal weights, {reactive_pairs} reactive pairs of shots count as "
        f"{effective_pairs:.0f}, and {FEWEST_EFFECTIVE} are needed. {cure}"
    )


def _not_learning(pairs: int, reactive_pairs: int) -> str | None:
    if pairs < _PAIRS_TO_GIVE_UP or reactive_pairs >= _LEAST_REACTIVE * pairs:
        return None
    return (
        f"Only {reactive_pairs} of {pairs} pairs of shots from the network's barrier were "
        "reactive, so it has not learnt the true one, and the estimate was cut short. Most often "
        "the barrier depends on something that the network does not see, or lies far from the "
        "first paths. Add what changes in the transition to features.formulas, or give system.path."
    )


def _long_shots(
    abandoned_pairs: int, pairs: int, reactive_pairs: int, longest_shot: float
) -> str | None:
    if abandoned_pairs <= MOST_LOST * reactive_pairs:
        return None
    return (
        f"{abandoned_pairs} of {pairs} pairs of shots had not arrived after {longest_shot:.3g} "
        "steps, so the network guessed their ends. In a new run, raise estimate.longest_shot, "
        "widen the states, or make the basin that holds them a state."
    )


def _shorter(time_step: float) -> str:
    return f"Set dynamics.time_step below {time_step:.3g}, or leave it unset."


def _unstable(unstable_pairs: int, pairs: int, reactive_pairs: int, time_step: float) -> str | None:
    if unstable_pairs <= MOST_UNSTABLE * reactive_pairs:
        return None
    return (
        f"{unstable_pairs} of {pairs} pairs of shots took an unstable step. {_shorter(time_step)}"
    )


def _time_step(
    time_step: float, time_step_effect: float = 0.0, time_step_effect_error: float = 0.0
) -> str | None:
    """The effect is known only once the shots give rates, and `few_shots` fires until then."""
    if not time_step_matters(time_step_effect, time_step_effect_error):
        return None
    return (
        f"The time step changes the rates by {abs(time_step_effect):.0%}, too much to be "
        f"extrapolated away. {_shorter(time_step)}"
    )


NOT_LEARNING = Check("not_learning", _not_learning)
OF_PAIRS = (
    Check("few_shots", _few_shots, cured_by_time=True),
    NOT_LEARNING,
    Check("long_shots", _long_shots),
)
SHOTS = (*OF_PAIRS, Check("time_step", _unstable), Check("time_step", _time_step))
