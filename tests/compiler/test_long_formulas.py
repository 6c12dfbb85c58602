"""What LLVM is given stays bounded however long the formulas are, and the results stay right."""

import numpy as np
import pytest
import torch
from known_systems import X, Y, field

from parallel_ais.assembly.build import build_problem
from parallel_ais.compiler.backends.elementary import OPERATIONS
from parallel_ais.compiler.backends.numpy_backend import term_values
from parallel_ais.compiler.backends.tape import Tape
from parallel_ais.compiler.backends.terms import Term, compile_sum
from parallel_ais.compiler.backends.torch_backend import evaluate_term, value_and_gradient
from parallel_ais.compiler.graphs.expression import array, in_order, node, total, variable, where
from parallel_ais.compiler.graphs.like_terms import like_terms
from parallel_ais.definition.reading import read_definition
from parallel_ais.errors import InputError
from parallel_ais.models.mlp import Perceptron
from parallel_ais.models.model import Model
from parallel_ais.problems.language import size
from parallel_ais.problems.problem import Features

POINTS = np.random.default_rng(0).uniform(0.1, 0.9, (2, 21))


def bumps(count):
    centres = np.random.default_rng(1).uniform(-1, 1, (count, 2)).tolist()
    return [node("exp", -((X - a) ** 2) - (Y - b) ** 2) for a, b in centres]


def lines_of_code(compiled):
    return str(compiled.owner.module).count("\n")


def assert_matches_autograd(compiled, expression):
    term = Term.single(expression, 2)
    value, slope = value_and_gradient(lambda x: evaluate_term(term, x), POINTS)
    np.testing.assert_allclose(compiled(POINTS)[0], value, rtol=1e-11)
    np.testing.assert_allclose(compiled(POINTS)[1], slope, rtol=1e-9, atol=1e-11)
    np.testing.assert_allclose(term_values(term, POINTS)[0], value, rtol=1e-11)


def test_a_tape_plays_every_operation():
    two = set("add sub mul div pow atan2".split())
    plain = [op for op in OPERATIONS if op not in ("where", "lookup")]
    parts = [node(op, *(X, Y)[: 1 + (op in two)]) for op in plain]
    parts.append(X * node("lookup", array(np.array([2.0, 3.0])), where(X, Y, 1.0, 0.0)))
    formula = total(part * n for n, part in enumerate([*parts, where(X, Y, X * X, Y)], 1))
    assert_matches_autograd(compile_sum([Term.single(formula, 2)], 2, optimise=False), formula)


@pytest.mark.parametrize("shape", ["a sum", "a function of a sum"])
def test_the_code_does_not_grow_with_the_terms(shape):
    def formula(count):
        found = X**4 - 0.5 * total(bump * (n % 7 - 2.5) for n, bump in enumerate(bumps(count)))
        return found if shape == "a sum" else node("atan", found / count)

    short, long = formula(300), formula(1400)
    assert lines_of_code(field(short, 2)) == lines_of_code(field(long, 2)) < 500
    assert_matches_autograd(field(short, 2), short)


def test_like_terms_become_rows_unless_they_lean_on_a_common_part():
    chain = [(variable(n + 1) - variable(n) - 1) ** 2 for n in range(20)]
    (springs,), others = like_terms(3 * total(chain) - node("sin", X))
    assert springs.indices == [[n + 1, n] for n in range(20)] and springs.parameters == [[]] * 20
    assert others is -node("sin", X)
    common = total(bumps(5))
    assert like_terms(total(node("sin", common + n) for n in range(1, 20)))[0] == []


def test_a_tape_grows_as_its_formula_and_its_slots_are_used_again():
    short, long = (Tape([total(bumps(count))], 8, False) for count in (100, 400))
    assert len(long.words) / len(short.words) == pytest.approx(4, rel=0.01)
    assert len(long.memory) // 8 < len(in_order([total(bumps(400))])) / 2


@pytest.mark.slow(seconds=5)
def test_a_networks_code_does_not_grow_with_its_features():
    def model(count):
        terms = [Term.single(bump, 2) for bump in bumps(count)]
        terms.insert(count - 5, Term.over(variable(0) ** 2, [[0], [1]]))
        network = Perceptron(count + 2, (4,), "tanh", bypass=True)
        features, scale = Features(tuple(terms), ("",) * (count + 2)), np.ones(count + 2)
        found = Model(features, 0 * scale, scale, network, np.ones(2))
        found.set_weights(np.random.default_rng(2).normal(size=len(found.get_weights())) / 10)
        return found

    few, many = model(58), model(598)
    assert lines_of_code(few.field) == lines_of_code(many.field)
    for ours, exact in zip(few.field(POINTS), value_and_gradient(few, POINTS), strict=True):
        np.testing.assert_allclose(ours, exact, atol=1e-5)
    np.testing.assert_allclose(few.inputs(POINTS).T, few.inputs_in_torch(torch.tensor(POINTS.T)))


def particles(**sections):
    start = np.random.default_rng(0).normal(size=(60, 3)).tolist()
    states = {
        "A": {"condition": "x1 < 9", "start": start},
        "B": {"condition": "x1 > 10", "start": start},
    }
    system = {"kT": 1, "particles": 60, "potential": "x1^2"}
    return build_problem(
        read_definition({"system": system, "states": states} | sections), with_potential=False
    )


def test_too_many_operations_are_refused_before_they_are_all_built(monkeypatch):
    """All of them would be ten million."""
    monkeypatch.setattr(size, "MOST_OPERATIONS", 40_000)
    text = " + ".join(f"contacts(all, all, {1 + n / 1000})" for n in range(1000))
    with pytest.raises(InputError, match=r"parameters\.many: .* limit of 40,000 operations"):
        particles(parameters={"many": text})
    shared = {"parameters": {"n": "contacts(1, all, 1)"}}
    particles(**shared, features={"formulas": [f"n^2 + {k}" for k in range(10)]})
    with pytest.raises(InputError, match=r"features\.formulas: .* limit of 40,000 operations"):
        particles(**shared, features={"formulas": [f"n^2 + {k}" for k in range(100)]})


def test_too_many_features_are_refused_before_any_is_parsed():
    features = {"formulas": ["not a formula"] * 2000, "dihedrals": [[1, 2, 3, 4]] * 8000}
    with pytest.raises(InputError, match="18,000 features; the limit is 16,384"):
        particles(features=features)


def test_too_much_text_is_refused_before_any_is_parsed():
    texts = ["?".ljust(40_000, "a")] * 51
    with pytest.raises(InputError, match=r"\[parameters\] have 2,040,00. characters"):
        particles(parameters={f"p{number}": text for number, text in enumerate(texts)})
    with pytest.raises(InputError, match=r"\[features\] have 2,040,00. characters"):
        particles(features={"formulas": texts})
