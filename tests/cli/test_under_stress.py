"""Folders that move, readers that leave, settings that cannot fit, and text that is no code."""

import csv
import subprocess
from types import SimpleNamespace

import pytest
from launching import ENVIRONMENT, PROGRAM, TINY, flags

import parallel_ais
from parallel_ais.cli.main import main
from parallel_ais.errors import FolderMoved

ONE_WAY = {"states.B.absorbing": True, "run.max_force_calls": 1e6}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow(seconds=5)
@pytest.mark.parametrize("settings", [TINY, ONE_WAY], ids=["phases", "epochs"])
def test_a_job_whose_folder_has_moved_leaves_the_run_at_its_old_path_alone(settings, tmp_path):
    path, moved, others = tmp_path / "run", tmp_path / "moved", {}

    def replace_the_folder(status):
        if not others and (path / "checkpoint.npz").exists():
            path.rename(moved)
            parallel_ais.run("double-well", path, seed=2, settings=settings)
            others.update(contents(path))

    listener = SimpleNamespace(message=print, update=replace_the_folder)
    with pytest.raises(FolderMoved, match="resume it from its last checkpoint"):
        parallel_ais.run("double-well", path, settings=settings, listener=listener)
    assert path / "result.json" in others and contents(path) == others
    assert parallel_ais.resume(moved).result["seed"] != parallel_ais.load(path).result["seed"]


@pytest.mark.slow(seconds=5)
def test_a_run_whose_reader_has_left_finishes_with_its_own_status(tmp_path):
    command = [*PROGRAM, "run", "double-well", "--out", str(tmp_path), *flags(ONE_WAY)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=ENVIRONMENT) as job:
        job.stdout.readline()
        job.stdout.close()
    assert not parallel_ais.load(tmp_path).trusted and job.returncode == 3


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"training.rounds": 10**12}, "Lower training.rounds"),
        ({"sampling.walkers": 16 * 10**12, "states.B.absorbing": True}, "Lower sampling.walkers"),
        ({"sampling.leapfrog_steps": 10**12}, "sampling.leapfrog_steps"),
        ({"network.hidden": [4096] * 8}, "network.hidden gives"),
    ],
)
def test_a_setting_that_cannot_fit_is_refused(settings, complaint, tmp_path):
    with pytest.raises(parallel_ais.InputError, match=complaint):
        parallel_ais.run("double-well", tmp_path / "run", settings=settings)
    assert not (tmp_path / "run").exists()


@pytest.mark.slow(seconds=8)
def test_a_users_text_is_neither_mathematics_nor_a_formula(tmp_path, capsys):
    settings = TINY | {"system.name": "=SUM(1)", "system.units": {"time": r"$\nosuch{$"}}
    run = parallel_ais.run(
        "double-well",
        tmp_path,
        settings=settings | {"estimate.max_steps": 1e7, "estimate.relative_error": 0.05},
    )
    assert run.trusted and parallel_ais.write_report(tmp_path).exists()
    assert (tmp_path / "figures" / "routes.png").exists()
    main(["pool", "--csv", str(tmp_path)])
    assert {row["group"] for row in csv.DictReader(capsys.readouterr().out.splitlines())} == {
        "'=SUM(1)"
    }
