"""`table` in formulas, against the functions from which the files were written."""

import gzip

import numpy as np
import pytest
import torch
from launching import TINY
from small_molecules import built

import parallel_ais
from parallel_ais import InputError
from parallel_ais.assembly.scope import Scope
from parallel_ais.compiler.backends.numpy_backend import term_values
from parallel_ais.compiler.backends.terms import Term, compile_sum
from parallel_ais.compiler.backends.torch_backend import evaluate_term, value_and_gradient
from parallel_ais.definition.system import SystemSection

TURN = {"x": ["-pi", "pi"]}


def write(path, function, *axes, header=""):
    """The first axis runs fastest, as in PLUMED's files."""
    mesh = [each.ravel("F") for each in np.meshgrid(*axes, indexing="ij")]
    np.savetxt(path, np.column_stack([*mesh, function(*mesh)]), header=header, comments="")
    return path


def term(formula, names="x", periodic=None):
    scope = Scope(names, {}, SystemSection(beta=1, periodic=periodic or {}))
    return Term.single(scope.formula(formula, "system.potential"), len(names))


def values(formula, *rows, **keys):
    return term_values(term(formula, "xyz"[: len(rows)], **keys), np.array(rows, float))[0]


def wavy(*x):
    return np.sin(sum((n + 1) * each for n, each in enumerate(x)) / len(x)) + x[0] * x[-1]


@pytest.mark.parametrize(("d", "is_even"), [(1, True), (1, False), (2, False), (3, True)])
def test_every_back_end_gives_the_function_and_its_gradient(d, is_even, tmp_path):
    axes = [np.linspace(-1.0, 1.0, 21 + 2 * n) for n in range(d)]
    axes = axes if is_even else [np.sinh(each) / np.sinh(1) for each in axes]
    path, names = write(tmp_path / "f.dat", wavy, *axes), "xyz"[:d]
    own = term(f"table('{path}', {', '.join(names)})", names)
    x = np.random.default_rng(0).uniform(-0.8, 0.8, (d, 200))
    slopes = [(wavy(*(x + h)) - wavy(*(x - h))) / 2e-6 for h in 1e-6 * np.eye(d)[..., None]]
    value, gradient = compile_sum([own], d)(x)
    np.testing.assert_allclose(value, wavy(*x), atol=2e-5)
    np.testing.assert_allclose(gradient, slopes, atol=1e-3)
    in_torch = value_and_gradient(lambda rows: evaluate_term(own, rows), x)
    for other in (compile_sum([own], d, optimise=False)(x), in_torch):
        np.testing.assert_allclose(other[0], value, atol=1e-12)
        np.testing.assert_allclose(other[1], gradient, atol=1e-10)
    np.testing.assert_allclose(term_values(own, x)[0], value, atol=1e-12)
    assert evaluate_term(own, torch.tensor(x.T, dtype=torch.float32)).dtype == torch.float32


def test_a_cliff_digs_no_well_and_a_top_between_nodes_keeps_its_height(tmp_path):
    nodes, x = np.linspace(-2, 2, 20), np.linspace(-2, 2, 4001)
    path = write(tmp_path / "f", lambda x: np.where(abs(x) > 1.5, 1e8, 5 * (1 - x**2) ** 2), nodes)
    found = values(f"table('{path}', x)", x)
    assert found.min() > -0.05 and found[2000] == pytest.approx(5, abs=0.002)


def test_it_is_infinite_outside_and_beside_a_missing_value(tmp_path):
    (path := tmp_path / "f").write_text("0 inf\n1 1\n2 4\n3 9\n4 nan\n5 25\n6 36\n7 9999999\n")
    x = np.array([[-1, 0.5, 1, 2.5, 3.5, 4.5, 5.5, 6.5, 1e300, np.nan, -np.inf]])
    expected = [np.inf, np.inf, 1, 6.25, np.inf, np.inf, 30.5, *[np.inf] * 4]
    own = term(f"table('{path}', x)")
    value, gradient = compile_sum([own], 1)(x)
    assert value.tolist() == pytest.approx(expected) == term_values(own, x)[0].tolist()
    assert np.isfinite(gradient).all()


