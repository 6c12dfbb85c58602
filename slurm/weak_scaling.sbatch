#!/usr/bin/env bash
# Windows in proportion to the ranks, on 1, 2, 4, ... ranks, up to the job's size.
#     sbatch slurm/weak_scaling.sbatch DIR [more arguments of scripts/scaling.py]
#SBATCH --job-name=parallel-ais-weak
#SBATCH --ntasks=32
#SBATCH --time=01:00:00

# `conda activate` reads unset variables, and a sourced `activate` would take our arguments.
arguments=("$@")
set +u --
source "${SITE:-slurm/site.sh}" || exit 2
set +e -u -- "${arguments[@]}"

folder=$1
shift
exec python scripts/scaling.py weak --out "$folder" --launcher "$LAUNCH" \
    --most-ranks "$SLURM_NTASKS" "$@"
