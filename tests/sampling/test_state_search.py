"""The search for a start in B."""

import numpy as np
from known_systems import double_well

from parallel_ais.assembly.build import build_problem
from parallel_ais.definition.reading import read_definition
from parallel_ais.sampling import state_search


def test_each_step_of_the_search_evaluates_the_potential_once(monkeypatch):
    monkeypatch.setattr(state_search, "_STEPS", 2)
    monkeypatch.setattr(state_search, "_COOLING_STEPS", 3)
    problem = build_problem(read_definition(double_well(beta=6)))
    before = problem.force_count.calls
    state_search.find_point_in(problem, problem.b.region, np.random.default_rng(0))
    assert problem.force_count.calls - before == (1 + 2 + 3) * state_search._WALKERS
