"""The speed benchmark, on one core. docs/benchmarks.md has its figures.

python scripts/speed [kernels] [rivals] [growth] [particles]
"""

import argparse
import json
from pathlib import Path

import growth
import kernels
import particles
import rivals

from parallel_ais.parallel.job import one_thread

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("parts", nargs="*", default=["kernels", "rivals", "growth", "particles"])
parser.add_argument("--no-compile", action="store_true", help="torch.compile needs a C++ compiler")
parser.add_argument("--seconds", type=float, default=10, help="for each forward flux run")
arguments = parser.parse_args()
with one_thread():
    if "kernels" in arguments.parts:
        kernels.compare(not arguments.no_compile)
    if "rivals" in arguments.parts:
        reference = Path(__file__).parents[2] / "tests" / "reference" / "rates.json"
        rivals.compare(json.loads(reference.read_text()), arguments.seconds)
    if "growth" in arguments.parts:
        growth.start_up()
        growth.tenfold()
    if "particles" in arguments.parts:
        particles.growth()
