"""Formulas that are evaluated after the run, against numpy and MDTraj."""

import shutil

import mdtraj
import numpy as np
import pytest
from frozen_runs import INPUTS, unpacked
from known_systems import double_well
from launching import TINY

import parallel_ais
from parallel_ais.analysis.measures import Measures
from parallel_ais.assembly.build import build_problem
from parallel_ais.definition.reading import read_definition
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


def test_a_parameter_that_names_a_group_is_no_measure():
    system = {"particles": 2, "space": 1, "beta": 1, "potential": "size"}
    states = {"A": {"condition": "size < 1", "start": [0, 1]}}
    states["B"] = {"condition": "size > 2", "start": [0, 5]}
    parameters = {"pair": "group(1, 2)", "size": "gyration(pair)"}
    definition = read_definition({"system": system, "states": states, "parameters": parameters})
    measures = Measures(build_problem(definition, with_potential=False), definition)
    assert measures.named(np.array([[0.0], [3.0]])) == {"size": pytest.approx([1.5])}


def test_measures_outlive_the_files_that_the_problem_was_read_from(tmp_path):
    inputs = shutil.copytree(INPUTS, tmp_path / "inputs")
    definition = read_definition(inputs / "molecule.toml")
    problem = build_problem(definition, with_potential=False)
    shutil.rmtree(inputs)
    (phi,) = Measures(problem, definition).named(problem.a.start[:, None])["phi"]
    assert np.cos(phi) < -0.9
