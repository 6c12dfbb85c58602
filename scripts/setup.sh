#!/usr/bin/env bash
# Sourced by the other scripts: makes .venv if needed, installs the package with the extras in $1,
# and puts it on PATH. TORCH_INDEX names an index to take torch from, and CONSTRAINTS a file of pins.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${PARALLEL_AIS_VENV:-$root/.venv}
[ -x "$venv/bin/python" ] || "${PYTHON:-python3}" -m venv "$venv"
export PATH="$venv/bin:$PATH"
constraints=${CONSTRAINTS:-$root/constraints.txt}
stamp="$venv/.installed-$( (echo "$root $1"; cat "$root/setup.cfg" "$constraints") | cksum | cut -d' ' -f1)"
if [ ! -e "$stamp" ]; then
    echo "Installing into $venv ..."
    if [ -n "${TORCH_INDEX:-}" ]; then
        python -m pip install --quiet -c "$constraints" --no-deps --index-url "$TORCH_INDEX" torch
    elif [ "$(uname -s)" = Linux ] && ! python -m pip show --quiet torch 2> /dev/null; then
        echo "PyPI's torch brings several GB of CUDA, which is never used here. For the small build,"
        echo "stop this and run it again with TORCH_INDEX=https://download.pytorch.org/whl/cpu"
    fi
    python -m pip install --quiet -c "$constraints" -e "$root[$1]"
    # pip leaves an editable package uncompiled, and a job may be unable to write the bytecode.
    python -m compileall -q "$root/parallel_ais"
    touch "$stamp"
fi
