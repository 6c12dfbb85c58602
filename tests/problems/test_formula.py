import numpy as np
import pytest
import sympy
from hypothesis import example, given, settings
from hypothesis import strategies as st
from sympy.parsing.sympy_parser import convert_xor, parse_expr, standard_transformations

from parallel_ais.compiler.backends.terms import Term, compile_sum
from parallel_ais.compiler.graphs.expression import variable
from parallel_ais.errors import FormulaError
from parallel_ais.problems.language.formula import parse_condition, parse_formula
from parallel_ais.problems.states import contains

NAMES = {"x": variable(0), "y": variable(1)}
POINTS = np.random.default_rng(1).uniform(0.1, 0.9, (2, 16))
SEEDED = {"derandomize": True, "deadline": None, "database": None}


def evaluate(text, points=POINTS):
    return compile_sum([Term.single(parse_formula(text, NAMES), 2)], 2)(points)


def assert_matches_sympy(text, spelling=None):
    x, y = sympy.symbols("x y", real=True)
    transformations = (*standard_transformations, convert_xor)
    truth = parse_expr(spelling or text, {"x": x, "y": y}, transformations)
    value, gradient = evaluate(text)
    for mine, theirs in zip((value, *gradient), (truth, truth.diff(x), truth.diff(y)), strict=True):
        function = sympy.lambdify((x, y), theirs, ["scipy", "numpy"])
        expected = [function(*point) for point in POINTS.T]
        np.testing.assert_allclose(mine, expected, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize(
    "text",
    [
        "-x^2 + -y**2 - -x",
        "2^-x^2 * y",
        "x^y^2",
        "x/y/3*x - y - x - 1",
        "x^-2*y + x^1.5 + y^0.37 + x^-0.5",
        "1e-1*x + .5*y + 5.*x*y + 1E+1",
        "exp(x)*log(y) + sqrt(x*y) + erf(x) + erfc(y)",
        "sin(x)*cos(y) + tan(x) + sinh(x)*cosh(y)*tanh(x)",
        "asin(x) + acos(y) + atan(x*y) + atan2(y, x - 0.5)",
        "abs(x - y) + pi*x",
    ],
)
def test_value_and_gradient_match_sympy(text):
    assert_matches_sympy(text)


@pytest.mark.parametrize(
    ("text", "spelling"),
    [
        ("x\u00b2 \u2212 2\u00d7y\u207b\u00b9 + \u03c0\u00b7x", "x^2 - 2/y + pi*x"),
        ("min(x, y, 0.5) + 2*max(x, y)", "Min(x, y, 0.5) + 2*Max(x, y)"),
        ("sigmoid(x) + softplus(x - y)", "1/(1 + exp(-x)) + log(1 + exp(x - y))"),
        ("hypot(x, y) + ln(x) + log10(y)", "sqrt(x^2 + y^2) + log(x) + log(y, 10)"),
        ("e^x + pow(x, y) + log2(x) + arctan(y)", "exp(x) + x^y + log(x, 2) + atan(y)"),
        ("wrap(x + 4*pi)\n + wrap(y - 6, 2)^2", "x + y^2"),
    ],
)
def test_other_spellings(text, spelling):
    assert_matches_sympy(text, spelling)


def grow(parts):
    forms = ["{} + {}", "{} - {}", "{}*{}", "-{}*({})", "{}/(2 + sin({}))", "({})^2 - tanh({})"]
    return st.builds(str.format, st.sampled_from(forms), parts, parts)


@settings(max_examples=30, **SEEDED)
@given(st.recursive(st.sampled_from(["x", "y", "2", "0.3", "x^2", "-y"]), grow, max_leaves=8))
def test_random_formulas_match_sympy(text):
    assert_matches_sympy(text)


PIECES = (
    "x y z 0 1 -1 2.5 1e308 1e-320 + - * / ^ ** ( ) ( ) , < > <= and or not in [ ] exp( log( wrap( "
    "min( atan2( sqrt( pi . = ' \\ \u00b2 \u207b \u0663"
).split()


@settings(max_examples=1500, **SEEDED)
@given(
    st.one_of(st.text(max_size=20), st.lists(st.sampled_from(PIECES), max_size=12).map(" ".join))
)
@example("x" + "\u00b2" * 5000)
@example("9^9^9^9")
@example("wrap(1, 0)")
@example("x^(1e308*10)")
def test_any_text_parses_or_gives_a_formula_error(text):
    for parse in (parse_formula, parse_condition):
        try:
            assert parse(text, NAMES) is not None
        except FormulaError as error:
            assert str(error)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", "product needs"),
        ("x(y + 1)", r"x\*\(...\)"),
        ("exq(x)", "Did you mean 'exp'"),
        ("X + 1", "Did you mean 'x'"),
        ("scipy.special.erf(x)", "without a '.'"),
        ("(x + 1", r"Expected '\)'"),
        ("x +", "found the end"),
        ("0,5*x", "point"),
        ("x/(1 - 1)", "Division by zero"),
        ("x + log(-1)", "not a finite"),
        ("3*(x > 0)", "comparison cannot be used as a number"),
        ("atan2(x)", "takes 2"),
        ("__import__('os')", "Unknown function"),
        ("x.real", "Unexpected"),
        pytest.param("(" * 5000 + "x" + ")" * 5000, "nested", id="brackets"),
        pytest.param("-" * 5000 + "x", "nested", id="signs"),
        pytest.param("x^" * 5000 + "x", "nested", id="powers"),
        pytest.param("sin(" * 5000 + "x" + ")" * 5000, "nested", id="calls"),
        pytest.param("x+" * 30_000 + "x", "limit", id="length"),
    ],
)
def test_errors_name_the_cause(text, message):
    with pytest.raises(FormulaError, match=message):
        parse_formula(text, NAMES)


def test_a_long_sum_is_not_nesting():
    np.testing.assert_allclose(evaluate("+".join(["x"] * 1500))[0], 1500 * POINTS[0])


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("x < 1 or y > 0 and x > 2", lambda x, y: (x < 1) | ((y > 0) & (x > 2))),
        ("(x < 1 | y >= 0) & x > -2", lambda x, y: ((x < 1) | (y > 0)) & (x > -2)),
        ("not (x < 1 and y < 1) and x < 2", lambda x, y: ~((x < 1) & (y < 1)) & (x < 2)),
        ("-1 < x \u2264 y < 2", lambda x, y: (-1 < x) & (x < y) & (y < 2)),
        ("2 > x > 1", lambda x, y: (1 < x) & (x < 2)),
        ("x + y in [-1, 2]", lambda x, y: (-1 < x + y) & (x + y < 2)),
        ("-0.5 < wrap(x - 3) < 0.5", lambda x, y: np.cos(x - 3) > np.cos(0.5)),
        ("1 < atan2(y, x) < 3", lambda x, y: np.abs(np.arctan2(y, x) - 2) < 1),
    ],
)
def test_conditions(text, truth):
    points = np.random.default_rng(2).uniform(-4, 4, (2, 500))
    np.testing.assert_array_equal(contains(parse_condition(text, NAMES), points), truth(*points))


@pytest.mark.parametrize("text", ["x", "x == 1", "1 < 2", "x < 1 and y"])
def test_what_is_not_a_region_is_refused(text):
    with pytest.raises(FormulaError):
        parse_condition(text, NAMES)