def fes(path, periodic="true"):
    """As `plumed sum_hills` lays it out."""
    header = "#! FIELDS x y file.free der_x der_y\n#! SET min_x -pi\n#! SET max_x pi\n"
    header += f"#! SET nbins_x  40\n#! SET periodic_x {periodic}\n#! SET min_y 0\n#! SET max_y 1\n"
    header += "#! SET nbins_y  11\n#! SET periodic_y false\n"
    phi = np.linspace(-np.pi, np.pi, 41)[:-1]
    blocks = (
        "".join(f" {x:.9f} {y:.9f} {np.sin(x) * y:.9f} {np.cos(x) * y:.9f} 0.0\n" for x in phi)
        for y in np.linspace(0, 1, 11)
    )
    path.write_text(header + "\n".join(blocks))
    return path


def test_plumed_says_which_axes_repeat_and_names_the_columns(tmp_path):
    path, x, y = fes(tmp_path / "fes.dat"), np.linspace(-9, 9, 301), np.full(301, 0.73)
    np.testing.assert_allclose(values(f"table('{path}', x, y)", x, y), np.sin(x) * y, atol=1e-5)
    for column in ("der_x", 4):
        found = values(f"table('{path}:{column}', x, y)", x, y)
        np.testing.assert_allclose(found, np.cos(x) * y, atol=1e-5)


@pytest.mark.parametrize("nodes", [(-180, 181), (-175, 180), (0, 360), (-185, 186)])
def test_a_plain_file_repeats_if_its_argument_does(nodes, tmp_path):
    path = write(tmp_path / "f", lambda a: np.sin(np.radians(a)), np.arange(*nodes, 10.0))
    x = np.linspace(-7, 7, 200)
    for argument, periodic in (("degrees(x)", TURN), ("wrap(x)*180/pi", None)):
        found = values(f"table('{path}', {argument})", x, periodic=periodic)
        np.testing.assert_allclose(found, np.sin(x), atol=2e-5)
    with pytest.raises(InputError, match=r"in degrees, write degrees\(angle\)"):
        values(f"table('{path}', x)", x, periodic=TURN)


def test_other_layouts_give_the_same(tmp_path):
    rows = np.column_stack([x := np.arange(5.0), x**2, 1 + x])
    np.save(tmp_path / "f.npy", rows[::-1])
    text = "".join(f"{a},{b},{c}\n" for a, b, c in rows)
    (tmp_path / "f.csv").write_text("r,F (kcal/mol),D\n" + text)
    (tmp_path / "f.gz").write_bytes(
        gzip.compress(f'@ title "PMF"\n{text.replace(",", " ")}'.encode())
    )
    for name in ("f.npy", "f.csv", "f.csv:F", "f.gz:2"):
        assert values(f"table('{tmp_path / name}', x)", [2.5]) == pytest.approx([6.25])
    assert values(f"table('{tmp_path}/f.csv:D', x) + table('{tmp_path}/f.gz', 2)", [2.5]) == [7.5]


