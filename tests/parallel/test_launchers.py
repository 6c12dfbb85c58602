"""Each launcher is recognised by the variables that it sets."""

import os
import sys

import pytest
from launching import call, on_ranks

from parallel_ais.errors import LaunchError
from parallel_ais.parallel import launch

ONE_DAEMON = "SLURM_STEP_NUM_TASKS=1 SLURM_PROCID=0"


@pytest.fixture
def started_with(monkeypatch):
    return lambda text: monkeypatch.setattr(
        os, "environ", dict(word.split("=") for word in text.split())
    )


@pytest.mark.parametrize(
    ("variables", "size"),
    [
        ("OMPI_COMM_WORLD_RANK=3 OMPI_COMM_WORLD_SIZE=4 PMIX_RANK=3", 4),
        ("PMI_RANK=3 PMI_SIZE=4", 4),
        ("MV2_COMM_WORLD_RANK=3 MV2_COMM_WORLD_SIZE=4 PMI_ID=3", 4),
        ("PMI_PORT=node:5000 PMI_ID=3 MPI_LOCALNRANKS=2", None),
        ("PALS_RANKID=3 PALS_LOCAL_SIZE=1", None),
        ("PALS_RANKID=3 PMI_RANK=3 PMI_LOCAL_SIZE=1", None),
        ("ALPS_APP_PE=3", None),
    ],
)
@pytest.mark.parametrize("around", ["", ONE_DAEMON])
def test_a_launcher_is_found_even_inside_a_slurm_step(variables, size, around, started_with):
    started_with(f"{variables} {around}")
    assert launch.needs_mpi() and (launch.launched_rank(), launch.launched_size()) == (3, size)


@pytest.mark.parametrize(
    ("variables", "rank"),
    [
        ("SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=3", 3),
        ("PMIX_RANK=3", 3),
        ("", None),
        ("SLURM_NTASKS=4 SLURM_PROCID=0", None),
        (f"{ONE_DAEMON} PMIX_RANK=0", None),
        ("PMI_RANK=0 PMI_SIZE=1 SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=2", None),
        ("PMI_SIZE= PMI_RANK=x", None),
    ],
)
def test_a_single_process_leaves_mpi_alone(variables, rank, started_with):
    started_with(variables)
    assert (launch.needs_mpi(), launch.launched_rank()) == (rank is not None, rank or 0)


@pytest.mark.parametrize(
    ("variables", "speaks_for_the_root"),
    [
        ("MV2_COMM_WORLD_RANK=0 MV2_COMM_WORLD_SIZE=2", False),
        ("PMI_ID=0 MPI_LOCALNRANKS=2", False),
        ("PALS_RANKID=1 PALS_LOCAL_SIZE=2", False),
        ("PALS_RANKID=1 PALS_LOCAL_SIZE=1", True),
        ("PALS_RANKID=2 PALS_LOCAL_SIZE=1", False),
    ],
)
def test_tasks_that_mpi_takes_to_be_alone_are_refused(
    variables, speaks_for_the_root, started_with, capsys
):
    started_with(variables)
    with pytest.raises(LaunchError, match="a job of its own"):
        launch.refuse_a_lone_task("MPICH")
    assert ("a job of its own" in capsys.readouterr().err) == speaks_for_the_root


def test_hydra_with_a_port_makes_one_job():
    launcher, *count = on_ranks(2)
    if "HYDRA" not in call([launcher, "--version"]).stdout:
        pytest.skip("needs MPICH's launcher")
    script = "from parallel_ais.parallel.world import World; print(World.from_launcher().size)"
    done = call([launcher, "-pmi-port", *count, sys.executable, "-c", script])
    assert "".join(done.stdout.split()) == "22", done.stderr


def test_only_open_mpis_own_launcher_under_slurm_warns_of_scancel(started_with):
    started_with("OMPI_COMM_WORLD_SIZE=2 SLURM_JOB_ID=7")
    assert "since the last checkpoint" in launch.cancellation_notice()
    for variables in (
        "OMPI_COMM_WORLD_SIZE=2",
        "SLURM_STEP_NUM_TASKS=2 PMIX_RANK=0 SLURM_JOB_ID=7",
    ):
        started_with(variables)
        assert launch.cancellation_notice() is None
