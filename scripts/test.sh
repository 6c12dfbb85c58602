#!/usr/bin/env bash
# Installs all that is needed, then runs the tests. Arguments go to pytest:
#     --quick       leave out the slow tests
#     --reseed N    only the statistical tests, with other seeds
#     --long        add the tests marked thorough, and the long runs for accuracy
#     --long -m thorough    only the former, which .ci/run runs after the usual ones
#     -n 0          one process, as for a debugger
source "$(dirname "$0")/setup.sh" mpich,test
cd "$root"
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
# Many tests start processes, and where Python may write no bytecode each would compile the package.
python -m compileall -q parallel_ais
# A file stays on one worker, so that the runs its tests share are made once.
exec python -m pytest -q -n 2 --dist loadfile "$@"
