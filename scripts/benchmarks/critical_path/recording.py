"""One rank of a run that writes down its CPU time between messages, and the messages.

mpiexec -n RANKS python recording.py FOLDER PROBLEM [section.key=value ...]
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

from mpi4py import MPI

import parallel_ais
from parallel_ais.estimation.pairs import Ledger
from parallel_ais.loop.phases.ensemble import Ensemble
from parallel_ais.loop.phases.shooting.under_way import PairsUnderWay
from parallel_ais.parallel.world import World
from parallel_ais.sampling.shots.flight import AGE

COLLECTIVES = {
    "bcast": "from", "Bcast": "from", "scatter": "from", "gather": "to", "Reduce": "to",
    "allgather": "all", "Allreduce": "all", "Alltoall": "all",
}  # fmt: skip
"""Whether data goes from one rank, to one, or from all to all."""


class Log:
    """Events are ["work", phase, activity, seconds], [kind of collective, owner, bytes],
    ["send", rank, bytes], ["receive", rank], ["iteration", phase, rounds], ["landed", pairs] and
    ["flight", the longest shot's steps, all steps]. Time inside MPI is left out."""

    def __init__(self) -> None:
        self.events: list[list[Any]] = []
        self.phase, self.since = "start-up", 0.0
        self.activities = ["other"]

    def charge(self) -> None:
        now, work = time.thread_time(), ["work", self.phase, self.activities[-1]]
        if "shots" in self.activities:
            work[2] = "directing" if work[2] in ("root", "reduction") else "flying"
        if not (self.events and self.events[-1][:3] == work):
            self.events.append([*work, 0.0])
        self.events[-1][3] += now - self.since
        self.since = now

    def outside(self, action: Any, *arguments: Any, **keywords: Any) -> Any:
        self.charge()
        try:
            return action(*arguments, **keywords)
        finally:
            self.since = time.thread_time()


LOG = Log()


def size_of(value: Any) -> int:
    if isinstance(value, list):
        return sum(map(size_of, value))
    return len(value) if isinstance(value, bytes) else getattr(value, "nbytes", 0)


class Communicator:
    def __init__(self, comm: Any) -> None:
        self._comm = comm

    def Dup(self) -> "Communicator":
        return Communicator(LOG.outside(self._comm.Dup))

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._comm, name)
        if name not in COLLECTIVES:
            return member

        def collective(*arguments: Any, **keywords: Any) -> Any:
            # MPI would spin, and starve the ranks that are at work.
            LOG.outside(doze, [self._comm.Ibarrier()])
            result = LOG.outside(member, *arguments, **keywords)
            size = max(map(size_of, (*arguments, result)))
            LOG.events.append([COLLECTIVES[name], arguments[1] if name == "Bcast" else 0, size])
            return result

        return collective


def doze(requests: list[Any]) -> None:
    while not MPI.Request.Testall(requests):
        time.sleep(max(2e-3, 3e-4 * MPI.COMM_WORLD.size))  # or the waking alone fills a core


def counting_steps(fly: Any) -> Any:
    def counted(under_way: PairsUnderWay, batch: Any) -> Any:
        before = batch.shots[:, AGE].copy()
        steps = fly(under_way, batch)[:, AGE] - before
        LOG.events.append(["flight", steps.max(), steps.sum()])
        return batch.shots

    return counted


def instrument() -> None:
    post, adopt, add = World.post, Ensemble.adopt, Ledger.add

    def charge(world: World) -> None:
        LOG.activities = world._activities
        LOG.charge()

    def recorded_post(world: World, kind: str, sent: Any, received: Any) -> None:
        post(world, kind, sent, received)
        LOG.events += [["send", rank, buffer.nbytes] for rank, buffer in sent]
        LOG.events += [["receive", rank] for rank, _ in received]

    def recorded_adopt(ensemble: Ensemble, plan: Any) -> None:
        LOG.charge()
        LOG.phase = plan.phase
        LOG.events.append(["iteration", plan.phase, plan.rounds * plan.chunks])
        adopt(ensemble, plan)

    def recorded_add(ledger: Ledger, counts: Any, shares: Any) -> None:
        LOG.events.append(["landed", len(shares)])
        add(ledger, counts, shares)

    Ledger.add = recorded_add
    World._charge, World.post, Ensemble.adopt = charge, recorded_post, recorded_adopt
    PairsUnderWay._fly = counting_steps(PairsUnderWay._fly)
    World._wait = lambda _, requests: LOG.outside(doze, requests)
    World._doze_until_all_arrive = lambda _: None


if __name__ == "__main__":
    folder, problem, *settings = sys.argv[1:]
    # They go by the clock, so ranks that queue for cores would write many more than with one each.
    settings.append("run.checkpoint_every=1e9")
    instrument()
    comm = Communicator(MPI.COMM_WORLD)
    parallel_ais.run(problem, Path(folder, "run"), settings=settings, overwrite=True, comm=comm)
    LOG.charge()
    Path(folder, f"{comm.rank}.json").write_text(json.dumps(LOG.events))
