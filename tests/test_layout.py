"""The package's folders follow the data's way, and imports point only back along it."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "parallel_ais"
ORDER = (
    "arrays errors compiler forces problems readers definition assembly models movers sampling "
    "parallel estimation training config loop store analysis outputs starts jobs driver "
    "solving api sweeps cli __main__"
).split()
KNOW_THE_FORCES = "forces", "problems", "readers", "assembly", "movers"
OF_ONE_KIND = "parallel_ais.forces.engine.External", "parallel_ais.movers.kinds.of_"


def imported_by(source):
    for statement in ast.walk(ast.parse(source)):
        if isinstance(statement, ast.Import):
            yield from (alias.name for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            assert statement.level == 0, "write imports in full"
            yield from (f"{statement.module}.{alias.name}" for alias in statement.names)


def violations(layer, source):
    found = []
    for name in imported_by(source):
        top, second, *_ = [*name.split("."), ""]
        if top == "mpi4py" and layer != "parallel":
            found.append(name)
        if top == "parallel_ais" and second != "__version__":
            if second not in ORDER[: ORDER.index(layer) + 1]:
                found.append(name)
    return found


def test_imports_point_one_way_and_only_parallel_knows_mpi():
    sources = [path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py"]
    found = {
        str(path): violations(
            Path(path.relative_to(PACKAGE).parts[0]).stem, path.read_text("utf-8")
        )
        for path in sources
    }
    assert len(found) > 50 and not {path: names for path, names in found.items() if names}


@pytest.mark.parametrize(
    "line",
    ["from parallel_ais.store import folder", "from parallel_ais import api", "import mpi4py.MPI"],
)
def test_a_wrong_import_is_found_even_inside_a_function(line):
    assert violations("loop", f"def late():\n    {line}")


def questions_on_the_forces(source):
    """The lines that reach for the program behind the forces, or for one kind's own module."""
    names = [name for name in imported_by(source) if name.startswith(OF_ONE_KIND)]
    attributes = (each for each in ast.walk(ast.parse(source)) if isinstance(each, ast.Attribute))
    return names + [f"line {each.lineno}" for each in attributes if each.attr == "external"]


def test_only_the_movers_and_what_builds_a_problem_know_the_kind_of_force():
    found = {
        str(path): questions_on_the_forces(path.read_text("utf-8"))
        for path in PACKAGE.rglob("*.py")
        if path.relative_to(PACKAGE).parts[0] not in KNOW_THE_FORCES
    }
    assert len(found) > 50 and not {path: lines for path, lines in found.items() if lines}


@pytest.mark.parametrize(
    "line",
    [
        "quick = run.problem.external is None",
        "from parallel_ais.forces.engine import External",
        "from parallel_ais.movers.kinds.of_an_engine import OfAnEngine",
    ],
)
def test_a_question_on_the_kind_of_force_is_found(line):
    assert questions_on_the_forces(line)


def test_the_tests_mirror_the_package():
    folders = {path.parent.name for path in Path(__file__).parent.glob("*/test_*.py")}
    assert folders <= set(ORDER)
    for package in PACKAGE.glob("*/__init__.py"):
        assert any((Path(__file__).parent / package.parent.name).rglob("test_*.py")), package
