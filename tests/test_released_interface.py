"""What release 0.1.0 (d6e63b9) documented still works. Additions pass; never shorten a list."""

import inspect
import json
import math
import shutil

import numpy as np
import pytest
import torch
from launching import ROOT, TINY, flags

import parallel_ais
from parallel_ais.assembly.build import build_problem
from parallel_ais.cli.main import build_parser, main
from parallel_ais.definition.reading import read_definition
from parallel_ais.definition.settings import read_settings

SIGNATURES = {
    "run": "problem, out, *, seed=None, settings=None, overwrite=False, comm=None, listener=None",
    "resume": "folder, *, settings=None, comm=None, listener=None",
    "load": "folder, objects=None",
    "export": "run, out=None",
    "validate": "folder, *, levels=(0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9), "
    "configurations=None, shots=None, time_step=None, max_steps=10_000_000, objects=None, "
    "comm=None, progress=None",
    "write_report": "folder, *, coordinates=None, objects=None",
    "Estimate": "value, stderr",
    "Run.q": "self, points",
    "Run.gradient": "self, points",
    "Run.z": "self, points",
    "Run.estimate": "self, name",
    "Run.configurations": "self, q, count, tolerance=0.05",
    "Run.transition_states": "self",
    "Points.dot": "self, a, b",
    "Lagrangian.terms": "self, at",
    "Lagrangian.loss": "self, means, f",
    "Lagrangian.quantities": "self, means, f",
    "Lagrangian.metric": "self, at",
    "Lagrangian.scaling": "self, means, f",
    "Lagrangian.first_guess": "self, x, logits",
    "Lagrangian.checks": "self, means",
}
BUILTINS = """double-well muller-brown muller-brown-cold rugged-muller-10d three-hole
    three-hole-cold allen-cahn"""
SETTINGS = {
    "estimate": {"relative_error": [0.003], "time": [90], "max_steps": [1e6]},
    "run": {
        "seed": [7],
        "checkpoint_every": [5],
        "wall_time": [3600],
        "preset": ["default", "paper", "paper-control", "paper-reweighting"],
    },
    "network": {
        "hidden": [(32, 32)],
        "activation": ["algebraic", "tanh", "relu"],
        "bypass": [False],
        "module": ["network.py:make", torch.nn.Linear],
        "start_from": ["runs/earlier"],
    },
    "windows": {
        "count": [1, 4096],
        "sharpness": [3],
        "spacing": ["adaptive", "linear", "geometric"],
        "steepness": [100],
    },
    "sampling": {
        "walkers": [16],
        "block_size": [16],
        "move": ["hamiltonian", "langevin", "random-walk"],
        "leapfrog_steps": [1],
        "step_size": [0.1],
        "heat": [1, 100],
    },
    "training": {
        "iterations": [0],
        "rounds": [3],
        "optimiser": ["gauss-newton", "adam", "sgd"],
        "estimator": ["residual", "gradient"],
        "learning_rate": [0.02],
        "decay": [False],
        "limit_step": [False],
        "gradient_tolerance": [1e-6],
        "concurrent": [True],
    },
    "objective": {
        "kind": "committor penalty point-charges eigenfunction ground-state lagrangian".split(),
        "penalty": [5],
        "reweight": [True],
        "charge_width": [0.3],
        "lower": [("runs/mode1",)],
        "lagrangian": [parallel_ais.Lagrangian],
    },
}
FILES = """result.json samples.npz transition_states.csv history.csv run.json model.npz
    checkpoint.npz status.json timing.json"""
RESULT_KEYS = {
    "reactive_flux k_ab k_ba free_energy_difference": "value stderr",
    "trusted warnings warning_codes notes quantities problem objective beta units seed": "",
    "version format_version": "",
    "free_energy_profile": "z value stderr",
    "windows": "knots steepness tilts log_weights stiffening",
    "method": """path windows walkers blocks groups heat move leapfrog_steps hidden weights
        optimiser estimator walker_steps""",
    "diagnostics": """connected relative_error overlap swap_rate acceptance escaped
        effective_samples round_trips non_finite_proposals wall_hits drift group_disagreement
        estimate_rounds windows_fixed windows_needed step_size_fixed training_iterations
        training_change misfit population_change ripples uneven_flux probability_in_a
        probability_in_b tail_share_a tail_share_b""",
}
HISTORY = "iteration phase walker_steps loss windows acceptance lowest_swap_rate relative_error"
STATUS = f"{HISTORY} cycle error_goal ranks seconds stopped_by"
FUNCTIONS = {
    **{name: getattr(math, name) for name in "exp log log2 log10 sqrt erf erfc".split()},
    **{name: getattr(math, name) for name in "sin cos tan asin acos atan sinh cosh tanh".split()},
    "ln": math.log,
    "abs": abs,
    "sigmoid": lambda x: 1 / (1 + math.exp(-x)),
    "softplus": lambda x: math.log1p(math.exp(x)),
    "wrap": lambda x: math.remainder(x, 2 * math.pi),
    "pow": math.pow,
    "hypot": math.hypot,
    "atan2": math.atan2,
    "min": min,
    "max": max,
}
SCRIPTS = """scripts/run.sh scripts/test.sh scripts/accuracy.py scripts/user_problems.py
    scripts/scaling.py scripts/alanine_reference.py scripts/paper/__main__.py
    scripts/speed/__main__.py slurm/site.sh slurm/production.sbatch slurm/array.sbatch
    slurm/strong_scaling.sbatch slurm/weak_scaling.sbatch"""


