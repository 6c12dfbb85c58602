#!/usr/bin/env bash
# Runs the tests with each dependency at the lower bound that setup.cfg declares, in a venv of its
# own. Arguments go to pytest. With --pins, only prints those versions.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
pins=$(sed -nE 's/^ +([A-Za-z0-9_.-]+)>=([0-9.]+).*/\1==\2/p' "$here/../setup.cfg" | sort -u)
if [ "${1:-}" = --pins ]; then
    echo "$pins"
    exit
fi
export PARALLEL_AIS_VENV=${LOWEST_VENV:-$here/../.venv-lowest}
export CONSTRAINTS=$PARALLEL_AIS_VENV/lowest.txt
[ -x "$PARALLEL_AIS_VENV/bin/python" ] || "${PYTHON:-python3}" -m venv "$PARALLEL_AIS_VENV"
echo "$pins" > "$CONSTRAINTS"
# mpi4py before 4.1 comes as source only, and needs an mpicc to be there already.
"$PARALLEL_AIS_VENV/bin/python" -m pip install --quiet -c "$CONSTRAINTS" mpich
exec bash "$here/test.sh" "$@"
