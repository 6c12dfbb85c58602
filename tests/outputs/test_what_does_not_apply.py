"""A question that does not apply to a run gets a sentence, and neither a number nor a traceback."""

from types import SimpleNamespace

import pytest

from parallel_ais.errors import InputError
from parallel_ais.outputs.finished import Run
from parallel_ais.outputs.validation import LEVELS, _why_no_bias
from parallel_ais.training.objectives.committor import CommittorObjective


def test_the_bias_of_the_flux_is_left_out_with_rigid_bonds():
    problem = SimpleNamespace(
        b=SimpleNamespace(absorbing=False),
        potential=SimpleNamespace(has_gradient=True),
        space=SimpleNamespace(has_rigid_bonds=True),
    )
    objective = object.__new__(CommittorObjective)
    run = SimpleNamespace(objective=objective, result={"diagnostics": {}}, problem=problem)
    assert _why_no_bias(run, LEVELS, 100) == "its formula does not hold with constraints"


def test_a_run_without_a_committor_has_no_configurations_by_it():
    run = SimpleNamespace(objective=SimpleNamespace(solution_name="psi"), samples={})
    with pytest.raises(InputError, match=r"no committor.*psi"):
        Run.configurations(run, 0.5, 10)
