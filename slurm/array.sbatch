#!/usr/bin/env bash
# One run per array task, which requeues itself until it has finished. Its number is its seed.
#     sbatch --array=1-8 slurm/array.sbatch PROBLEM DIR [more arguments of `run`]
# With BETAS="2 3 4" in the environment, tasks cycle through those temperatures. Afterwards:
#     parallel-ais pool DIR/*
#SBATCH --job-name=parallel-ais-array
#SBATCH --array=1-8
#SBATCH --ntasks=4
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# `conda activate` reads unset variables, and a sourced `activate` would take our arguments.
arguments=("$@")
set +u --
source "${SITE:-slurm/site.sh}" || exit 2
set +e -u -- "${arguments[@]}"

task=$SLURM_ARRAY_TASK_ID
problem=$1 folder=$2/$task
shift 2

read -ra betas <<< "${BETAS:-}"
if [ ${#betas[@]} -gt 0 ]; then
    set -- "$@" --set "system.beta=${betas[task % ${#betas[@]}]}"
fi

# A rank that dies must take the others with it, or they would wait out the allocation.
export SLURM_KILL_BAD_EXIT=1
progress() { cat "$folder/status.json" 2> /dev/null; }
before=$(progress) restarts=${SLURM_RESTART_COUNT:-0}

# Only a requeued job resumes, so that a new job never takes up another's folder by mistake.
if [ "$restarts" -gt 0 ] && [ -e "$folder/run.json" ]; then
    $LAUNCH parallel-ais resume "$folder"
else
    $LAUNCH parallel-ais run "$problem" --out "$folder" --seed "$task" "$@"
fi
status=$?

# The first rank to exit with 75 or 3 gets the others killed, and srun then reports that signal.
if [ $status -gt 128 ] && [ "$(progress)" != "$before" ]; then
    case $(parallel-ais status "$folder" | head -n 1) in
        *": stopped") status=75 ;;
        *": finished") status=3 ;;
    esac
fi

if [ $status -eq 75 ]; then
    if [ "$restarts" -lt "${MAX_REQUEUES:-20}" ]; then
        # One task's SLURM_JOB_ID is the array's own, and would requeue them all.
        exec scontrol requeue "${SLURM_ARRAY_JOB_ID}_$task"
    fi
    echo "Not finished after $restarts requeues. Continue with: parallel-ais resume $folder" >&2
fi
exit $status
