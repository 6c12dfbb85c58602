"""`evaluate` on users' tables, and the command line in a terminal that has only ASCII."""

import contextlib
import gzip
import io
import os
import shutil
import tracemalloc

import numpy as np
import pytest
from launching import PROGRAM, ROOT, call

import parallel_ais
from parallel_ais.cli import using
from parallel_ais.cli.main import main
from parallel_ais.readers.tables import npy, sources

ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
ROTOR = """
[system]
name = "M\u00fcller rotor"
beta = 1
coordinates = ["phi"]
periodic = { phi = ["-pi", "pi"] }
potential = "select(step(c), c, c/2); c = cos(2*phi)"
path = "w\u00e4g.csv"
[states.A]
condition = "abs(wrap(phi + pi/2)) < 0.3"
start = ["-pi/2"]
[states.B]
condition = "abs(wrap(phi - pi/2)) < 0.3"
start = ["pi/2"]
"""


@pytest.fixture(scope="module")
def well(tmp_path_factory):
    folder = tmp_path_factory.mktemp("well") / "run"
    return str(shutil.copytree(ROOT / "tests" / "fixtures" / "format-1", folder))


def evaluate(capsys, *arguments):
    status = main(["evaluate", *map(str, arguments)])
    return status, *capsys.readouterr()


def test_the_columns_are_told_on_stderr_and_only_values_on_stdout(well, tmp_path, capsys):
    (tmp_path / "COLVAR").write_text("#! FIELDS time d\n 0 -0.25\n 1 0.125\n 2 0.")
    status, out, err = evaluate(capsys, well, tmp_path / "COLVAR", "--columns", "d", "--gradient")
    run, x = parallel_ais.load(well), [-0.25, 0.125]
    assert status == 0 and "x = column 2 'd'" in err and "line 4" in err
    table = np.loadtxt(io.StringIO(out), delimiter=",", skiprows=1)
    np.testing.assert_allclose(table, np.c_[x, run.q(x), run.z(x), run.gradient(x)], rtol=1e-11)


def test_a_late_error_leaves_stdout_empty(well, tmp_path, capsys):
    (tmp_path / "late").write_text("x\n" + "0.5\n" * 200_000 + "oops\n")
    status, out, err = evaluate(capsys, well, tmp_path / "late")
    assert (status, out) == (2, "") and "line 200002: 'oops'" in err


@pytest.mark.parametrize("name", ["x.txt", "x.gz", "x.npy"])
def test_memory_does_not_grow_with_the_table(well, tmp_path, monkeypatch, name):
    for module, limit in ((using, "_HELD_BYTES"), (sources, "CHUNK_BYTES"), (npy, "_BLOCK_BYTES")):
        monkeypatch.setattr(module, limit, 2**12)
    monkeypatch.setattr(using, "_BLOCK_VALUES", 2**9)
    run = parallel_ais.load(well)
    monkeypatch.setattr(using, "load", lambda folder: run)
    peaks, rows = [], 40_000
    for count in (10, rows // 4, rows):  # The first one compiles.
        if name == "x.npy":
            np.save(tmp_path / name, np.full(count, 0.5))
        else:
            (tmp_path / name).write_bytes(
                (gzip.compress if "gz" in name else bytes)(b"0.5\n" * count)
            )
        with open(tmp_path / "out", "w") as out, contextlib.redirect_stdout(out):
            tracemalloc.start()
            status = main(["evaluate", well, str(tmp_path / name)])
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        assert status == 0 and (tmp_path / "out").read_text().count("\n") == count + 1
    assert peaks[2] - peaks[1] < 4 * rows  # Holding the points alone would add 6 bytes a row.


@pytest.mark.slow
def test_a_run_and_its_angles_in_an_ascii_locale(tmp_path, capsys):
    (tmp_path / "rotor.toml").write_text(ROTOR, encoding="utf-8")
    with open(os.fsencode(tmp_path) + "/w\u00e4g.csv".encode(), "w", encoding="utf-8") as file:
        file.write("phi (deg)\n-90\n0\n90")
    settings = ["training.iterations=2", "estimate.max_steps=1e4", "sampling.walkers=16"]
    folder = tmp_path / "run"
    done = call(
        [*PROGRAM, "run", tmp_path / "rotor.toml", "--out", folder, "--set", *settings], **ASCII
    )
    assert done.returncode in (0, 3) and "Muller rotor" in done.stdout, done.stderr
    np.testing.assert_allclose(parallel_ais.load(folder).problem.path, [[-np.pi / 2, 0, np.pi / 2]])

    (tmp_path / "traj").write_text("# step phi\n 0 85.0\n 100 -85.0\n")
    command = (folder, tmp_path / "traj")
    assert "add --degrees" in evaluate(capsys, *command)[2]
    out = evaluate(capsys, *command, "--degrees")[1]
    assert [line.split(",")[1] for line in out.split()] == ["q", "1", "0"]
