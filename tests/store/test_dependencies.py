"""What a run takes from outside its folder: edits are refused, moves and comments are not."""

import json
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from launching import ROOT
from test_released_folders import copied

import parallel_ais
from parallel_ais import InputError
from parallel_ais.cli.main import main
from parallel_ais.compiler.field import PythonField

BRIEF = {
    "estimate.shots": False,
    "windows.count": 4,
    "sampling.walkers": 16,
    "training.iterations": 3,
    "training.rounds": 1,
    "estimate.max_steps": 1e3,
}
PARTS = """
import pathlib
import torch
import parallel_ais
from neighbour_of_parts import TILT

STRETCH = float(pathlib.Path(__file__).with_name("stretch.txt").read_text())

def energy(x):
    return (1 - x[:, 0] ** 2) ** 2 + TILT * x[:, 0]

def features(x):
    return torch.cat([x, torch.sin(STRETCH * x)], 1)

def in_a(x):
    return x[:, 0] + 0.9

def network(inputs):
    return torch.nn.Sequential(torch.nn.Linear(inputs, 4), torch.nn.Tanh(), torch.nn.Linear(4, 1))

class Mode(parallel_ais.Lagrangian):
    def terms(self, at):
        return [at.dot(at.gradient, at.gradient), at.f**2, at.f, at.potential[0]]

    def loss(self, means, f):
        return torch.log(means[0] / (means[1] - means[2] ** 2))

    def scaling(self, means, f):
        return float(means[2]), 1.0
"""
STATES = {
    "A": {"condition": "x < -0.9", "start": [-1]},
    "B": {"condition": "x > 0.9", "start": [1]},
}


def write_parts(folder):
    folder.mkdir(exist_ok=True)
    (folder / "parts.py").write_text(PARTS)
    (folder / "neighbour_of_parts.py").write_text("TILT = 0.1")
    (folder / "stretch.txt").write_text("1.5")
    return folder / "parts.py"


def forget_imports():
    """As a new process would."""
    for name in [n for n in sys.modules if n.startswith(("_parallel_ais_user", "neighbour_of"))]:
        del sys.modules[name]


def solve(out, potential, seed=1, **settings):
    problem = {"system": {"beta": 3, "coordinates": ["x"], "potential": potential}}
    return parallel_ais.run(problem | {"states": STATES}, out, seed=seed, settings=BRIEF | settings)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    home = tmp_path_factory.mktemp("parts")
    parts = write_parts(home)
    names = {"features.function": "features", "states.A.condition": "in_a"}
    names["network.module"] = "network"
    solve(home / "run", f"{parts}:energy", **{k: f"{parts}:{v}" for k, v in names.items()})
    own = {"objective.kind": "lagrangian", "objective.lagrangian": f"{parts}:Mode"}
    solve(home / "mode", f"{parts}:energy", **own)
    return home


