"""With one pair to a batch, as under an engine, chance must not change the coordinate."""

from types import SimpleNamespace

import numpy as np

from parallel_ais.loop.epochs.learning import Learnt
from parallel_ais.loop.epochs.payoff import Payoff, has_useless_shots
from parallel_ais.models.coordinate import Barrier


def after(pairs, effective):
    """The payoff and the assessment of a run with nearly all of its work still to come."""
    labels = np.column_stack([np.zeros(pairs), np.full(pairs, 0.5), 2 * (np.arange(pairs) % 2)])
    memory = SimpleNamespace(
        own_labels=lambda _: (labels, np.ones(pairs, bool)), labels=SimpleNamespace(every=1),
        guides=0, coordinates=0, labels_at_last_lesson=0, shares_of_shots=lambda: np.ones(1),
        calls=1e4, calls_left=1e7, force_calls={}, estimate=SimpleNamespace(first_call=0),
        barrier=Barrier(0.5, 10.0), cold_steps=None,
    )  # fmt: skip
    limits = SimpleNamespace(workload=SimpleNamespace(block=1), allows_again=lambda *_: True)
    landed = np.rec.fromarrays([np.zeros(pairs, int)], names="window")
    found = SimpleNamespace(
        effective_pairs=effective,
        tally=SimpleNamespace(pairs=landed, paths=SimpleNamespace(rows=[])),
        mixing=SimpleNamespace(is_stuck_for_good=False),
    )
    return Payoff(memory, limits, 0), found


def test_a_few_pairs_without_a_reactive_one_call_for_no_lesson():
    payoff, found = after(pairs=24, effective=0)
    assert not payoff.is_possible(found) and not has_useless_shots(found)
    payoff, found = after(pairs=100, effective=0)
    assert payoff.is_possible(found) and has_useless_shots(found)


def test_a_gain_within_its_noise_is_not_followed_however_much_work_is_left():
    def is_followed(pairs):
        """The network is right about four pairs in five, which gains 0.39 on each."""
        numbers = np.arange(pairs)
        logits = np.log(4) * np.where(numbers % 2, 1, -1) * np.where(numbers % 5, 1, -1)
        payoff, found = after(pairs, effective=pairs / 10)
        return payoff.is_shown(Learnt(np.zeros(0), 1, logits, 0.0), found)

    assert not is_followed(30)
    assert is_followed(600)
