"""The processor time and the peak memory of a set-up with many terms or many features.

    python scripts/benchmarks/set_up_time.py terms 1400
    python scripts/benchmarks/set_up_time.py features 4000

Both are Gaussians in a double well. Their centres are new each time, so no stored code serves.
"""

import argparse
import resource
import time

import numpy as np

from parallel_ais.definition.reading import read_definition
from parallel_ais.loop.phases.setup import first_state
from parallel_ais.store.reopening import builder_for

TERMS_PER_PARAMETER = 1000


def problem(kind: str, count: int) -> dict:
    centres = np.random.default_rng().uniform(-1.5, 1.5, (count, 2))
    bumps = [f"exp(-(x{a:+.3f})^2-(y{b:+.3f})^2)" for a, b in centres]
    system = {"coordinates": ["x", "y"], "beta": 3, "potential": "5*(x^2 - 1)^2 + 2*y^2"}
    states = {
        "A": {"condition": "x < -0.8", "start": [-1, 0]},
        "B": {"condition": "x > 0.8", "start": [1, 0]},
    }
    if kind == "features":
        return {"system": system, "states": states, "features": {"formulas": ["x", *bumps]}}
    starts = range(0, count, TERMS_PER_PARAMETER)
    parts = {f"part{at}": "+".join(bumps[at : at + TERMS_PER_PARAMETER]) for at in starts}
    system["potential"] += f" + ({' + '.join(parts)})/{count}"
    return {"system": system, "states": states, "parameters": parts}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kind", choices=["terms", "features"])
    parser.add_argument("count", type=int)
    asked, began = parser.parse_args(), time.process_time()
    first_state(builder_for(read_definition(problem(asked.kind, asked.count))))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"{asked.count} {asked.kind}: {time.process_time() - began:.1f} s, {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