@pytest.mark.parametrize(
    ("text", "formula", "message"),
    [
        ("0 1\n1 2 3\n", "table(F, x)", "line 2 has 3 numbers"),
        ("0 1\n1 two\n", "table(F, x)", "line 2: 'two' is no number"),
        ("# nothing\n", "table(F, x)", "no rows"),
        ("0 1\n1 2\n", "table(F, x, y)", "too few for 2 coordinate"),
        ("0 0 1\n0 1 2\n1 0 3\n1 1 4\n", "table(F, x)", r"several rows are at \(0\)"),
        ("0 1 1\n1 2 1\n2 4 1\n", "table(F, x, y)", "no cell of its grid"),
        ("0 1\nnan 2\n", "table(F, x)", "a coordinate is not finite"),
        ("y x f\n0 0 1\n0 1 2\n1 0 3\n1 1 4\n", "table(F, x, y)", "columns, which is y, x"),
        ("0 1\n1 2\n", "table(x, y)", "name of a file in quotes first"),
        ("0 1\n1 2\n2 3\n", "table(F, wrap(x, 2))", "differ by 2 one period apart"),
        ("0 1\n1 2\n", "table('/no/such', x)", "Cannot read /no/such"),
    ],
)
def test_a_faulty_table_is_refused(text, formula, message, tmp_path):
    (path := tmp_path / "f").write_text(text)
    with pytest.raises(InputError, match=f"system.potential: .*{message}"):
        term(formula.replace("F", f"'{path}'"), "xy")


def test_a_file_of_plumed_must_be_whole_and_get_all_its_arguments(tmp_path):
    path = fes(tmp_path / "fes.dat")
    with pytest.raises(InputError, match="function of x, y, but is given 1"):
        term(f"table('{path}', x)")
    with pytest.raises(InputError, match=r"no column of values 'free'\. There are: file\.free"):
        term(f"table('{path}:free', x, y)", "xy")
    path.write_text(path.read_text().rpartition("\n\n")[0])
    with pytest.raises(InputError, match="promises 11 nodes along y"):
        term(f"table('{path}', x, y)", "xy")


@pytest.mark.parametrize("count", [3, 48])
def test_a_pair_potential_may_be_a_table(count, tmp_path):
    """With many particles, a list of neighbours takes over."""
    path = write(tmp_path / "pair", lambda r: np.exp(-r * r), np.linspace(0, 2, 81))
    start = np.random.default_rng(0).uniform(0, 3, 2 * count)
    states = {n: {"condition": f"x1 {sign} 0", "start": start} for n, sign in ("A<", "B>")}
    problem = {"system": {"particles": count, "space": 2, "beta": 1}, "states": states}
    tabulated, exact = (
        built(problem, True, **{"system.pair_potential": text, "system.cutoff": 2}).potential.field
        for text in (f"table('{path}', r)", "exp(-r^2)")
    )
    for ours, theirs in zip(tabulated(start[:, None]), exact(start[:, None]), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=2e-3)
    with pytest.raises(InputError, match=r"needs a system\.cutoff"):
        built(problem, True, **{"system.pair_potential": f"table('{path}', r)"})


@pytest.mark.slow(seconds=3)
def test_a_run_knows_its_table_by_its_numbers(tmp_path):
    nodes = np.linspace(-2, 2, 41)
    path = write(tmp_path / "well.dat", lambda x: (1 - x**2) ** 2, nodes, header="# x F")
    (tmp_path / "problem.toml").write_text(
        '[system]\nbeta = 3\ncoordinates = ["x"]\npotential = "2*F"\n'
        "[parameters]\nF = \"table('well.dat', x)\"\n"
        '[states.A]\ncondition = "x < -0.9"\nstart = [-1]\n'
        '[states.B]\ncondition = "x > 0.9"\nstart = [1]\n'
    )
    said = str(parallel_ais.check(tmp_path / "problem.toml"))
    assert "well.dat: x from -2 to 2 in 41 nodes; F from 0 to 9" in said
    parallel_ais.run(tmp_path / "problem.toml", tmp_path / "run", settings=TINY)
    path.write_text("# another comment\n" + path.read_text())
    assert parallel_ais.load(tmp_path / "run").measure("F", [[0.5]]) == pytest.approx(0.5625)
    write(path, lambda x: (1 - x**2) ** 2 + 1e-3 * (x > 1.99), nodes)
    with pytest.raises(InputError, match=r"parameters\.F .*well\.dat.* no longer gives"):
        parallel_ais.resume(tmp_path / "run", settings={"estimate.relative_error": 0.001})