def missing(names, present):
    return [name for name in names.split() if name not in present]


def broken_parameters(released, function):
    """Those for which a call that was written for the released signature would not do the same."""
    old, new = (inspect.signature(f).parameters for f in (eval(f"lambda {released}: 0"), function))
    broken = [
        name
        for name, now in new.items()
        if name not in old
        and now.default is now.empty
        and now.kind not in (now.VAR_POSITIONAL, now.VAR_KEYWORD)
    ]
    for place, (name, then) in enumerate(old.items()):
        now = new.get(name)
        if (
            now is None
            or now.kind not in (then.kind, then.POSITIONAL_OR_KEYWORD)
            or (then.kind is not then.KEYWORD_ONLY and list(new).index(name) != place)
            or then.default not in (then.empty, now.default)
        ):
            broken.append(name)
    return broken


@pytest.mark.parametrize("name", SIGNATURES)
def test_signatures(name):
    owner, _, member = name.partition(".")
    assert owner in parallel_ais.__all__
    function = getattr(parallel_ais, owner)
    assert not broken_parameters(SIGNATURES[name], getattr(function, member or "", function))


@pytest.mark.parametrize(
    ("function", "broken"),
    [
        (lambda a, b=1, new=0, *, c=2, newer=0: 0, []),
        (lambda a, new=0, b=1, *, c=2: 0, ["b"]),
        (lambda a, *, b=1, c=2: 0, ["b"]),
        (lambda a, b=1, *, c=3: 0, ["c"]),
        (lambda a, b=1, *, renamed: 0, ["renamed", "c"]),
    ],
)
def test_a_changed_signature_is_noticed_and_an_addition_is_not(function, broken):
    assert broken_parameters("a, b=1, *, c=2", function) == broken


@pytest.mark.parametrize("section", SETTINGS)
def test_settings_take_their_values(section):
    for key, values in SETTINGS[section].items():
        for value in values:
            settings = read_settings({section: {key: value}})
            assert getattr(getattr(settings, section), key) == value


def test_times_in_every_spelling():
    for text, seconds in {"90s": 90, "20min": 1200, "2h": 7200, "1-12:00:00": 129_600}.items():
        assert read_settings({"run": {"wall_time": text}}).run.wall_time == seconds


def problem_with(system, start, **sections):
    states = {
        "A": {"condition": "x1 < -0.9 and not x1 <= -3", "start": [-1, *start]},
        "B": {"condition": "0.9 <= x1 < 3 or x1 >= 4", "start": [1, *start]},
    }
    return build_problem(read_definition({"system": system, "states": states, **sections}))


def energy_at(problem, *x):
    return problem.potential.field(np.array(x, float)[:, None])[0][0]


def test_the_functions_of_formulas():
    arguments = {
        name: (0.3, 0.7) if name in ("pow", "hypot", "atan2", "min", "max") else (0.3,)
        for name in FUNCTIONS
    }
    # Each has a factor of its own, so that two cannot have changed places.
    terms = [
        f"{factor}*{name}({', '.join(['x1', 'x2'][: len(arguments[name])])})"
        for factor, name in enumerate(FUNCTIONS, 1)
    ]
    system = {"beta": 1, "dimension": 2, "potential": " + ".join(terms) + " + pi^2 / e**2"}
    exact = sum(i * f(*arguments[name]) for i, (name, f) in enumerate(FUNCTIONS.items(), 1))
    found = energy_at(problem_with(system, [0]), 0.3, 0.7)
    assert found == pytest.approx(exact + math.pi**2 / math.e**2, rel=1e-7)


