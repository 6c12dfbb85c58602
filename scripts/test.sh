#!/usr/bin/env bash
# Installs all that is needed, then runs the tests. Arguments go to pytest.
source "$(dirname "$0")/setup.sh" mpich,test
cd "$root"
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
exec python -m pytest -q "$@"
