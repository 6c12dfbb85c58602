"""A world holds a job's ranks, and carries all messages between them. One process needs no MPI."""

import socket
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn, TypeVar

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.errors import LaunchError, ParallelAISError
from parallel_ais.parallel import launch, payloads

T = TypeVar("T")
_TAGS = {"swap": 0, "metric": 1, "reduction": 2, "shots": payloads.TAG + 1}
_NAP, _LONGEST_NAP, _OVERSLEPT = 2e-4, 1e-2, 0.05
"""A waiting rank sleeps for the share `_OVERSLEPT` of its wait so far, but between `_NAP` and
`_LONGEST_NAP` seconds. Dozens of ranks that kept to the shortest would fill a core by waking."""
_AWAKE = 2e-4
"""A rank spins for this many seconds before it sleeps. Ranks that have a core each, and that are
all there, have met by then."""


def import_mpi() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise LaunchError(
            "mpi4py found no MPI library. Load your cluster's MPI module, or install the "
            f"package's `mpich` extra. ({str(error).splitlines()[0]})"
        ) from error
    return MPI


def library_name(mpi: Any) -> str:
    return " ".join(mpi.Get_library_version().splitlines()[0].split(",")[0].split())


class World:
    """All ranks of `comm` must make a world and close it, so use it in a `with` statement."""

    def __init__(self, comm: Any = None) -> None:
        # On a duplicate, our messages cannot meet those that the caller has under way.
        self.comm: Any = comm.Dup() if comm is not None and comm.Get_size() > 1 else None
        self.rank: int = self.comm.Get_rank() if self.comm else 0
        self.size: int = self.comm.Get_size() if self.comm else 1
        self.seconds: dict[str, float] = {}
        self.traffic: Counter[str] = Counter()
        self._mpi: Any = import_mpi() if self.comm else None
        self._activities = ["other"]
        self._since = time.perf_counter()
        place = socket.gethostname(), launch.usable_cores()
        places = self.comm.allgather(place) if self.comm else [place]
        self.ranks_by_host = Counter(host for host, _ in places)
        self.cores_by_host: dict[str, set[int]] = {}
        for host, cores in places:
            self.cores_by_host.setdefault(host, set()).update(cores)
        self._crowded = any(
            ranks > len(self.cores_by_host[host]) for host, ranks in self.ranks_by_host.items()
        )
        self._dozes = self._crowded

    def leave_cores_free(self) -> None:
        """From now on, ranks sleep through any longer wait. All of them must call it.

        Another program's forces may run on more cores than the job has ranks."""
        self._dozes = self.comm is not None

    @classmethod
    def of(cls, comm: Any = None) -> "World":
        """Return the world of the caller's communicator, or without one that of the whole job."""
        return cls.from_launcher() if comm is None else cls(comm)

    @classmethod
    def from_launcher(cls) -> "World":
        if not launch.needs_mpi() and "mpi4py.MPI" not in sys.modules:
            return cls()
        mpi = import_mpi()
        if mpi.COMM_WORLD.Get_size() == 1:
            launch.refuse_a_lone_task(library_name(mpi))
        return cls(mpi.COMM_WORLD)

    def close(self) -> None:
        """Give the duplicate back: MPICH has only about 2000. No message may follow."""
        if self.comm and not self._mpi.Is_finalized():
            self.comm.Free()

    def __enter__(self) -> "World":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    @contextmanager
    def timing(self, activity: str) -> Iterator[None]:
        """Charge the time inside to an activity, less any nested ones."""
        self._charge()
        self._activities.append(activity)
        try:
            yield
        finally:
            self._charge()
            self._activities.pop()

    def reset_accounts(self) -> None:
        """Clear the accounts of time and traffic, for a further run in the same job."""
        self._charge()
        self.seconds, self.traffic = {}, Counter()

    def _charge(self) -> None:
        now, current = time.perf_counter(), self._activities[-1]
        self.seconds[current] = self.seconds.get(current, 0.0) + now - self._since
        self._since = now

    def _count(self, kind: str, size: int) -> None:
        self.traffic[f"{kind}_messages"] += 1
        self.traffic[f"{kind}_bytes"] += size

    def _wait(self, requests: list[Any]) -> None:
        """Wait for the requests, asleep if need be. MPI's spinning would starve crowded ranks."""
        began = time.monotonic()
        while self._dozes and not self._mpi.Request.Testall(requests):
            if self._crowded or time.monotonic() > began + _AWAKE:
                _nap(began)
        self._mpi.Request.Waitall(requests)

    def _doze_until_all_arrive(self) -> None:
        if self._dozes:
            with self.timing("waiting"):
                self._wait([self.comm.Ibarrier()])

    def broadcast(self, value: T | None) -> T:
        """Return the root's value on every rank. Other ranks' time here counts as waiting."""
        if self.comm is None:
            return value  # type: ignore[return-value]
        self._doze_until_all_arrive()
        with self.timing("waiting"):
            payload = payloads.broadcast(
                self.comm, self._mpi.pickle.dumps(value) if self.is_root else b""
            )
        self._count("broadcast", len(payload))
        return self._mpi.pickle.loads(payload)

    def gather(self, items: Sequence[T]) -> list[T]:
        """Return every rank's items in rank order on the root, and an empty list elsewhere."""
        if self.comm is None:
            return list(items)
        self._doze_until_all_arrive()
        with self.timing("reduction"):
            payload = self._mpi.pickle.dumps(list(items))
            self._count("reduction", len(payload))
            parts = payloads.gather(self.comm, payload)
            return [item for part in parts for item in self._mpi.pickle.loads(part)]

    def scatter(self, parts: Sequence[T] | None) -> T:
        """Return to each rank its own one of the root's parts."""
        if self.comm is None:
            return parts[0]  # type: ignore[index]
        pickled = [self._mpi.pickle.dumps(part) for part in parts or ()] if self.is_root else []
        return self._mpi.pickle.loads(payloads.scatter(self.comm, pickled))

    def everyones(self, value: T) -> list[T]:
        """Return the values of all ranks, in rank order, on every rank."""
        if self.comm is None:
            return [value]
        payload = self._mpi.pickle.dumps(value)
        self._count("metric", len(payload))
        with self.timing("waiting"):
            parts = payloads.allgather(self.comm, payload)
        return [self._mpi.pickle.loads(part) for part in parts]

    def all_to_all(self, parts: Mapping[int, T]) -> list[T]:
        """Send each part to the rank that is its key. Return what came, in the senders' order."""
        if self.comm is None:
            return list(parts.values())
        pickle = self._mpi.pickle
        sent = {rank: pickle.dumps(part) for rank, part in parts.items() if rank != self.rank}
        lengths, coming = np.zeros((2, self.size), np.int64)
        lengths[list(sent)] = list(map(len, sent.values()))
        self._doze_until_all_arrive()
        with self.timing("waiting"):
            self.comm.Alltoall(lengths, coming)
        received = {rank: bytearray(coming[rank]) for rank in np.flatnonzero(coming).tolist()}
        self.post("shots", _in_pieces(sent), _in_pieces(received))
        found = {rank: pickle.loads(payload) for rank, payload in received.items()}
        if self.rank in parts:
            found[self.rank] = parts[self.rank]
        return [found[rank] for rank in sorted(found)]

    def share(self, buffer: Array, owner: int) -> None:
        """Fill every rank's buffer with the owner's."""
        if self.comm is not None:
            self._count("metric", buffer.nbytes)
            with self.timing("waiting"):
                self.comm.Bcast(buffer, owner)

    def exact_sum(self, vectors: Sequence[Array], length: int, most: int) -> Array:
        """Sum at most `most` vectors over all ranks, on the root. It is the same whoever holds
        which.

        They are rounded to integers on a shared scale, and integers add up in any order.
        """
        with self.timing("reduction"):
            sizes = [np.nan_to_num(np.abs(vector).max(), nan=np.inf) for vector in vectors]
            largest = np.array([max(sizes, default=0.0)], dtype=np.float64)
            if self.comm is not None:
                self.comm.Allreduce(self._mpi.IN_PLACE, largest, op=self._mpi.MAX)
            if not largest[0] < np.finfo(float).max:
                return np.full(length, np.nan)
            shift = 62 - most.bit_length() - int(np.frexp(largest[0])[1])
            total = np.zeros(length, dtype=np.int64)
            for vector in vectors:
                total += np.rint(np.ldexp(vector, shift)).astype(np.int64)
            if self.comm is not None:
                self._count("reduction", largest.nbytes)
                self._count("reduction", total.nbytes)
                self.comm.Reduce(total.copy(), total if self.is_root else None)
            return np.ldexp(total.astype(np.float64), -shift)

    def post(
        self, kind: str, sent: Sequence[tuple[int, Array]], received: Sequence[tuple[int, Array]]
    ) -> None:
        """Send and receive buffers, each given with a rank. Two ranks' buffers stay in order."""
        requests = [self.comm.Irecv(buffer, rank, _TAGS[kind]) for rank, buffer in received]
        for rank, buffer in sent:
            requests.append(self.comm.Isend(buffer, rank, _TAGS[kind]))
            self._count(kind, buffer.nbytes)
        if requests:
            with self.timing("waiting"):
                self._wait(requests)

    def hand_over(self, buffer: Array, source: int, target: int) -> None:
        """Fill the target's buffer with the source's. Those two ranks must call this."""
        if self.rank != target:
            self.post("metric", [(target, buffer)], [])
        elif self.rank != source:
            self.post("metric", [], [(source, buffer)])

    def together(self, action: Callable[[], T]) -> T:
        """Run an action that sends no messages. If it fails anywhere, all raise the same error."""
        if self.comm is None:
            return action()
        failure: BaseException | None = None
        try:
            result = action()
        except Exception as error:
            failure = error
        portable = failure
        if failure is not None and not isinstance(failure, ParallelAISError):
            portable = ParallelAISError(f"Rank {self.rank} failed: {describe(failure)}")
        self._doze_until_all_arrive()
        first = next((error for error in self.comm.allgather(portable) if error), None)
        if first is not None:
            first.known_to_all_ranks = True
            raise first from failure
        return result

    def on_root(self, action: Callable[[], T]) -> T:
        """Run an action on the root, and give every rank its result or its error."""
        return self.broadcast(self.together(lambda: action() if self.is_root else None))

    def on_root_in_time(
        self, action: Callable[[], T], seconds: float, error: ParallelAISError
    ) -> T:
        """Do as `on_root`, but let rank 1 end the job with `error` if the action takes too long."""
        assert self.comm is not None

        def watched() -> T | None:
            try:
                return action() if self.is_root else None
            finally:
                arrival, began = self.comm.Ibarrier(), time.monotonic()
                while not arrival.Test():
                    if self.rank == 1 and time.monotonic() > began + seconds:
                        print(f"error: {error}", file=sys.stderr)
                        self.abort(error.exit_status)
                    _nap(began)

        return self.broadcast(self.together(watched))

    def abort(self, status: int) -> NoReturn:
        sys.stdout.flush()
        sys.stderr.flush()
        if self.comm:
            time.sleep(0.2)  # Launchers drop output that they have not yet forwarded.
            # On another communicator, MPICH 4.2 ends only the ranks that are inside an MPI call.
            import_mpi().COMM_WORLD.Abort(status)
        raise SystemExit(status)


def _nap(waiting_since: float) -> None:
    time.sleep(min(max(_OVERSLEPT * (time.monotonic() - waiting_since), _NAP), _LONGEST_NAP))


def _in_pieces(by_rank: Mapping[int, payloads.Payload]) -> list[tuple[int, Array]]:
    return [
        (rank, np.frombuffer(piece, np.uint8))
        for rank, payload in by_rank.items()
        for piece in payloads.pieces(payload)
    ]


def describe(error: BaseException) -> str:
    """Say in one line what the error is and where it was raised."""
    if isinstance(error, ParallelAISError):
        return str(error)
    place, trace = "", error.__traceback__
    while trace is not None:
        place = f" (at {trace.tb_frame.f_code.co_filename}, line {trace.tb_lineno})"
        trace = trace.tb_next
    return f"{type(error).__name__}: {error}{place}"
