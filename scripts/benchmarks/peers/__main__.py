"""The cost of a rate beside infretis and WESTPA, on one core. docs/peers.md says how it is run.

python scripts/benchmarks/peers --python PEER_VENV/bin/python [--westpa-python PYTHON] [PROBLEM ...]
"""

import argparse
import json
import os
from pathlib import Path

import ours
import peer
import table
from setups import PROBLEMS, SETUPS, job_for, weighted_job_for

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("problems", nargs="*", default=list(SETUPS), help=" or ".join(SETUPS))
parser.add_argument("--python", type=Path, help="of a venv that has infretis and numba")
parser.add_argument("--westpa-python", type=Path, help="of one that has westpa and numba")
parser.add_argument("--seconds", type=float, default=200.0, help="of CPU, for each run of a peer")
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--out", type=Path, default=Path("runs/peers"), help="keeps the peers' runs")
arguments = parser.parse_args()
if unknown := set(arguments.problems) - set(SETUPS):
    parser.error(f"no set-up for {', '.join(sorted(unknown))}; choose from {', '.join(SETUPS)}")

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
references = json.loads((PROBLEMS / "rates.json").read_text())
print(table.HEADER, flush=True)
for problem in arguments.problems:
    folder, theirs = arguments.out / problem, []
    peers = (
        ("westpa", weighted_job_for, arguments.westpa_python),
        ("infretis", job_for, arguments.python),
    )
    for name, make, python in peers:
        job = make(problem, arguments.seconds, arguments.seed)
        if not peer.is_cached(job, folder / name):
            if python is None and name == "westpa":
                continue
            if python is None:
                parser.error(f"{folder} has no run of {name} with these settings; give --python")
            peer.run(python, job, folder / name)
        theirs += peer.measurements(job, folder / name)
    own = ours.run(PROBLEMS / f"{problem}.toml", folder / "parallel_ais", arguments.seed)
    for run in [own, *theirs]:
        print(table.row(problem, run, references[problem]["k_ab"], own.relative_error), flush=True)
