#!/usr/bin/env bash
# Installs all that is needed, then runs Muller-Brown on 2 ranks, or the command in the arguments.
source "$(dirname "$0")/setup.sh" mpich
[ $# -gt 0 ] || set -- run muller-brown --out runs/mb
exec mpiexec -n "${RANKS:-2}" parallel-ais "$@"
