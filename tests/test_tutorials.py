"""The tutorials' commands run, and print what their pages show in `text` blocks.

The SLURM tutorial's scripts run in tests/parallel/test_slurm.py.
"""

import contextlib
import io
import math
import re
import runpy
import shlex
import shutil

import pytest
from gromacs_oracle import needs_gromacs
from launching import ROOT, TINY, flags

from parallel_ais.cli.main import main

FEW_WALKERS = {"windows.count": 12, "sampling.walkers": 16, "sampling.leapfrog_steps": 4}
SHORTER = {
    "run": flags(TINY | FEW_WALKERS | {"sampling.heat": 1}),
    "validate": ["--configurations", "4", "--shots", "4"],
}
NUMBER = r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?"
FIGURE = re.compile(rf"({NUMBER})(?:%? \+- ({NUMBER}))?")
MOST_ERRORS = 4
MOST_FACTOR = 3
"""On an error bar or a count of force calls. Both depend on where a run happened to stop."""
BESIDE_AN_ESTIMATE = 0.2
"""The relative tolerance of a number without an error bar, in a line that has one."""


def blocks_of(name):
    page = (ROOT / "docs" / "tutorials" / f"{name}.md").read_text("utf-8")
    return re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL)


def words_of(line):
    return " ".join(FIGURE.sub("#", line).split())


def figures_of(line):
    """Each is a value and its error, which is 0 if it has none."""
    found = FIGURE.findall(line)
    return [[float(text.replace(",", "") or 0) for text in figure] for figure in found]


def agree(shown, printed):
    """A line that ends in three dots shows only the beginning of what is printed."""
    start = shown.removesuffix("...")
    wanted, words = words_of(start), words_of(printed)
    if not (words == wanted if start == shown else words.startswith(wanted)):
        return False
    for (a, error_a), (b, error_b) in zip(figures_of(start), figures_of(printed), strict=False):
        if error_a:
            is_near = abs(a - b) <= MOST_ERRORS * math.hypot(error_a, error_b)
            is_near &= 1 / MOST_FACTOR < error_b / error_a < MOST_FACTOR
        elif "force calls" in shown:
            is_near = 1 / MOST_FACTOR < b / a < MOST_FACTOR
        else:
            is_near = math.isclose(a, b, rel_tol=BESIDE_AN_ESTIMATE if "+-" in shown else 1e-5)
        if not is_near:
            return False
    return True


def first_line_not_printed(shown, printed):
    lines = iter(printed.splitlines())  # each search goes on where the last one ended
    for line in filter(str.strip, shown.splitlines()):
        if not any(agree(line, other) for other in lines):
            return line
    return None


def execute(line, options):
    program, *words = shlex.split(line.removeprefix("mpiexec -n 2 "))
    if program == "cp":
        for pattern in words[:-1]:
            assert [shutil.copy(file, words[-1]) for file in ROOT.glob(pattern)]
        return ""
    assert program == "parallel-ais"
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        status = main(words + options.get(words[0], []))
    print(printed.getvalue())
    assert status in ((0, 3) if options else (0,)), line
    return printed.getvalue()


def follow(blocks, options):
    """`options` are added to the commands that they name."""
    printed = ""
    for language, text in blocks:
        if language == "toml":
            with open(text.split()[1], "w") as file:
                file.write(text)
        elif language == "python":
            exec(text, {})
        elif language == "sh":
            printed = "".join(execute(line, options) for line in text.splitlines())
        elif language == "text" and not (options and "+-" in text):
            assert first_line_not_printed(text, printed) is None


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow(seconds=20)
@pytest.mark.parametrize(
    "name", ["formula", "particles", pytest.param("molecule", marks=pytest.mark.thorough)]
)
@pytest.mark.usefixtures("undrawn_figures")
def test_a_tutorial_runs_in_short_form(name, tmp_path):
    follow(blocks_of(name), SHORTER)
    assert list(tmp_path.glob("runs/*/report.html"))


@pytest.mark.slow(seconds=3)
@pytest.mark.parametrize("name", ["surface", pytest.param("unbinding", marks=needs_gromacs)])
def test_a_tutorials_files_are_understood_as_it_shows(name):
    blocks = blocks_of(name)
    follow(blocks[: [language for language, _ in blocks].index("text") + 1], {})


@pytest.mark.long
@pytest.mark.statistical
@pytest.mark.parametrize(
    "name",
    [
        *("formula", "particles", "molecule", "states", "surface"),
        pytest.param("unbinding", marks=needs_gromacs),
    ],
)
def test_a_tutorial_prints_its_numbers(name, monkeypatch):
    if name == "surface":  # the same forces, ten times as fast
        fast = runpy.run_path(str(ROOT / "tests/reference/atoms/fast_emt.py"))["FastEMT"]
        monkeypatch.setattr("ase.calculators.emt.EMT", fast)
    follow(blocks_of(name), {})


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("2.4e-06 +- 3e-07", "4.4e-06 +- 3e-07"),
        ("2.4e-06 +- 3e-07", "2.4e-06 +- 3e-06"),
        ("2.4e-06 +- 3e-07", "2.4e-06"),
        ("per ps", "per ns"),
        ("150,000", "1,500,000"),
        ("28 atoms", "27 atoms"),
        ("All checks passed. Errors", "NOT TO BE TRUSTED"),
    ],
)
def test_the_comparison_notices_a_wrong_line(right, wrong):
    shown = "28 atoms\n k 2.0e-06 +- 2e-07 per ps\n99,000 force calls\nAll checks passed. ..."
    printed = "28 atoms\nk  2.4e-06 +- 3e-07 per ps\n150,000 force calls\nAll checks passed. Errors"
    assert first_line_not_printed(shown, printed) is None
    assert first_line_not_printed(shown, printed.replace(right, wrong))
