"""Training that does not run away, and that learns from shots."""

import numpy as np
import pytest
from known_systems import double_well
from launching import TINY

import parallel_ais
from parallel_ais.compiler.backends.terms import Term
from parallel_ais.compiler.graphs.expression import variable
from parallel_ais.definition.reading import read_definition
from parallel_ais.estimation.tally import BAND, COUNT, OVERLAP, TERMS
from parallel_ais.loop.phases import trainer
from parallel_ais.models.committor import Committor
from parallel_ais.models.mlp import Perceptron
from parallel_ais.models.model import Model
from parallel_ais.models.state_distance import StateDistance
from parallel_ais.problems.problem import Features
from parallel_ais.store.reopening import builder_for
from parallel_ais.training import first_fit, optimisers
from parallel_ais.training.guard import MOST_UNDONE, Guard, is_believable
from parallel_ais.training.labels import Labels
from parallel_ais.training.objectives.committor import CommittorObjective
from parallel_ais.training.thin_layers import ThinLayers

X = np.linspace(-0.9, 0.9, 1801)
RESISTANCE = np.cumsum(np.exp(5 * (1 - X**2) ** 2))
TRUE_Q = RESISTANCE / RESISTANCE[-1]
WELL = double_well(beta=5)


def test_weights_are_doubted_at_a_gap_an_escape_or_a_ladder_that_skips_the_barrier():
    rows, samples, on_barrier = np.zeros((3, TERMS)), np.full(3, 100), np.array([0, 0.05, 0])
    rows[:, COUNT], rows[:, OVERLAP + BAND - 1 : OVERLAP + BAND + 2] = 100, 20
    assert is_believable(rows, samples, on_barrier)
    assert not is_believable(rows, samples * [1, 1, 5], on_barrier)
    assert not is_believable(rows, samples, on_barrier * 1e-4)
    rows[1, OVERLAP + BAND + 1] = 0
    assert not is_believable(rows, samples, on_barrier)


def test_a_passing_doubt_only_holds_the_network_and_a_lasting_one_undoes_its_last_steps():
    guard = Guard()
    assert guard.allows_step(np.zeros(1), False) and guard.undo() is None
    assert all(guard.allows_step(np.array([step]), True) for step in range(35))
    for _ in range(20):
        assert not guard.allows_step(np.array([35]), False) and guard.undo() is None
        assert guard.allows_step(np.array([35]), True)
    while (earlier := guard.undo()) is None:
        assert not guard.allows_step(np.array([99]), False)
    assert earlier == [35] and guard.caution == 0.5


@pytest.mark.statistical
@pytest.mark.slow
def test_a_network_that_leaps_off_the_barrier_is_brought_back_and_training_given_up(
    tmp_path, monkeypatch
):
    """Each leap makes q zero everywhere, which a loss on wrong weights would reward."""
    steps = iter(range(10**6))

    def leaping(self, gradient, *_):
        return np.append(0 * gradient[1:], -200.0 * (next(steps) >= 12))

    monkeypatch.setattr(trainer.Trainer, "_descent", leaping)
    run = parallel_ais.run(WELL, tmp_path, settings={"estimate.relative_error": 0.05})
    figures = run.result["diagnostics"]
    assert figures["training_undone"] == MOST_UNDONE and figures["training_iterations"] < 50
    assert any("not learning" in note for note in run.result["notes"])
    assert "not_learning" in run.result["warning_codes"]
    assert figures["estimate_rounds"] < 16 * 128
    assert np.abs(run.q(X) - TRUE_Q).max() < 0.1


@pytest.mark.statistical
@pytest.mark.slow
def test_shots_tell_a_poor_q_from_a_good_one_and_their_likelihood_leads_to_the_truth(tmp_path):
    objective = parallel_ais.run(WELL, tmp_path, settings=TINY).objective
    rng, model = np.random.default_rng(1), objective.model
    x = rng.uniform(-0.4, 0.4, (1, 2000))
    labels = Labels(x, (rng.random((2, 2000)) < np.interp(x, X, TRUE_Q)).astype(float))
    assert not labels.show_poor(objective)
    weights = model.get_weights()
    weights[-1] += 2.5
    model.set_weights(weights)
    assert labels.show_poor(objective)
    for _ in range(30):
        weights[-1] -= labels.gradient(objective)[-1]
        model.set_weights(weights)
    assert objective.solution(np.zeros((1, 1)))[0] == pytest.approx(0.5, abs=0.05)


