"""The definition is parsed once, cannot change, and knows what each of its keys is."""

from dataclasses import FrozenInstanceError
from typing import get_args

import pytest
from known_systems import double_well
from launching import TINY
from pydantic import ValidationError

import parallel_ais
from parallel_ais.assembly import potentials
from parallel_ais.definition import reading
from parallel_ais.definition.definition import keys_marked
from parallel_ais.definition.marks import CODE, PATH, PATH_OR_NAME, TABLE, Role
from parallel_ais.definition.reading import read_definition
from parallel_ais.definition.settings import EstimateSettings, SamplingSettings
from parallel_ais.sampling.moves import MOVES


def test_a_definition_cannot_be_changed():
    given = double_well(beta=3) | {"parameters": {"a": 1}}
    definition = read_definition(given)
    with pytest.raises(FrozenInstanceError):
        definition.system = None
    with pytest.raises(ValidationError, match="frozen"):
        definition.states.A.condition = "x < 0"
    with pytest.raises(TypeError):
        definition.parameters["a"] = 2
    given["states"]["A"]["start"][0] = definition.document()["states"]["A"]["start"][0] = 7
    assert definition.states.A.start == definition.given("states.A.start") == [-1]


def test_the_keys_that_may_change_on_a_resume():
    estimate = {f"estimate.{name}" for name in EstimateSettings.model_fields}
    assert {*keys_marked(Role.MAY_CHANGE)} == estimate | {
        "run.wall_time",
        "run.max_force_calls",
        "run.checkpoint_every",
    }


@pytest.mark.parametrize("key", keys_marked(PATH, PATH_OR_NAME, CODE))
def test_a_file_is_found_beside_the_problem_file(key, tmp_path):
    name = "mine.py:thing" if key in keys_marked(CODE) else "mine.py"
    (tmp_path / "mine.py").touch()
    (tmp_path / "p.toml").write_text(f'molecule.temperature = 1\n{key} = "{name}"')
    found = reading.read_document(tmp_path / "p.toml")
    for part in key.split("."):
        found = found[part]
    assert found == f"{tmp_path}/{name}"


def test_tables_are_marked_and_every_move_can_be_asked_for():
    assert keys_marked(TABLE) == ("system.path", "states.A.start", "states.B.start")
    assert get_args(get_args(SamplingSettings.model_fields["move"].annotation)[0]) == tuple(MOVES)


def test_a_run_parses_once_and_builds_its_potential_once(tmp_path, monkeypatch):
    """Even with a seed, and with B's start left to be found."""
    calls = []

    def counted(function):
        return lambda *arguments: calls.append(function.__name__) or function(*arguments)

    monkeypatch.setattr(reading, "parse", counted(reading.parse))
    for name in ("formula_of", "build_potential"):
        monkeypatch.setattr(potentials, name, counted(getattr(potentials, name)))
    problem = double_well(beta=3)
    del problem["states"]["B"]["start"]
    parallel_ais.run(problem, tmp_path, seed=2, settings=TINY)
    assert calls == ["parse", "formula_of", "build_potential"]
