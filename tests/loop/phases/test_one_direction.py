"""A goal for one of the two rates."""

import numpy as np
import pytest
from known_systems import double_well
from launching import TINY
from one_atom import egg_crate

import parallel_ais


@pytest.mark.parametrize("direction", ["ab", "ba"])
def test_the_goal_is_judged_by_that_rate_alone(direction, tmp_path):
    run = parallel_ais.run(
        double_well(3), tmp_path, settings=TINY | {"estimate.direction": direction}
    )
    rate = run.estimate(f"k_{direction}")
    assert run.result["diagnostics"]["relative_error"] == pytest.approx(rate.stderr / rate.value)
    assert any(f"k_{direction} alone" in note for note in run.result["notes"])


def test_a_direction_that_has_no_rate_is_refused(tmp_path):
    settings = {"states.B.absorbing": True, "estimate.direction": "ba"}
    with pytest.raises(parallel_ais.InputError, match="there is no k_ba"):
        parallel_ais.run(double_well(3), tmp_path, settings=settings)


def tilted_well(positions, cells):
    x, forces = 8 * positions[:, 0, 0] - 1, -3000 * positions
    forces[:, 1:], forces[:, 0, 0] = 0, 8 * (40 * x * (1 - x**2) - 2)
    return 10 * (1 - x**2) ** 2 + 2 * x + 1500 * np.sum(positions[:, 0, 1:] ** 2, 1), forces


@pytest.mark.slow(seconds=3)
def test_so_it_is_in_epochs(tmp_path):
    """Only an engine takes two ordinary states through that loop."""
    problem = egg_crate(tmp_path)
    for name, x in (("site", 0), ("next", 2.5)):
        (tmp_path / f"{name}.xyz").write_text(f"3\n\nAr {x} 0 0\nAr 0 0 9\nAr 0 9 0\n")
    problem["molecule"] = {"forces": tilted_well, "temperature": 300, "fixed": [2, 3]}
    problem["states"]["A"]["condition"] = "x1 < 0.04"
    problem["states"]["B"] = {"structure": tmp_path / "next.xyz", "condition": "x1 > 0.21"}
    for direction, budget in (("ab", 1.2e4), ("ba", 1.4e4)):
        settings = {"estimate.direction": direction, "run.max_force_calls": budget}
        run = parallel_ais.run(problem, tmp_path / "run", settings=settings, resume=True)
        errors = {way: np.divide(*run.estimate(f"k_{way}")[::-1]) for way in ("ab", "ba")}
        assert "coordinate" in run.result["method"] and errors["ab"] != pytest.approx(errors["ba"])
        assert run.result["diagnostics"]["relative_error"] == pytest.approx(errors[direction])
