"""The flux's bias is computed wherever its formula holds, and otherwise the reason is given."""

import numpy as np
import pytest

import parallel_ais
from parallel_ais.cli.main import main
from parallel_ais.store import storage

BRIEF = {
    "estimate.shots": False,
    "windows.count": 6,
    "sampling.walkers": 64,
    "network.hidden": [4],
    "training.iterations": 0,
    "estimate.max_steps": 2e6,
}
RING = {"system.periodic.x": ["-pi", "pi"], "system.potential": "cos(2*x)"}
RING |= {"states.A.start": [-np.pi / 2], "states.B.start": [np.pi / 2]}
RING |= {"states.A.condition": "abs(wrap(x + pi/2)) < 0.3"}
RING |= {"states.B.condition": "abs(wrap(x - pi/2)) < 0.3"}


def untrained(folder, settings):
    problem = {
        "system": {"beta": 4, "coordinates": ["x"], "potential": "(1 - x^2)^2"},
        "states": {
            "A": {"condition": "abs(x + 1) < 0.1", "start": [-1]},
            "B": {"condition": "abs(x - 1) < 0.1", "start": [1]},
        },
    }
    return parallel_ais.run(problem, folder, settings=BRIEF | settings)


@pytest.mark.statistical
@pytest.mark.slow(seconds=5)
@pytest.mark.parametrize(
    ("settings", "routes", "span"),
    [
        ({"system.bounds.x": [-3, 3]}, [(-0.9, 0.9)], (-2, 2)),
        (RING, [(c - np.pi / 2 + 0.3, c + np.pi / 2 - 0.3) for c in (0, np.pi)], (-np.pi, np.pi)),
    ],
    ids=["abs-and-distant-walls", "angle"],
)
def test_harmless_kinks_give_the_exact_bias(settings, routes, span, tmp_path):
    run = untrained(tmp_path, settings)
    model = storage.read_tree(tmp_path / "model.npz", lambda tree, _: tree)
    model["plan"]["weights"][-1] += 1.2  # the output's bias
    storage.write_tree(tmp_path / "model.npz", model)

    def integral(function, ends):
        x = np.linspace(*ends, 4001)
        return np.trapezoid(function(x, 4 * run.problem.potential.field(x[None])[0]), x)

    right = sum(1 / integral(lambda x, energy: np.exp(energy), ends) for ends in routes)
    slope = parallel_ais.load(tmp_path).gradient
    wrong = integral(lambda x, energy: slope(x)[:, 0] ** 2 * np.exp(-energy), span)
    found = parallel_ais.validate(tmp_path, configurations=40, shots=60)
    bias = found["flux_bias"]
    assert bias["value"] == pytest.approx(1 - right / wrong, abs=0.02 + 3 * bias["stderr"])
    # The truth is 0.36. One sample with a large residual can make the error bar 0.09.
    assert bias["value"] > 0.1 and not found["notes"]


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"states.A.condition": "max(x + 0.9, 5*x + 2) < 0"}, "states.A.condition has a kink"),
        ({"features.formulas": ["x + abs(x)/2"]}, "a feature has kinks"),
        ({"system.bounds.x": [-1.11, 3], "states.A.condition": "abs(x + 1) < 0.02"}, "a wall"),
        ({"system.gradient": False}, "the potential's gradient"),
    ],
)
def test_otherwise_the_reason_is_given(settings, reason, tmp_path, capsys):
    untrained(tmp_path, {"system.beta": 1, "estimate.max_steps": 1e5} | settings)
    main(["validate", str(tmp_path), "--configurations", "2", "--shots", "2"])
    note = capsys.readouterr().out.split("The flux's bias is left out: ")[1].splitlines()[0]
    assert reason in note
