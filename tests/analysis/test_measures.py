"""Formulas that are evaluated after the run, against numpy and MDTraj."""

import mdtraj
import numpy as np
import pytest
from frozen_runs import unpacked
from known_systems import double_well
from launching import TINY

import parallel_ais
from parallel_ais.errors import InputError


def test_formulas_on_samples_paths_and_points(tmp_path):
    problem = double_well(3) | {"parameters": {"stretch": "2*x + 1"}}
    run = parallel_ais.run(problem, tmp_path, settings=TINY)
    x, path = run.samples["x"][:, 0], run.transition_paths()[0]
    assert run.measure("stretch^2") == pytest.approx((2 * x + 1) ** 2)
    assert run.measure("stretch", path) == pytest.approx(2 * path.x[:, 0] + 1)
    assert run.measure("q - energy", [0.5]) == pytest.approx(run.q([0.5]) - 0.75**2)
    assert run.measure("3").shape == x.shape
    assert run.result["force_calls"]["samples"] == len(x) == len(run.samples["walker"])
    table = np.genfromtxt(tmp_path / "transition_states.csv", delimiter=",", names=True)
    assert table.dtype.names == ("x", "q", "stretch")
    assert table["stretch"] == pytest.approx(2 * table["x"] + 1)


@pytest.mark.slow(seconds=4)
def test_a_molecules_measures_are_those_of_mdtraj(tmp_path):
    run = parallel_ais.load(unpacked("molecule", tmp_path) / "finished")
    x = run.samples["x"]
    frames = mdtraj.Trajectory(x.reshape(len(x), -1, 3), None)
    (name, atoms), *_ = run.definition.molecule.dihedrals.items()
    expected = mdtraj.compute_dihedrals(frames, [np.array(atoms) - 1])[:, 0]
    assert np.cos(run.measure(name) - expected) == pytest.approx(1)
    apart = mdtraj.compute_distances(frames, [[0, 3]])[:, 0]
    assert run.measure("q*distance(1, 4)") == pytest.approx(run.samples["q"] * apart, abs=1e-4)
    assert run.measures.period(name, {}) == 2 * np.pi and name in run.measures.names


@pytest.mark.slow(seconds=3)
def test_an_engines_run_says_that_it_has_no_energies(tmp_path):
    run = parallel_ais.load(unpacked("openmm", tmp_path) / "finished")
    assert np.all(run.measure("distance(1, 2)") > 0)
    with pytest.raises(InputError, match="no energies"):
        run.measure("energy")
