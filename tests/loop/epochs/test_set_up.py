"""An engine's set-up: shared among the ranks, and taken up where it stopped."""

import json
import signal
import sys

import numpy as np
import pytest
from launching import ROOT, assert_same_run, call, on_ranks
from one_atom import EggCrate, egg_crate

import parallel_ais
from parallel_ais.sampling.climbs import GRID, Climb, new_climbs, with_shared_hills
from parallel_ais.store.folder import RunFolder

SETTINGS = {"sampling.walkers": 2, "run.max_force_calls": 2500, "training.iterations": 0}


def boxed(folder):
    """In a box, the set-up's longest part is the plain dynamics that tells a liquid."""
    problem, site = egg_crate(folder), folder / "site.extxyz"
    site.write_text('2\nLattice="20 0 0 0 20 0 0 0 20" pbc="T T T"\nAr 0 0 0\nAr 0 0 9\n')
    problem["states"]["A"]["structure"] = site
    return problem


class Interrupted(EggCrate):
    def calculate(self, *arguments, **keywords):
        super().calculate(*arguments, **keywords)
        if EggCrate.calls == 150:
            signal.raise_signal(signal.SIGUSR1)


@pytest.mark.slow(seconds=12)
def test_a_set_up_that_is_stopped_loses_no_call_and_ends_alike_on_three_ranks(tmp_path):
    whole = parallel_ais.run(boxed(tmp_path), tmp_path / "whole", settings=SETTINGS)
    EggCrate.calls, cut = 0, tmp_path / "cut"
    with pytest.raises(parallel_ais.RunStopped, match="during the set-up, after a checkpoint"):
        settings = SETTINGS | {"molecule.calculator": Interrupted}
        parallel_ais.run(boxed(tmp_path), cut, settings=settings)
    memory = RunFolder(cut).read_checkpoint()[0]
    assert memory.calls == EggCrate.calls < whole.result["force_calls"]["set-up"] - 100
    script = (
        f"import sys; sys.path.append({str(ROOT / 'tests')!r}); import one_atom, parallel_ais; "
        f"parallel_ais.resume({str(cut)!r}, settings={{'molecule.calculator': one_atom.EggCrate}})"
    )
    done = call([*on_ranks(3), sys.executable, "-c", script])
    assert done.returncode == 0, done.stderr
    assert_same_run(tmp_path / "whole", cut)
    ranks = json.loads((cut / "timing.json").read_text())["ranks"]
    assert min(rank["force_calls"] for rank in ranks) > 0.15 * SETTINGS["run.max_force_calls"]


def test_a_system_that_a_trial_refuses_leaves_no_folder(tmp_path):
    """The third atom feels no force, and is free to leave."""
    problem = egg_crate(tmp_path)
    (tmp_path / "site.xyz").write_text("3\n\nAr 0 0 0\nAr 0 0 9\nAr 0 0 -9\n")
    problem["states"]["A"]["condition"] = "displacement(1) < 0.06"
    problem["states"]["B"]["condition"] = "displacement(1) > 0.2"
    with pytest.raises(parallel_ais.InputError, match="atom 3 can leave"):
        parallel_ais.run(problem, tmp_path / "run")
    assert not (tmp_path / "run").exists()


def climbed(climb, hill, **changes):
    fields = vars(climb) | {"heights": climb.heights + hill, "walkers": np.array([[hill]])}
    return Climb(**fields | changes)


def test_a_team_adds_up_its_hills_and_follows_the_first_that_arrives():
    start = new_climbs(2)[:4]
    first = with_shared_hills(start, [climbed(c, 2.0**n) for n, c in enumerate(start)])
    assert [climb.heights.max() for climb in first] == [3, 3, 12, 12]
    assert [climb.walkers.item() for climb in first] == [1, 2, 4, 8]

    a, b = with_shared_hills(first[:2], [climbed(first[0], 1.0), climbed(first[1], 2.0, barrier=5)])
    assert (a.barrier, a.walkers.item()) == (b.barrier, b.walkers.item()) == (6, 2)
    a, b = with_shared_hills([a, b], [climbed(a, 1.0), climbed(b, 1.0, is_over=True)])
    assert a.is_over and b.is_over and (a.barrier, b.barrier) == (None, 6)
    assert np.array_equal(b.heights, np.full(len(GRID), 8))
