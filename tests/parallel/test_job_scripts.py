"""The scripts in slurm/, with stand-ins for srun, scontrol and the program."""

import os

import pytest
from launching import ROOT, call

STAND_INS = {
    "srun": 'echo "kill=$SLURM_KILL_BAD_EXIT $*" >> "$LOG"\n'
    '[ -z "$STATE" ] || echo "$STATE" > "$FOLDER/status.json"\nexit "$EXIT"',
    "scontrol": 'echo "scontrol $*" >> "$LOG"',
    "python": 'echo "python $*" >> "$LOG"',
    "parallel-ais": 'echo "$2: $(cat "$2/status.json")"',
}
CONDA = 'set -e; [ -z "$CONDA_SOMETHING_UNSET" ]; [ $# -eq 0 ]; LAUNCH=srun MAX_REQUEUES=2'
REQUEUE = {"production": "scontrol requeue 40", "array": "scontrol requeue 40_3"}


@pytest.fixture
def submit(tmp_path):
    for name, text in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "site.sh").write_text(CONDA)
    folder, log = tmp_path / "my runs" / "3", tmp_path / "log"
    folder.mkdir(parents=True)
    (folder / "run.json").touch()
    (folder / "status.json").write_text("stopped")

    def submit(script, status=0, state="", restarts=0):
        log.write_text("")
        place = folder.parent if script == "array" else folder
        done = call(
            ["bash", ROOT / "slurm" / f"{script}.sbatch", "problem.toml", place, "--quiet"],
            PATH=f"{tmp_path}:{os.environ['PATH']}", SITE=str(tmp_path / "site.sh"), LOG=str(log),
            FOLDER=str(folder), EXIT=str(status), STATE=state, SLURM_RESTART_COUNT=str(restarts),
            SLURM_JOB_ID="40", SLURM_ARRAY_JOB_ID="40", SLURM_ARRAY_TASK_ID="3", SLURM_NTASKS="2",
        )  # fmt: skip
        return done.returncode, log.read_text().replace(str(folder), "DIR").splitlines()

    return submit


@pytest.mark.parametrize("script", sorted(path.stem for path in ROOT.glob("slurm/*.sbatch")))
def test_a_site_file_may_read_unset_variables(script, submit):
    status, (command,) = submit(script)
    assert status == 0 and "problem.toml" in command and command.endswith("--quiet")


@pytest.mark.parametrize("script", REQUEUE)
def test_only_a_requeued_job_resumes(script, submit):
    assert submit(script)[1][0].startswith("kill=1 parallel-ais run problem.toml --out DIR ")
    assert submit(script, restarts=1) == (0, ["kill=1 parallel-ais resume DIR"])


@pytest.mark.parametrize("script", REQUEUE)
@pytest.mark.parametrize(
    ("status", "state", "restarts", "expected"),
    [
        (75, "", 0, "requeue"),
        (137, "once more: stopped", 1, "requeue"),
        (137, "once more: stopped", 2, 75),
        (137, "finished", 1, 3),
        (137, "killed", 1, 137),
        (137, "", 1, 137),  # killed while starting: the folder tells of the job before
        (1, "failed", 0, 1),
    ],
)
def test_a_clean_stop_requeues_even_if_srun_kills_the_slower_ranks(
    script, status, state, restarts, expected, submit
):
    status, (_, *then) = submit(script, status, state, restarts)
    assert (status, then) == ((0, [REQUEUE[script]]) if expected == "requeue" else (expected, []))
