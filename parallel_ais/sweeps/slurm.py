"""This module writes a sweep as a SLURM array, with one run in each task."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from parallel_ais.store import storage
from parallel_ais.sweeps.plan import Member

_SCRIPT = """\
#!/usr/bin/env bash
# Each task does one run of the sweep, and requeues itself until that has finished.
# Afterwards, the same command without --task writes the table and the plot.
#SBATCH --job-name=parallel-ais-sweep
#SBATCH --array=1-{count}
#SBATCH --ntasks=4
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

cd {directory} || exit 2
if [ -n "${{SITE:-}}" ] || [ -e slurm/site.sh ]; then
    source "${{SITE:-slurm/site.sh}}" || exit 2
fi

task=$SLURM_ARRAY_TASK_ID
folders=({folders})

# A rank that dies must take the others with it, or they would wait out the allocation.
export SLURM_KILL_BAD_EXIT=1
${{LAUNCH-srun --mpi=pmi2}} {command} --task "$task"
status=$?

# The first rank to exit with 75 gets the others killed, and srun then reports that signal.
if [ $status -gt 128 ]; then
    case $(parallel-ais status "${{folders[task - 1]}}" | head -n 1) in
        *": stopped") status=75 ;;
    esac
fi

if [ $status -eq 75 ] && [ "${{SLURM_RESTART_COUNT:-0}}" -lt "${{MAX_REQUEUES:-20}}" ]; then
    # One task's SLURM_JOB_ID is the array's own, and would requeue them all.
    exec scontrol requeue "${{SLURM_ARRAY_JOB_ID}}_$task"
fi
exit $status
"""


def write_array(folder: Path, members: Sequence[Member], command: Sequence[str]) -> Path:
    script = _SCRIPT.format(
        count=len(members),
        directory=shlex.quote(str(Path.cwd())),
        folders=shlex.join(str(member.folder.path) for member in members),
        command=shlex.join(command),
    )
    storage.write_bytes(path := folder / "sweep.sbatch", script.encode(errors="surrogateescape"))
    return path