@pytest.mark.thorough
@pytest.mark.statistical
@pytest.mark.slow(seconds=20)
def test_a_poor_network_goes_back_to_training_and_is_mended_by_its_shots_alone(
    tmp_path, monkeypatch
):
    """The variational gradient is switched off, and the first network is shifted.

    The shots start where that network has q = 1/2, near x = -0.35, so only there do they mend it.
    At x = -0.3 it has 0.6 and the truth is 0.11, and six seeds ended between 0.09 and 0.13."""
    fit = first_fit.fit
    monkeypatch.setattr(first_fit, "fit", lambda m, x, z, free, _: fit(m, x, z + 2.5, free))
    monkeypatch.setattr(CommittorObjective, "gradient", lambda s, *_: 0 * s.model.get_weights())
    monkeypatch.setattr(ThinLayers, "gradient", lambda *_: 0.0)
    monkeypatch.setattr("parallel_ais.config.policy.FIRST_CYCLE", 10)
    monkeypatch.setattr("parallel_ais.config.policy.MOST_CYCLES", 4)  # such training never settles
    run = parallel_ais.run(WELL, tmp_path, settings={"estimate.max_steps": 4e6})
    assert any("trained again" in note for note in run.result["notes"])
    assert run.q([-0.3])[0] == pytest.approx(np.interp(-0.3, X, TRUE_Q), abs=0.2)
    flux = 1 / 5 / (RESISTANCE[-1] * 1e-3)
    wide = np.linspace(-2, 2, 4001)
    flux /= np.exp(-5 * (1 - wide**2) ** 2).sum() * 1e-3
    value, stderr = np.divide(run.reactive_flux, flux)
    assert run.trusted and abs(value - 1) < 4 * stderr < 0.16  # The error bar is 0.008 to 0.019.


def test_z_that_turns_back_inside_a_state_is_pulled_up_to_its_value_outside():
    """z = 8 x / (1 + x^2 / 2) is 5.1 at B's rim, and has fallen to 4.4 by x = 3."""
    problem = builder_for(read_definition(WELL)).problem
    bump = Features((Term.over(8 * variable(0) / (1 + variable(0) ** 2 / 2), [[0]]),), ("bump",))
    model = Model(bump, np.zeros(1), np.ones(1), Perceptron(1, [], "tanh", False), np.ones(1))
    model.set_weights(np.array([1.0, 0.0]))
    distances = (StateDistance(state.region, [0.1], 1) for state in (problem.a, problem.b))
    objective = CommittorObjective(problem, Committor(model, *distances), 2.0)
    x = np.array([[-1.2, -0.5, 0.0, 0.88, 0.89, 1.2, 3.0]])
    weight, excess = objective.strays(x, objective.measure(x).terms.mean(1))
    assert not weight[:-1].any() and weight[-1] > 0.9
    assert excess[-1] == pytest.approx(24 / 5.5 - 8 * 0.88 / (1 + 0.88**2 / 2), abs=1e-4)


@pytest.mark.statistical
@pytest.mark.slow(seconds=8)
def test_fresh_points_catch_a_metric_that_is_far_too_soft(tmp_path, monkeypatch):
    def too_far(memory, gradient):
        return 200 * optimisers.gauss_newton(memory, gradient)

    def worst_late_error(folder):
        errors, step = [], trainer.Trainer.step

        def watched(self, *arguments):
            step(self, *arguments)
            errors.append(np.abs(self.ensemble.objective.solution(X[None])[0] - TRUE_Q).max())

        with monkeypatch.context() as patch:
            patch.setattr(trainer.Trainer, "step", watched)
            settings = TINY | {"training.iterations": 60, "training.decay": False}
            parallel_ais.run(WELL, tmp_path / folder, settings=settings)
        return max(errors[30:])

    monkeypatch.setitem(optimisers.OPTIMISERS, "gauss-newton", too_far)
    checked = worst_late_error("checked")
    monkeypatch.setattr(trainer, "_METRIC_SLACK", np.inf)
    # With the check the error is 0.003 to 0.012, and without it about 0.3.
    assert checked < 0.04 and worst_late_error("unchecked") > 3 * checked
