"""Lingering shots have their ends guessed, and those that are followed make up for any error."""

import numpy as np
import pytest
from launching import PROGRAM, Stopping, assert_same_run, call, on_ranks
from scipy.integrate import cumulative_trapezoid

import parallel_ais
from parallel_ais.estimation.pairs import FOLLOWED_ONE_IN, Ledger, Pairs, first_shots
from parallel_ais.estimation.shot_rates import EXCESS, FINE, ShotColumns
from parallel_ais.loop.phases.shooting import guessing
from parallel_ais.loop.phases.shooting.effort import Effort
from parallel_ais.loop.phases.state import Shooting
from parallel_ais.sampling.shots import flight
from parallel_ais.sampling.shots.cores import NO_BASINS
from parallel_ais.store.folder import RunFolder

# A basin of 4 kT lies before B, and holds most of the time in which B was last visited.
POTENTIAL = "12*exp(-8*(x + 0.6)^2) + 4*exp(-20*(x - 0.8)^2) + 4*x^2*exp(-2*x^2) + (x/1.3)^12"
BESIDE_B = {
    "system": {"kT": 1, "coordinates": ["x"], "potential": POTENTIAL},
    "states": {
        "A": {"condition": "x < -1.2", "start": [-1.3]},
        "B": {"condition": "x > 1.2", "start": [1.25]},
    },
}
SHORT = {"training.iterations": 40, "estimate.relative_error": 0.04}


def test_an_end_is_expected_only_beside_a_core():
    q = np.array([0.005, 0.02, 0.499, 0.49, 0.992, 0.999])
    assert guessing.expected_ends(q, NO_BASINS).tolist() == [0, -1, -1, -1, 1, 1]
    assert guessing.expected_ends(q, np.array([[0.49, 0.51]])).tolist() == [-1, -1, 1, -1, -1, 2]


@pytest.mark.parametrize("kind", [FINE, EXCESS])
def test_alike_pairs_with_a_wrong_guess_get_just_the_credit_of_their_true_ends(kind):
    count, columns = 2 * FOLLOWED_ONE_IN, ShotColumns(0, 2)
    starts, keys = np.zeros((count, 2, 3)), np.arange(count, dtype=np.uint64)[:, None].repeat(2, 1)
    shots, weights = first_shots(starts, 2), np.full(count, 0.7)
    shots[:, 0, flight.END], shots[:, :, flight.WEIGHT], shots[:, :, flight.TIMES] = 0, 0.3, 2.0
    pairs = Pairs(starts, shots, keys, np.full(count, kind), weights, weights / 2, keys)

    def flown_on(shots):
        shots[:, 1, [flight.END, flight.WEIGHT, flight.TIMES + 1]] = 1, 0.5, 9.0
        return shots

    truth = columns.of_pairs(flown_on(shots.copy()), pairs.kinds, weights, weights / 2).sum(0)
    assert not guessing.guess(pairs, pairs.ends).any()
    assert guessing.guess(pairs, 0 * pairs.ends).all()
    at_once, followed = guessing.credits(pairs, columns).sum(0), pairs[pairs.is_followed]
    assert len(followed) == 2 and not guessing.guess(followed, 0 * followed.ends).any()
    flown_on(followed.shots)
    assert at_once != pytest.approx(truth)
    assert at_once + guessing.credits(followed, columns).sum(0) == pytest.approx(truth)


@pytest.mark.parametrize(("variance", "goes_on"), [(30, True), (100, False)])
def test_guesses_end_once_their_noise_may_outweigh_what_they_save(variance, goes_on):
    """The guesses save nine steps in ten here, and a good network's pair has a variance of 7."""
    ledger = Ledger(1000, 1000, steps=1e6, guessed=500, followed_steps=6e5)
    state = Shooting(0.01, 1.0, False, ledger=ledger)
    Effort(None, 1e5).rebalance(state, 10, False, 1e-3, variance / ledger.finished)
    assert state.guesses == goes_on


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return parallel_ais.run(BESIDE_B, tmp_path_factory.mktemp("beside"), settings=SHORT)


@pytest.mark.statistical
@pytest.mark.slow(seconds=5)
def test_a_basin_beside_a_state_gives_the_rates_and_path_times_of_quadrature(run):
    x = np.linspace(-2, 2, 8001)
    density = np.exp(-eval(POTENTIAL.replace("^", "**"), vars(np) | {"x": x}))
    resistance = cumulative_trapezoid((np.abs(x) < 1.2) / np.fmax(density, 1e-99), x, initial=0)
    q, flux = resistance / resistance[-1], 1 / resistance[-1]
    figures = run.result["diagnostics"]
    assert run.trusted and figures["guessed_pairs"] > 0.02 * figures["pairs"]
    for rate, share in ((run.k_ab, 1 - q), (run.k_ba, q)):
        truth = flux / np.trapezoid(density * share, x)
        assert rate.value == pytest.approx(truth, abs=4 * rate.stderr)
    # The basin makes the paths long, and only the few that were followed know how long.
    truth = np.trapezoid(density * q * (1 - q), x) / flux
    duration = run.result["mechanism"]["duration"]
    assert abs(duration["value"] - truth) < 4 * duration["stderr"] < 2 * truth


@pytest.mark.slow(seconds=8)
def test_followed_pairs_pass_through_a_checkpoint_to_other_ranks(run, tmp_path, monkeypatch):
    stopping = Stopping(lambda status: status["iteration"] == 16 + 40 + 36 + 8)
    monkeypatch.setattr("parallel_ais.outputs.journal.STATUS_SECONDS", 0.0)
    with pytest.raises(parallel_ais.RunStopped):
        parallel_ais.run(BESIDE_B, tmp_path, settings=SHORT, listener=stopping)
    state = RunFolder(tmp_path).read_checkpoint()[0].progress.shooting
    assert state.under_way.is_followed.sum() == state.ledger.followed > 0
    done = call([*on_ranks(2), *PROGRAM, "resume", tmp_path])
    assert done.returncode == 0, done.stderr
    assert_same_run(run.path, tmp_path)
