#!/usr/bin/env bash
# One run that checkpoints before its time is up and requeues itself until it has finished.
#     sbatch slurm/production.sbatch PROBLEM DIR [more arguments of `run`]
#SBATCH --job-name=parallel-ais
#SBATCH --ntasks=16
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -u
source "${SITE:-slurm/site.sh}" || exit 2
problem=$1 folder=$2
shift 2

# Only a requeued job resumes, so that a new job never takes up another's folder by mistake.
if [ "${SLURM_RESTART_COUNT:-0}" -gt 0 ] && [ -e "$folder/run.json" ]; then
    $LAUNCH parallel-ais resume "$folder"
else
    $LAUNCH parallel-ais run "$problem" --out "$folder" "$@"
fi
status=$?

if [ $status -eq 75 ]; then
    if [ "${SLURM_RESTART_COUNT:-0}" -lt "$MAX_REQUEUES" ]; then
        exec scontrol requeue "$SLURM_JOB_ID"
    fi
    echo "Not finished after $MAX_REQUEUES requeues. Continue with: parallel-ais resume $folder" >&2
fi
exit $status
