"""How well a run uses its ranks when a force call takes long.

    python scripts/benchmarks/dear_forces.py count --ranks 8                    # one rank a window
    python scripts/benchmarks/dear_forces.py sleep --ranks 32 --walkers 4       # by the clock

`count` runs on one rank, and notes the calls of each task. One seed gives the same tasks on any
number of ranks, so the busiest rank of each turn follows from them. That leaves out messages and
the root's own work. `sleep` leaves out nothing: it runs on so many ranks, under a calculator that
sleeps in each call, so that a few cores carry them all.

The efficiency is the share of the ranks' time that they spend in force calls.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

import parallel_ais
from parallel_ais.definition.reading import read_definition
from parallel_ais.loop.epochs import stages
from parallel_ais.loop.epochs.algorithm import Loop
from parallel_ais.outputs.progress import Silent
from parallel_ais.parallel.seats import owner_of
from parallel_ais.parallel.tasks import deal
from parallel_ais.readers.python_objects import resolve

ATOMS = Path(__file__).parents[2] / "tests" / "reference" / "atoms"


def counted(asked, settings, folder):
    """The result, and for each kind of task the calls of all ranks and of the busiest."""
    do_all, order_of, turns = stages.do_all, Loop._order, []

    def noting_the_order(loop):
        turns.append(((order := order_of(loop)).task, loop.stages.problem.force_count, []))
        return order

    def noting_the_calls(mover, tasks, keys, work):
        _, count, calls = turns[-1]

        def noted(*arguments):
            before, result = count.calls, work(*arguments)
            calls.append(count.calls - before)
            return result

        return do_all(mover, tasks, keys, noted)

    stages.do_all, Loop._order = noting_the_calls, noting_the_order
    result = parallel_ais.run(asked.problem, folder, settings=settings).result
    every, busiest = Counter(), Counter()
    for task, _, calls in turns:
        if task == "explore":
            owners = [owner_of(seat, len(calls), asked.ranks) for seat in range(len(calls))]
            loads = np.bincount(owners, calls)
        else:
            loads = [sum(calls[n] for n in hand) for hand in deal([1] * len(calls), asked.ranks)]
        every[task] += sum(calls)
        busiest[task] += max(loads)
    every["after set-up"], busiest["after set-up"] = (
        each["explore"] + each["shoot"] for each in (every, busiest)
    )
    for task, calls in (+every).items():
        share = calls / busiest[task] / asked.ranks
        print(f"{task}: {calls} calls, {busiest[task]:.0f} one after another: {share:.0%}")
    return result


class Clock(Silent):
    def __init__(self):
        self.began, self.seated, self.last_call = time.time(), None, 0.0

    def update(self, status):
        if self.seated is None and status["phase"] != "warm-up":
            self.seated = time.time(), status["force_calls"]


def asleep(asked, settings, folder):
    """On each rank. Returns the result on the root."""
    make = resolve(read_definition(asked.problem).given("molecule.calculator"))

    def sleepy():
        calculator = make()
        calculate = calculator.calculate

        def slowly(*arguments, **keywords):
            calculate(*arguments, **keywords)
            time.sleep(asked.seconds)
            clock.last_call = time.time()

        calculator.calculate = slowly
        return calculator

    settings, clock = settings | {"molecule.calculator": sleepy}, Clock()
    run = parallel_ais.run(asked.problem, folder, settings=settings, listener=clock)
    from mpi4py import MPI

    last_call = MPI.COMM_WORLD.allreduce(clock.last_call, MPI.MAX)
    if clock.seated is None:
        return None
    (seated, first), total = clock.seated, run.result["force_calls"]["total"]
    for part, calls, seconds in (
        ("set-up", first, seated - clock.began),
        ("after set-up, up to the last force call", total - first, last_call - seated),
        ("after set-up, with the last lesson and the result", total - first, time.time() - seated),
    ):
        share = calls * asked.seconds / seconds / asked.ranks
        print(f"{part}: {calls} calls in {seconds:.0f} s: {share:.0%}")
    return run.result


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kind", choices=("count", "sleep"))
    parser.add_argument("--problem", type=Path, default=ATOMS / "copper-on-copper.toml")
    parser.add_argument("--ranks", type=int, default=8)
    parser.add_argument("--windows", type=int, default=8)
    parser.add_argument("--walkers", type=int, default=1)
    parser.add_argument("--error", type=float, default=0.2)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=0.1, help="of sleep in each call")
    parser.add_argument("--launcher", default="mpiexec")
    parser.add_argument("--inside", help=argparse.SUPPRESS)
    asked = parser.parse_args()
    settings = {"windows.count": asked.windows, "sampling.walkers": asked.walkers}
    settings |= {"estimate.relative_error": asked.error, "run.seed": asked.seed}
    if asked.inside:
        result = asleep(asked, settings, asked.inside)
    else:
        with tempfile.TemporaryDirectory() as folder:
            if asked.kind == "sleep":
                ranks = [*asked.launcher.split(), "-n", str(asked.ranks), sys.executable]
                sys.exit(subprocess.call([*ranks, *sys.argv, "--inside", folder]))
            result = counted(asked, settings, folder)
    if result:
        print(json.dumps({key: result[key] for key in ("k_ab", "trusted", "force_calls")}))


if __name__ == "__main__":
    main()
