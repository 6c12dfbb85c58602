"""Formulas as people paste them from OpenMM, PLUMED, papers, Fortran, C, NumPy and MATLAB."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from parallel_ais.compiler.backends.numpy_backend import term_values
from parallel_ais.compiler.backends.terms import Term, compile_sum
from parallel_ais.compiler.backends.torch_backend import evaluate_term
from parallel_ais.compiler.graphs.expression import angles_in, variable
from parallel_ais.errors import FormulaError
from parallel_ais.problems.language.formula import names_in, parse_condition, parse_formula
from parallel_ais.problems.states import contains

NAMES = {"x": variable(0), "y": variable(1)}
POINTS = np.random.default_rng(1).uniform(-2, 2, (2, 32))
SEEDED = {"derandomize": True, "deadline": None, "database": None}


def in_torch(text):
    points = torch.tensor(POINTS.T, requires_grad=True)
    value = evaluate_term(Term.single(parse_formula(text, NAMES), 2), points)[:, 0]
    in_numpy = term_values(Term.single(parse_formula(text, NAMES), 2), POINTS)[0]
    np.testing.assert_allclose(in_numpy, value.detach(), rtol=1e-12, atol=1e-14)
    return value.detach().numpy(), torch.autograd.grad(value.sum(), points)[0].numpy().T


def assert_is(truth, value, gradient):
    step = 1e-6 * np.eye(2)[:, :, None]
    with np.errstate(all="ignore"):
        slopes = [(truth(*(POINTS + h)) - truth(*(POINTS - h))) / 2e-6 for h in step]
        np.testing.assert_allclose(value, truth(*POINTS), rtol=1e-9, atol=1e-12, equal_nan=False)
    np.testing.assert_allclose(gradient, slopes, rtol=1e-4, atol=1e-5, equal_nan=False)


def well(x, y):
    return 5 * (x**2 - 1) ** 2


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("h*w^2; w = x^2 - 1; h = 5", well),
        ("h = 5; w = x^2 - 1; h*w^2;", well),
        ("V(x, y) = 5*(x^2 - 1)^2", well),
        ("FUNC=5*square(x^2-1)", well),
        ("w = x**2 - 1  # the wells\nenergy = (5\n * w**2)\n", well),
        ("V = 5.D0*(x**2 - &\n  & 1.0_dp)**2 &\n + 0.d0", well),
        ("5*(x.^2 - 1).*(x.*x - 1)./1", well),
        ("10\u00f72\u00b7[x\u00b2 \u2212 1]\u00b2", well),
        ("5*np.power(x*x - 1, 2) + \\\n 0", well),
        (
            "DEXP(-x) + dsqrt(DABS(y)) + Sin[Pi*x]",
            lambda x, y: np.exp(-x) + abs(y) ** 0.5 + np.sin(np.pi * x),
        ),
        (
            "\u00bd*e^{-x} + \u221a(4 + y) + std::fabs(M_PI*y)",
            lambda x, y: np.exp(-x) / 2 + (4 + y) ** 0.5 + np.pi * abs(y),
        ),
        ("sqrt2*x + pi_2*y + ln2", lambda x, y: 2**0.5 * x + np.pi / 2 * y + np.log(2)),
        (
            "where(x > 0 and y < 1 or x < -1, x, y)",
            lambda x, y: np.where((x > 0) & (y < 1) | (x < -1), x, y),
        ),
        (
            "merge(x, y*y, x.gt.1.and..not.y.lt.0)",
            lambda x, y: np.where((x > 1) & (y >= 0), x, y * y),
        ),
        ("sign(x)*y + sign(y, x)", lambda x, y: np.sign(x) * y + np.copysign(y, x)),
        (
            "clip(x, -1, 0.5) + np.maximum(x, y)",
            lambda x, y: np.clip(x, -1, 0.5) + np.maximum(x, y),
        ),
        (
            "modulo(x, 1.5) + round(x)*y + cbrt(y)",
            lambda x, y: x % 1.5 + np.round(x) * y + np.cbrt(y),
        ),
        (
            "heaviside(x, 0.5)*y + radians(x) + degrees(y)",
            lambda x, y: (x > 0) * y + np.radians(x) + np.degrees(y),
        ),
        (
            "asinh(x) + acosh(4 + y) + atanh(x/3)",
            lambda x, y: np.arcsinh(x) + np.arccosh(4 + y) + np.arctanh(x / 3),
        ),
        (
            "sech(x) + coth(y) + csch(y) + acot(x)",
            lambda x, y: 1 / np.cosh(x) + (np.cosh(y) + 1) / np.sinh(y) + np.arctan(1 / x),
        ),
        ("log1p(x^2) + expm1(y)", lambda x, y: np.log1p(x**2) + np.expm1(y)),
    ],
)
def test_pasted_formulas_mean_what_they_meant(text, truth):
    assert_is(truth, *in_torch(text))


@pytest.mark.parametrize(
    "text",
    [
        "select(step(a - 0.5), 10*(a - 1)^2, 5 - 10*a^2); a = abs(x)",
        "-x^2*2^-y^2 + sec(x/2)*csc(y) - cot(x) + cube(x)*recip(y) + k; k = 2*j; j = square(y)",
        "floor(x)*y + ceil(y)*x + delta(floor(x))*y^2 + select(floor(y), x, y) + step(0)*x",
        "select(step(x), x*log(x) + x^1.5 + x^0.3, select(step(-y), sqrt(-y)^3, acos(y/9)))",
    ],
)
def test_openmm_computes_the_same(text):
    openmm = pytest.importorskip("openmm")
    system, force = openmm.System(), openmm.CustomExternalForce(text)
    system.addParticle(1)
    force.addParticle(0)
    system.addForce(force)
    platform = openmm.Platform.getPlatformByName("Reference")
    context = openmm.Context(system, openmm.VerletIntegrator(1), platform)

    @np.vectorize
    def truth(x, y):
        context.setPositions([[x, y, 0]])
        energy = context.getState(getEnergy=True).getPotentialEnergy()
        return energy.value_in_unit(openmm.unit.kilojoule_per_mole)

    assert_is(truth, *in_torch(text))
    assert_is(truth, *compile_sum([Term.single(parse_formula(text, NAMES), 2)], 2)(POINTS))


@pytest.mark.parametrize("text", ["r < 1; r = hypot(x, y)", "r = x**2 + y**2; .NOT. r .GE. 1.d0"])
def test_a_condition_takes_definitions(text):
    inside = contains(parse_condition(text, NAMES), POINTS)
    np.testing.assert_array_equal(inside, np.hypot(*POINTS) < 1)


def test_a_formulas_own_names_are_not_asked_of_the_parameters():
    assert names_in("k*step(w); w = r - r0") == {"k", "r", "r0"}


def test_only_a_true_wrap_has_its_seam_at_half_a_period():
    assert not angles_in(parse_formula("x - floor(x) + (y - 2*floor(y/2))", NAMES))
    assert angles_in(parse_formula("modulo(x, 2)", NAMES))


DOUBLING = "; ".join(
    ["a40", "a0 = 1/x", *(f"a{n + 1} = select(step(x - {n}), 1/a{n}, a{n})" for n in range(40))]
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x > 0 ? x : y", "select"),
        ("x if x > 0 else y", "select"),
        ("3*(x > 0)", r"step\(x\)"),
        ("|x| + 1", r"abs\(x\)"),
        ("x % 2", "modulo"),
        ("MOD(x, 2)", "modulo"),
        ("x[0]**2", "no arrays.*x, y"),
        ("q(1)**2", "no arrays.*x, y"),
        ("\\frac{x}{2}", "LaTeX"),
        ("\frac{x}{2}", "LaTeX"),
        ("sin^2(x)", r"sin\(x\)\^2"),
        ("log(x, 2)", r"log\(x\)/log\(base\)"),
        ("x**2 ! a well", "comment with '#'"),
        ("kB*x", "kT"),
        ("E*x", "Unknown name 'E'"),
        ("periodicdistance(x, y, 0, 0, 0, 0)", "wrap"),
        ("f(x) + 1; f(r) = r^2", "not functions"),
        ("a; a = b; b = a", "circle"),
        ("a; a = x; a = y", "defined twice"),
        ("x^2; x = 1", "already a coordinate"),
        ("x; y", "Which part is the result"),
        ("a = x; b = y", "Which part is the result"),
        ("a = x\na*y", "End a definition with ';'"),
        pytest.param(DOUBLING, "limit of 30,000 operations", id="doubling"),
    ],
)
def test_what_is_not_taken_says_what_to_write(text, message):
    with pytest.raises(FormulaError, match=message):
        parse_formula(text, NAMES)


FORMS = ["{} + {}", "{}*sin({})", "select(step({}), {}, y)", "tanh({}) - {}^2", "max({}, {})"]


@settings(max_examples=100, **SEEDED)
@given(st.data())
def test_definitions_in_any_order_equal_the_formula_written_out(data):
    written, statements = {"x": "x", "y": "y"}, []
    for name in "abcd":
        form = data.draw(st.sampled_from(FORMS))
        parts = [data.draw(st.sampled_from(list(written))) for _ in "lr"]
        statements.append(f"{name} = {form.format(*parts)}")
        written[name] = form.format(*(f"({written[part]})" for part in parts))
    text = "; ".join(data.draw(st.permutations([*statements, "d"])))
    # Equal expressions are one object.
    assert parse_formula(text, NAMES) is parse_formula(written["d"], NAMES)


PIECES = (
    "x y a b V 0 1 1.d0 1e308 + - * / ^ .* ( ) ( ) [ ] { } , , ; ; = = == < .lt. and not & "
    "| # ! \\ select( step( merge( sign( floor( modulo( acoth( Exp[ np. \u00bd \u221a \u00b2 a= b= "
    "V(x)="
).split()


@settings(max_examples=600, **SEEDED)
@given(st.lists(st.sampled_from([*PIECES, " ", "\n"]), max_size=14).map("".join))
def test_any_mixture_of_languages_parses_or_gives_a_formula_error(text):
    assert names_in(text).isdisjoint({"", ";", "="})
    for parse in (parse_formula, parse_condition):
        try:
            parse(text, NAMES)
        except FormulaError as error:
            assert str(error)
