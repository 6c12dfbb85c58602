#!/usr/bin/env bash
# One run that checkpoints before its time is up and requeues itself until it has finished.
#     sbatch slurm/production.sbatch PROBLEM DIR [more arguments of `run`]
#SBATCH --job-name=parallel-ais
#SBATCH --ntasks=16
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# `conda activate` reads unset variables, and a sourced `activate` would take our arguments.
arguments=("$@")
set +u --
source "${SITE:-slurm/site.sh}" || exit 2
set +e -u -- "${arguments[@]}"

problem=$1 folder=$2
shift 2

# A rank that dies must take the others with it, or they would wait out the allocation.
export SLURM_KILL_BAD_EXIT=1
progress() { cat "$folder/status.json" 2> /dev/null; }
before=$(progress) restarts=${SLURM_RESTART_COUNT:-0}

# Only a requeued job resumes, so that a new job never takes up another's folder by mistake.
if [ "$restarts" -gt 0 ] && [ -e "$folder/run.json" ]; then
    $LAUNCH parallel-ais resume "$folder"
else
    $LAUNCH parallel-ais run "$problem" --out "$folder" "$@"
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
        exec scontrol requeue "$SLURM_JOB_ID"
    fi
    echo "Not finished after $restarts requeues. Continue with: parallel-ais resume $folder" >&2
fi
exit $status
