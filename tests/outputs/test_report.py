"""What the report tells a referee, against the run itself and against quadrature."""

import csv
import re

import numpy as np
import pytest
from known_systems import double_well
from launching import TINY, Stopping

import parallel_ais
from parallel_ais.analysis.smaller_states import KEPT, factors_on_the_rates
from parallel_ais.assembly.build import build_problem
from parallel_ais.definition.reading import read_definition
from parallel_ais.outputs.report.methods import methods_paragraph
from parallel_ais.outputs.report.referee import interims_of


def text_of(page):
    return re.sub(r"<[^>]*>", " ", page.read_text("utf-8"))


def test_smaller_states_lower_the_rate_as_quadrature_says():
    """A's rim lies high on the barrier and B's does not. The samples are a grid."""
    document = double_well(3)
    document["system"]["mobility"], document["states"]["A"]["condition"] = 0.3, "4*x < -0.8"
    problem = build_problem(read_definition(document))
    x = np.linspace(-2, 2, 8001)
    density = np.exp(-3 * (1 - x**2) ** 2)
    weight, resistance = density / density.sum(), np.cumsum(1 / density)

    def between(a, b):
        return np.interp(b, x, resistance) - np.interp(a, x, resistance)

    q = np.clip(between(-0.2, x) / between(-0.2, 0.9), 0, 1)
    flux = 0.3 / 3 / (density.sum() * between(-0.2, 0.9) * (x[1] - x[0]) ** 2)
    samples = {"x": x[:, None], "weight": weight, "q": q}
    factors = factors_on_the_rates(problem, samples, flux / (weight @ (1 - q)))
    in_a = np.cumsum(weight) / weight[x < -0.2].sum()
    exact = [between(-0.2, 0.9) / between(np.interp(kept, in_a, x), 0.9) for kept in KEPT]
    assert factors["A"] == pytest.approx(exact, abs=0.02) and max(exact) < 0.8
    assert 0.98 < factors["B"][1] < factors["B"][0] < 1


@pytest.mark.slow(seconds=8)
def test_a_finished_run_with_a_python_potential_and_a_named_measure(tmp_path):
    problem = double_well(3) | {"parameters": {"stretch": "2*x + 1"}}
    settings = TINY | {"system.potential": lambda x: (1 - x[:, 0] ** 2) ** 2}
    run = parallel_ais.run(problem, tmp_path, seed=17, settings=settings)
    text, figures = text_of(parallel_ais.write_report(run)), run.result["diagnostics"]
    assert "The potential is not drawn" not in text
    assert f"parallel_ais {parallel_ais.__version__} with the seed 17" in text
    assert "4 umbrella windows of 32 walkers" in text and f"{figures['pairs']:,} pairs" in text
    assert "With smaller states" in text and "stretch = " in text

    pictures = sorted((tmp_path / "figures").glob("*.png"))
    assert {"profiles", "paths", "convergence"} <= {picture.stem for picture in pictures}
    for picture in pictures:
        assert picture.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
        assert picture.with_suffix(".csv").read_text().count("\n") > 2
    with open(tmp_path / "figures" / "convergence.csv") as file:
        last = [row for row in csv.DictReader(file) if row["series"] == "k_ab"][-1]
    assert (float(last["y"]), float(last["value"])) == pytest.approx(run.k_ab)

    without_shots = run.result | {"method": run.result["method"] | {"shots": "none", "heat": 1}}
    paragraph = methods_paragraph(without_shots, "overdamped")
    assert "variational" in paragraph and not re.search("pairs|reweighted", paragraph)


@pytest.mark.slow(seconds=8)
@pytest.mark.parametrize("absorbing", [False, True])
def test_a_stopped_run_shows_its_rate_so_far(absorbing, tmp_path, monkeypatch):
    monkeypatch.setattr("parallel_ais.outputs.journal.STATUS_SECONDS", 0)
    settings = {
        "states.B.absorbing": absorbing,
        "estimate.relative_error": 1e-3,
        "sampling.heat": 1,
    }
    settings |= {"sampling.walkers": 32}
    # The first windows of a run in epochs are a pilot, whose estimate is dropped.
    listener = Stopping(lambda status: status["iteration"] > 2 and status["relative_error"])
    with pytest.raises(parallel_ais.RunStopped):
        parallel_ais.run(double_well(3), tmp_path, settings=settings, listener=listener)
    text = text_of(parallel_ais.write_report(tmp_path))
    assert "(k_ab), so far" in text and "provisional" in text and "Methods" not in text
    interims = interims_of(parallel_ais.load(tmp_path))
    assert np.all(np.diff([each.force_calls for each in interims]) > 0)
    assert interims[-1].estimates["k_ab"][0] == pytest.approx(0.0276, rel=0.5)