def test_the_keys_of_a_problem_in_coordinates():
    system = {
        "name": "ring",
        "units": {"time": "ps"},
        "kT": 0.5,
        "coordinates": ["x1", "phi"],
        "potential": "height * x1^2 + cos(phi)",
        "gradient": False,
        "periodic": {"phi": ["-pi", "pi"]},
        "bounds": {"x1": [-5, "inf"]},
        "mobility": [1, 2],
        "path": [[0, 0.5]],
    }
    problem = problem_with(
        system,
        [0],
        parameters={"height": "2 * half", "half": 1.5},
        features={"formulas": ["x1^2"], "coordinates": True},
    )
    assert (problem.name, problem.beta, energy_at(problem, 2, 0)) == ("ring", 2, 13)


def test_the_keys_of_a_problem_in_particles():
    system = {"beta": 1, "particles": 4, "space": 3, "masses": 2, "pair_potential": "r^2"}
    system["potential"] = "distance(1, 2) + angle(1, 2, 3) + abs(dihedral(1, 2, 3, 4))"
    others = [0, 0, 0, 0, 0, 0, 1, 0, 0, 1, 1]
    features = {"distances": "all", "angles": [[1, 2, 3]], "dihedrals": [[1, 2, 3, 4]]}
    problem = problem_with(system, others, features=features)
    assert energy_at(problem, 1, *others) == pytest.approx(10 + 1 + math.pi)


def test_the_keys_of_a_problem_in_python():
    system = {"beta": 1, "dimension": 1, "backend": "python"}
    system |= {"potential": lambda x: x[0] ** 2, "gradient": lambda x: 2 * x}
    assert energy_at(problem_with(system, [], features={"function": torch.sin}), 3) == 9


class Listener:
    """Only the released methods."""

    def __init__(self):
        self.messages, self.updates = [], []

    def message(self, text):
        self.messages.append(text)

    def update(self, status):
        self.updates.append(status)


@pytest.fixture(scope="module")
def listener():
    return Listener()


@pytest.fixture(scope="module")
def run(tmp_path_factory, listener):
    folder, settings = tmp_path_factory.mktemp("released"), TINY | {"system.beta": 1.0}
    return parallel_ais.run("three-hole", folder, seed=3, settings=settings, listener=listener)


@pytest.fixture
def folder(run, tmp_path):
    return str(shutil.copytree(run.path, tmp_path / "run"))


def test_the_listener_hears_of_the_run(run, listener):
    assert "three-hole" in listener.messages[0] and listener.updates[-1]["phase"] == "finished"
    assert not missing(STATUS, listener.updates[-1])


def test_the_run_folder(run):
    assert not missing(FILES, [path.name for path in run.path.iterdir()])
    for keys, parts in RESULT_KEYS.items():
        for key in keys.split():
            assert not missing(parts, run.result[key]), key
    assert (run.result["seed"], run.result["beta"], run.result["method"]["heat"]) == (3, 1, 2)
    header = (run.path / "history.csv").read_text().splitlines()[0].split(",")
    assert header[: len(HISTORY.split())] == HISTORY.split()
    assert not missing(STATUS, json.loads((run.path / "status.json").read_text()))
    rank = json.loads((run.path / "timing.json").read_text())["ranks"][0]
    assert not missing("seconds peak_memory", rank)
    for path in run.path.glob("*.json"):
        assert json.loads(path.read_text())["format_version"] >= 1, path


def test_the_members_of_a_run(run):
    run, points = parallel_ais.load(run.path), [[-1.0, 0.0], [0.0, 0.5], [1.0, 0.0]]
    assert isinstance(run, parallel_ais.Run) and run.q(points)[[0, 2]].tolist() == [0, 1]
    assert (run.z(points).shape, run.gradient(points).shape) == ((3,), (3, 2))
    for name in ("reactive_flux", "k_ab", "k_ba"):
        value, stderr = estimate = getattr(run, name)
        assert isinstance(estimate, parallel_ais.Estimate) and estimate == run.estimate(name)
        assert (value, stderr) == (run.result[name]["value"], run.result[name]["stderr"])
    assert (run.trusted, run.warnings) == (run.result["trusted"], run.result["warnings"])
    assert not missing("x weight q z window coordinates", run.samples)
    assert run.samples["weight"].sum() == pytest.approx(1)
    assert run.q(run.configurations(0.3, 5)) == pytest.approx(0.3, abs=0.051)
    assert run.q(run.transition_states()) == pytest.approx(0.5, abs=0.101)


