#!/usr/bin/env bash
# Sourced by the other scripts: makes .venv if needed, installs the package with the extras in $1,
# and puts it on PATH.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${PARALLEL_AIS_VENV:-$root/.venv}
[ -x "$venv/bin/python" ] || "${PYTHON:-python3}" -m venv "$venv"
export PATH="$venv/bin:$PATH"
stamp="$venv/.installed-$( (echo "$root $1"; cat "$root/setup.cfg" "$root/constraints.txt") | cksum | cut -d' ' -f1)"
if [ ! -e "$stamp" ]; then
    echo "Installing into $venv ..."
    python -m pip install --quiet -c "$root/constraints.txt" -e "$root[$1]"
    touch "$stamp"
fi
