import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from known_systems import X, Y, field

from parallel_ais.compiler.backends.terms import Term, compile_sum
from parallel_ais.compiler.field import PythonField
from parallel_ais.compiler.graphs.expression import node, total, variable
from parallel_ais.compiler.laplacian import laplacian

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("exp", np.linspace(-700, 700, 4001)),
        ("log", np.logspace(-300, 300, 4001)),
        ("log", 1 + np.linspace(-0.5, 1, 4001)),
        ("tanh", np.concatenate([np.logspace(-200, 3, 2000), -np.logspace(-5, 2, 2000)])),
        ("sin", np.linspace(-1e4, 1e4, 4001)),
        ("cos", np.linspace(-1e4, 1e4, 4001)),
    ],
)
def test_vector_functions_match_the_c_library(name, points):
    value, _ = field(node(name, X), 1)(points[None])
    floor = 1e-15 if name in ("sin", "cos") else 0
    np.testing.assert_allclose(value, getattr(np, name)(points), rtol=2e-14, atol=floor)


def test_vector_functions_keep_special_values():
    points = np.array([[-np.inf, -800.0, -1.0, 0.0, 800.0, np.inf, np.nan]])
    with np.errstate(all="ignore"):
        for name in ("exp", "log", "tanh", "sin"):
            expected = getattr(np, name)(points[0])
            np.testing.assert_allclose(field(node(name, X), 1)(points)[0], expected, rtol=1e-12)


@pytest.mark.parametrize("in_python", [False, True])
@pytest.mark.parametrize("count", [0, 10, 37, 2000, 5000])
def test_laplacian_weights_each_axis_by_its_mobility(count, in_python):
    x, cubic = np.random.default_rng(1).normal(size=(3, count)), field(X**3 + X * Y**2, 3)
    cubic = PythonField(cubic, 3) if in_python else cubic
    result = laplacian(cubic, x, np.full(3, 1e-4), np.array([1.0, 5.0, 2.0]))
    np.testing.assert_allclose(result, 16 * x[0], atol=1e-8)


@pytest.mark.thorough
@pytest.mark.slow
def test_long_sums_need_no_recursion():
    x = RNG.normal(size=(1500, 3))
    np.testing.assert_allclose(field(total(map(variable, range(1500))), 1500)(x)[0], x.sum(0))


def test_python_fields_pass_on_their_exceptions():
    with pytest.raises(ZeroDivisionError):
        PythonField(lambda x: 1 / 0, 1)(np.zeros((1, 3)))


@pytest.mark.slow(seconds=5)
def test_a_long_expression_is_right_without_optimisation_and_needs_little_stack():
    """Each square is needed again for the gradient, so thousands of values are alive at once."""
    squares = [(variable(i) - variable(i - 1) * 0.5) ** 2 for i in range(1, 1500)]
    field = compile_sum([Term.single(total(s * s * s for s in squares) ** 0.5, 1500)], 1500, False)
    x = np.random.default_rng(1).normal(size=(1500, 5))
    usual = threading.stack_size(2**17)
    try:
        with ThreadPoolExecutor(1) as pool:
            value, slope = pool.submit(field, x).result()
    finally:
        threading.stack_size(usual)
    gaps = x[1:] - 0.5 * x[:-1]
    np.testing.assert_allclose(value, np.sqrt(np.sum(gaps**6, axis=0)))
    pulls = np.pad(3 * gaps**5 / value, ((1, 1), (0, 0)))
    np.testing.assert_allclose(slope, pulls[:-1] - 0.5 * pulls[1:], atol=1e-12)