def test_errors_and_their_exit_statuses(tmp_path, capsys):
    assert issubclass(parallel_ais.InputError, parallel_ais.ParallelAISError)
    assert issubclass(parallel_ais.RunStopped, parallel_ais.ParallelAISError)
    with pytest.raises(parallel_ais.InputError):
        parallel_ais.load(tmp_path)
    with pytest.raises(parallel_ais.RunStopped):
        parallel_ais.run("double-well", tmp_path, settings=TINY | {"run.wall_time": 1e-3})
    command = ["run", "double-well", "--out", str(tmp_path), "--seed", "5", "--quiet", *flags(TINY)]
    assert main(command) == 2
    assert main([*command, "run.wall_time=0.001", "--overwrite"]) == 75
    # Without shots, twelve steps of training are too few to be trusted.
    more = ["--set", "run.wall_time=1h", "estimate.shots=false"]
    assert main(["resume", str(tmp_path), "--quiet", *more]) == 3
    assert parallel_ais.load(tmp_path).result["seed"] == 5


def test_evaluate_and_export(run, folder, tmp_path, capsys):
    (tmp_path / "points.csv").write_text("x,y\n0,0.5\n")
    assert main(["evaluate", folder, str(tmp_path / "points.csv"), "--gradient"]) == 0
    header, row = (line.split(",") for line in capsys.readouterr().out.splitlines())
    assert header[:6] == ["x", "y", "q", "network_z", "dq/dx", "dq/dy"]
    point = [[0.0, 0.5]]
    expected = [*run.q(point), *run.z(point), *run.gradient(point)[0]]
    assert list(map(float, row[2:6])) == pytest.approx(expected)
    assert main(["export", folder, "--out", str(tmp_path / "models")]) == 0
    for name, value in zip(("q.pt", "z.pt"), expected, strict=False):
        found = torch.jit.load(tmp_path / "models" / name)(torch.tensor(point))
        assert found.dtype == torch.float64 and found.item() == pytest.approx(value, abs=1e-4)


def test_validate(folder, tmp_path):
    options = "--levels 0.3 0.5 --configurations 3 --shots 4 --time-step 0.002 --max-steps 100000"
    status = main(["validate", folder, *options.split()])
    found = json.loads((tmp_path / "run" / "validation.json").read_text())
    assert not missing("passed warnings time_step flux_bias levels", found)
    assert status == (0 if found["passed"] else 3) and found["time_step"] == 0.002
    assert [(row["level"], row["shots"]) for row in found["levels"]] == [(0.3, 12), (0.5, 12)]
    keys = "configurations timed_out predicted observed interval stderr excess_spread fractions"
    assert not missing(keys, found["levels"][0])


@pytest.mark.slow(seconds=5)
def test_report(folder, tmp_path):
    assert main(["report", folder, "--coordinates", "y", "x"]) == 0
    assert (tmp_path / "run" / "report.html").exists() and any(tmp_path.glob("run/figures/*.png"))


def test_the_other_commands(folder, tmp_path, capsys):
    assert main(["status", folder]) == 0 and "finished" in capsys.readouterr().out
    assert main(["list"]) == 0 and not missing(BUILTINS, capsys.readouterr().out.split())
    assert main(["init", str(tmp_path / "mine.toml")]) == 0
    assert build_problem(read_definition(tmp_path / "mine.toml")).beta > 0
    # These need trusted runs and a launcher, so tests/parallel runs them.
    parse = build_parser().parse_args
    assert parse(["pool", "a", "b", "--csv"]).csv and parse(["doctor"]).command == "doctor"
    assert not [name for name in SCRIPTS.split() if not (ROOT / name).exists()]


def test_the_members_of_a_lagrangian(tmp_path):
    class Mine(parallel_ais.Lagrangian):
        bounded, name = True, "u"

        def terms(self, at):
            assert isinstance(at, parallel_ais.Points)
            energy, slope = at.potential
            torch.testing.assert_close((energy, slope), (at.x[:, 0] ** 2 / 2, at.x))
            return [at.dot(at.gradient, at.gradient) + (at.f - (at.x[:, 0] > 0).double()) ** 2]

        def loss(self, means, f):
            return means[0]

        def quantities(self, means, f):
            return {"mine": means[0]}

        def metric(self, at):
            return torch.ones_like(at.f)

        def scaling(self, means, f):
            return -10.0, 1.0

        def first_guess(self, x, logits):
            return logits

    problem = {
        "system": {"beta": 1, "coordinates": ["x"], "potential": "x^2/2"},
        "states": {"A": {"start": [-1.5]}, "B": {"start": [1.5]}},
        "objective": {"kind": "lagrangian", "lagrangian": Mine},
    }
    settings = {key: value for key, value in TINY.items() if key != "sampling.heat"}
    parallel_ais.run(problem, tmp_path, settings=settings)
    run = parallel_ais.load(tmp_path, {"objective.lagrangian": Mine})
    assert run.result["quantities"] == ["mine"] and 10 < run.q([[0.0]])[0] < 11
    assert "u" in run.samples and run.result["method"]["optimiser"] == "gauss-newton"
