"""These collectives carry bytes of any length, with rank 0 as the root.

Before MPI 4 a count is a 32-bit integer, and a gather's limit of 2 GiB holds for the ranks' sum.
A payload that is too long sends its length through the collective, and follows in pieces, so that
short ones cost no extra message.
"""

from collections.abc import Iterator, Sequence
from typing import Any

Payload = bytes | bytearray
TAG = 3
MOST_BYTES = 2**30
"""One call carries at most this many bytes. Half of the limit leaves room for the pickles' own."""


def pieces(payload: Payload) -> Iterator[memoryview]:
    view = memoryview(payload)
    return (view[start : start + MOST_BYTES] for start in range(0, len(view), MOST_BYTES))


def _itself_or_length(payload: Payload, sharing: int) -> Payload | int:
    return payload if len(payload) <= MOST_BYTES // sharing else len(payload)


def _send_rest(comm: Any, announced: Payload | int, payload: Payload, target: int) -> None:
    for piece in pieces(payload) if isinstance(announced, int) else ():
        comm.Send(piece, target, TAG)


def _receive_rest(comm: Any, announced: Payload | int, source: int) -> Payload:
    if not isinstance(announced, int):
        return announced
    payload = bytearray(announced)
    for piece in pieces(payload):
        comm.Recv(piece, source, TAG)
    return payload


def _broadcast_rest(comm: Any, announced: Payload | int, own: Payload, owner: int) -> Payload:
    if not isinstance(announced, int):
        return announced
    payload = own if comm.rank == owner else bytearray(announced)
    for piece in pieces(payload):
        comm.Bcast(piece, owner)
    return payload


def broadcast(comm: Any, payload: Payload) -> Payload:
    return _broadcast_rest(comm, comm.bcast(_itself_or_length(payload, 1)), payload, 0)


def allgather(comm: Any, payload: Payload) -> list[Payload]:
    announced = comm.allgather(_itself_or_length(payload, comm.size))
    return [_broadcast_rest(comm, each, payload, rank) for rank, each in enumerate(announced)]


def gather(comm: Any, payload: Payload) -> list[Payload]:
    """Return all ranks' payloads on the root, and an empty list elsewhere."""
    if comm.rank == 0:
        announced = comm.gather(b"")
        return [payload, *(_receive_rest(comm, announced[r], r) for r in range(1, comm.size))]
    mine = _itself_or_length(payload, comm.size)
    comm.gather(mine)
    _send_rest(comm, mine, payload, 0)
    return []


def scatter(comm: Any, parts: Sequence[Payload]) -> Payload:
    if comm.rank != 0:
        return _receive_rest(comm, comm.scatter(None), 0)
    announced = [_itself_or_length(part, comm.size) for part in parts]
    comm.scatter(announced)
    for rank in range(1, comm.size):
        _send_rest(comm, announced[rank], parts[rank], rank)
    return parts[0]
