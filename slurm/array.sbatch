#!/usr/bin/env bash
# One run per array task. The task's number is its seed.
#     sbatch --array=1-8 slurm/array.sbatch PROBLEM DIR [more arguments of `run`]
# With BETAS="2 3 4" in the environment, tasks cycle through those temperatures. Afterwards:
#     parallel-ais pool DIR/*
#SBATCH --job-name=parallel-ais-array
#SBATCH --array=1-8
#SBATCH --ntasks=4
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@120
set -u
source "${SITE:-slurm/site.sh}" || exit 2
problem=$1 folder=$2 task=$SLURM_ARRAY_TASK_ID
shift 2

read -ra betas <<< "${BETAS:-}"
if [ ${#betas[@]} -gt 0 ]; then
    set -- "$@" --set "system.beta=${betas[task % ${#betas[@]}]}"
fi
exec $LAUNCH parallel-ais run "$problem" --out "$folder/$task" --seed "$task" "$@"
