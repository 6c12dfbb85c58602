"""A physicist's word for a setting leads to its key."""

import tomllib

import pytest

from parallel_ais.assembly.build import build_problem
from parallel_ais.cli.template import PROBLEM_TEMPLATE
from parallel_ais.definition.reading import read_definition
from parallel_ais.errors import InputError
from parallel_ais.readers.doubts import InputWarning


def build(overrides, source=None):
    definition = read_definition(source or tomllib.loads(PROBLEM_TEMPLATE), overrides)
    return build_problem(definition, with_potential=False)


@pytest.mark.parametrize(
    ("key", "hint"),
    [
        ("system.diffusion", r"system.mobility, .* over kT: here 0\.3\."),
        ("system.Diffusion_Coefficient", "system.mobility"),
        ("system.difusion", "system.mobility"),
        ("system.D", "system.mobility"),
        ("system.temperature", "system.kT.*kJ/mol"),
        ("system.T", "system.kT"),
        ("system.kt", "Did you mean 'kT'"),
        ("system.friction", 'dynamics.friction.*"langevin".*system.mobility'),
        ("system.gamma", "dynamics.friction"),
        ("system.dt", "dynamics.time_step"),
        ("system.forces", "minus the force"),
        ("system.seed", r"under \[run\]"),
        ("system.r_cut", r"cutoff under \[system\]"),
        ("dynamics.gamma", "dynamics.friction"),
        ("dynamics.timestep", "Did you mean 'time_step'"),
        ("dynamics.temperature", "system.kT"),
        ("dynamics.mass", "system.masses"),
        ("sampling.timestep", "dynamics.time_step"),
        ("training.walkers", r"belongs under \[sampling\]"),
        ("training.lr", "learning_rate"),
        ("states.B.radius", "condition"),
        ("states.product.start", "'states.product.condition' is missing"),
        ("integrator.kind", r"\[dynamics\]"),
        ("Parameters.height", "Did you mean 'parameters'"),
        ("parameters.friction", "dynamics.friction"),
        ("temperature", "system.kT"),
    ],
)
def test_a_word_leads_to_its_key(key, hint):
    with pytest.raises(InputError, match=hint):
        build({key: 0.1})


def test_the_mobility_is_worked_out_from_kt():
    with pytest.raises(InputError, match=r"here 0\.04\."):
        build({"system.kT": 2.5, "system.diffusion": 0.1})


def test_a_friction_among_the_parameters_is_not_ignored_in_silence(recwarn):
    source = tomllib.loads(PROBLEM_TEMPLATE)
    source["parameters"]["gamma"] = 5
    assert build({"system.mobility": "1/gamma"}, source).dynamics.mobility[0] == 0.2
    assert not recwarn.list
    with pytest.warns(InputWarning, match="parameters.gamma.*no effect.*dynamics.friction"):
        build({}, source)