@pytest.fixture
def home(original, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    shutil.copytree(original, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("__py*"))
    for definition in tmp_path.glob("*/run.json"):
        definition.write_text(definition.read_text().replace(str(original), str(tmp_path)))
    forget_imports()
    yield tmp_path
    forget_imports()


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    forget_imports()


@pytest.mark.parametrize("recorded", [True, False], ids=["recorded", "as-0.1.0-wrote-it"])
@pytest.mark.parametrize(
    ("run", "file", "old", "new", "key"),
    [
        ("run", "parts.py", "torch.sin", "torch.cos", "features.function"),
        ("run", "stretch.txt", "1.5", "1.6", "features.function"),
        ("run", "parts.py", "+ 0.9", "+ 0.8", "states.A.condition"),
        ("run", "parts.py", "Tanh", "Softplus", "network.module"),
        ("mode", "parts.py", "means[2]), 1.0", "means[2]), 2.0", "objective.lagrangian"),
    ],
)
def test_an_edit_that_changes_the_answers_is_refused(home, recorded, run, file, old, new, key):
    if not recorded:
        (home / run / "dependencies.npz").unlink(missing_ok=True)
    parallel_ais.load(home / run)
    edit(home / file, old, new)
    before = (home / run / "result.json").read_bytes()
    for use in (parallel_ais.load, parallel_ais.write_report, parallel_ais.validate):
        with pytest.raises(InputError, match=f"{key} .*parts.py.* no longer gives"):
            use(home / run)
    with pytest.raises(InputError, match=key):
        parallel_ais.resume(home / run, settings={"estimate.max_steps": 2e3})
    assert main(["export", str(home / run)]) == 2
    assert (home / run / "result.json").read_bytes() == before


@pytest.mark.parametrize("recorded", [True, False], ids=["recorded", "as-0.1.0-wrote-it"])
@pytest.mark.usefixtures("undrawn_figures")
def test_a_changed_potential_stops_only_what_needs_it(home, recorded):
    if not recorded:
        (home / "run" / "dependencies.npz").unlink(missing_ok=True)
    q = parallel_ais.load(home / "run").q([0.1])
    edit(home / "neighbour_of_parts.py", "0.1", "0.12")
    assert parallel_ais.load(home / "run").q([0.1]) == q
    for use in (parallel_ais.validate, parallel_ais.resume):
        with pytest.raises(InputError, match=r"system\.potential .* no longer gives"):
            use(home / "run")
    if recorded:
        assert "The potential is not drawn" in parallel_ais.write_report(home / "run").read_text()


def test_a_changed_loss_cannot_be_resumed(home):
    edit(home / "parts.py", "torch.log(", "torch.sqrt(")
    with pytest.raises(InputError, match=r"objective\.lagrangian"):
        parallel_ais.resume(home / "mode")


def test_comments_moved_files_and_equal_objects_are_accepted(home):
    q = parallel_ais.load(home / "run").q([0.1])
    edit(home / "parts.py", "def energy", "# The double well.\ndef energy")
    moved = {"features.function": f"{write_parts(home / 'elsewhere')}:features"}
    assert parallel_ais.resume(home / "run", settings=moved).q([0.1]) == q

    def features(stretch):
        return {"features.function": lambda x: torch.cat([x, torch.sin(stretch * x)], 1)}

    assert parallel_ais.load(home / "run", features(1.5)).q([0.1]) == q
    with pytest.raises(InputError, match=r"features\.function"):
        parallel_ais.load(home / "run", features(1.51))
    with pytest.raises(InputError, match=r"made with another states\.B\.condition"):
        parallel_ais.load(home / "run", {"states.B.condition": "x > 0.5"})


@pytest.mark.slow(seconds=4)
def test_a_lower_run_may_be_extended_but_not_replaced(tmp_path):
    mode = {"objective.kind": "eigenfunction", "network.hidden": [4]}
    solve(tmp_path / "first", "(1 - x^2)^2", **mode)
    solve(tmp_path / "second", "(1 - x^2)^2", **mode, **{"objective.lower": [tmp_path / "first"]})
    parallel_ais.resume(tmp_path / "first", settings={"estimate.max_steps": 1e5})
    parallel_ais.load(tmp_path / "second")
    shutil.rmtree(tmp_path / "first")
    solve(tmp_path / "first", "(1 - x^2)^2", seed=2, **mode)
    with pytest.raises(InputError, match=r"objective\.lower"):
        parallel_ais.resume(tmp_path / "second")


def pooled_groups(capsys, *folders):
    """The number of runs in each. Runs as brief as these are first declared trusted."""
    for folder in folders:
        result = json.loads((folder / "result.json").read_text())
        result |= {"trusted": True, "warnings": [], "warning_codes": []}
        result |= {name: {"value": 1.0, "stderr": 0.1} for name in result["quantities"]}
        (folder / "result.json").write_text(json.dumps(result))
    capsys.readouterr()
    main(["pool", "--csv", *map(str, folders)])
    rows = [line.split(",") for line in capsys.readouterr().out.splitlines() if ",k_ab," in line]
    assert len({tuple(row[:-4]) for row in rows}) == len(rows), "labels must differ"
    return [int(row[-4]) for row in rows]


@pytest.mark.slow(seconds=8)
def test_pool_goes_by_what_a_potential_does_and_not_by_where_it_is(home, capsys):
    here, there = home / "parts.py", write_parts(home / "elsewhere")
    solve(home / "1", f"{here}:energy", 1)
    solve(home / "2", f"{there}:energy", 2)
    edit(home / "neighbour_of_parts.py", "0.1", "0.11")
    solve(home / "3", f"{here}:energy", 3)
    solve(home / "4", lambda x: (1 - x[:, 0] ** 2) ** 2 + 0.11 * x[:, 0], 4)
    solve(home / "5", lambda x: 2 * (1 - x[:, 0] ** 2) ** 2, 5)
    assert pooled_groups(capsys, *(home / name for name in "12345")) == [2, 2, 1]
    for name in "245":
        (home / name / "dependencies.npz").unlink()
    forget_imports()
    assert pooled_groups(capsys, *(home / name for name in "12345")) == [2, 1, 1, 1]


def test_pool_keeps_bounds_apart_from_rates_by_shots(tmp_path, capsys):
    folders = [copied("format-1", tmp_path / str(seed)) for seed in (1, 2, 3)]
    for seed, folder in enumerate(folders):
        result = json.loads((folder / "result.json").read_text()) | {"seed": seed}
        result["method"] |= [{}, {"shots": "none"}, {"shots": "two-way"}][seed]
        (folder / "result.json").write_text(json.dumps(result))
    assert pooled_groups(capsys, *folders) == [2, 1]


@pytest.mark.slow(seconds=20)
def test_a_molecules_files_are_verified_and_compared(tmp_path, capsys):
    folders = []
    for seed in (1, 2):
        folders.append(folder := copied("format-1-molecule", tmp_path / str(seed)))
        files = shutil.copytree(ROOT / "examples" / "alanine_dipeptide", folder.parent / "files")
        edit(folder / "run.json", f"{ROOT}/examples/alanine_dipeptide", str(files))
        edit(folder / "result.json", '"seed": 1', f'"seed": {seed}')
    parallel_ais.resume(folders[0])  # which records what its files do
    edit(folders[0] / "result.json", '"seed": 1', '"seed": 3')
    assert pooled_groups(capsys, *folders) == [2]
    for folder in folders:
        edit(
            folder.parent / "files" / "alanine-dipeptide.prmtop",
            "2.04636429E+00",
            "2.5E+00".rjust(14),
        )
    with pytest.raises(InputError, match=r"molecule\.prmtop .* no longer gives"):
        parallel_ais.resume(folders[0])
    assert pooled_groups(capsys, *folders) == [1, 1]


def test_threads_share_a_run(tmp_path):
    run = parallel_ais.load(copied("format-1", tmp_path))
    points = np.random.default_rng(1).uniform(-1, 1, (8, 100_000, run.problem.dimension))
    calls = [(method, x) for x in points for method in (run.q, run.gradient, run.z)]
    with ThreadPoolExecutor(8) as threads:
        together = list(threads.map(lambda call: call[0](call[1]), calls))
    for (method, x), found in zip(calls, together, strict=True):
        np.testing.assert_array_equal(found, method(x))


def test_a_python_fields_failure_stays_in_its_thread():
    field = PythonField(lambda x: (np.full(x.shape[1], 1 / int(x[0, 0])), x), 1)
    x, value, slope = np.zeros((3, 1, 1))
    field._function(x.ctypes.data, value.ctypes.data, slope.ctypes.data, 1)  # as a kernel calls it
    with ThreadPoolExecutor(1) as thread:
        assert thread.submit(field, np.full((1, 1), 2.0)).result()[0] == 0.5
    with pytest.raises(ZeroDivisionError):
        field.raise_failure()


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    settings = {"network.hidden": [5], "network.activation": "tanh", "network.bypass": False}
    settings["features.formulas"] = ["x", "x^3"]
    return solve(tmp_path_factory.mktemp("earlier"), "(1 - x^2)^2", **settings)


def test_start_from_takes_over_what_is_unset(earlier, tmp_path):
    source = shutil.copytree(earlier.path, tmp_path / "source")
    solve(
        tmp_path / "run", "(1 - x^2)^2", **{"network.start_from": source, "training.iterations": 0}
    )
    shutil.rmtree(source)
    x = np.linspace(-1, 1, 9)
    np.testing.assert_array_equal(parallel_ais.load(tmp_path / "run").q(x), earlier.q(x))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("network.hidden", [3, 2], r"hidden is \[3, 2\] here, but \[5\]"),
        ("network.activation", "algebraic", 'activation is "algebraic" here, but "tanh"'),
        ("network.bypass", True, "bypass is true here, but false"),
        ("features.formulas", ["x^3", "x"], r'is \["x\^3", "x"\] here, but \["x", "x\^3"\]'),
        ("windows.spacing", "linear", 'spacing is "linear" here, but "adaptive"'),
        ("objective.kind", "penalty", 'kind is "penalty" here, but "committor"'),
        ("run.preset", "paper", 'kind is "penalty" here, but "committor"'),
    ],
)
def test_start_from_refuses_another_kind_of_network(earlier, tmp_path, key, value, message):
    with pytest.raises(InputError, match=message):
        solve(tmp_path, "(1 - x^2)^2", **{"network.start_from": earlier.path, key: value})


def test_start_from_refuses_edited_features(home):
    edit(home / "stretch.txt", "1.5", "2.5")
    with pytest.raises(InputError, match=r"start_from: features\.function"):
        solve(home / "next", "(1 - x^2)^2", **{"network.start_from": home / "run"})
