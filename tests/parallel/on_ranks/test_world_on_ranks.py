"""Run by test_messages.py on 3 ranks."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

from parallel_ais.parallel.balance import even_shares
from parallel_ais.parallel.exchange import Exchange
from parallel_ais.parallel.layout import Layout
from parallel_ais.parallel.world import World
from parallel_ais.sampling.walkers import COORDINATE, SWAPPED, Walkers
from parallel_ais.sampling.windows import Windows

pytestmark = pytest.mark.mpi(min_size=3)
ALL = MPI.COMM_WORLD
LIMIT = 4000


class SmallCounts(MPI.Intracomm):
    """An MPI library whose counts overflow at LIMIT bytes, where a real one's do at 2 GiB."""

    def Dup(self):
        return SmallCounts(super().Dup())

    def __getattribute__(self, name):
        method = super().__getattribute__(name)
        if name not in (
            "bcast",
            "gather",
            "allgather",
            "scatter",
            "Bcast",
            "Send",
            "Recv",
            "Isend",
            "Irecv",
        ):
            return method

        def checked(content, *rest):
            size = len(content) if name[0].isupper() else len(pickle.dumps(content))
            assert (ALL.allreduce(size) if "gather" in name else size) <= LIMIT, name
            return method(content, *rest)

        return checked


@pytest.mark.parametrize("sizes", [(1500, 1500, 1500), (9001, 10, 4000), (0, 20_000, 0)])
def test_messages_of_any_length_arrive(sizes, monkeypatch):
    monkeypatch.setattr("parallel_ais.parallel.payloads.MOST_BYTES", LIMIT // 2)
    parts = [np.random.default_rng(rank).bytes(size) for rank, size in enumerate(sizes)]
    with World(SmallCounts(ALL)) as world:
        mine, root = parts[world.rank], world.is_root
        assert world.gather([mine]) == (parts if root else [])
        assert world.scatter(parts if root else None) == mine
        assert world.broadcast(parts if root else None) == parts
        assert world.everyones(mine) == parts
        came = world.all_to_all({rank: (rank, mine) for rank in range(world.rank + 1)})
        assert came == [(world.rank, part) for part in parts[world.rank :]]


def test_the_callers_messages_do_not_meet_ours():
    world, after, before = World(ALL), (ALL.rank + 1) % 3, (ALL.rank - 1) % 3
    callers, ours, received = np.array([1.0]), np.array([2.0]), np.zeros(1)
    under_way = ALL.Isend(callers, after, 0)
    world.post("swap", [(after, ours)], [(before, received)])
    assert received == ours
    ALL.Recv(received, before, 0)
    under_way.Wait()
    assert received == callers


def test_the_duplicate_is_freed_even_after_an_error():
    freed = []
    key = MPI.Comm.Create_keyval(delete_fn=lambda *_: freed.append(True))
    with pytest.raises(ZeroDivisionError), World(ALL) as world:
        world.comm.Set_attr(key, 1)
        raise ZeroDivisionError
    world.close()
    assert freed == [True] and ALL.allreduce(1) == 3


def test_owners_that_round_differently_neither_lose_nor_duplicate_a_replica():
    """Each rank's windows are off by 10%, which makes the effect of one bit common."""
    windows = Windows.between(np.array([-2, -0.5, 0.5, 2.0]), 2.5)
    table = replace(windows, steepness=windows.steepness * (1 + 0.1 * ALL.rank)).table()
    z = np.random.default_rng(ALL.rank).normal(ALL.rank - 1.0, size=(1, 256))
    walkers = Walkers(1, np.array([ALL.rank]), np.array([0]), z[:, None])
    walkers.state[:, COORDINATE] = z
    exchange = Exchange(World(ALL), Layout(3, 1, 3), walkers)
    for round_ in range(6):
        exchange(table, round_)
    before, after = (np.sort(ALL.allgather(x), axis=0) for x in (z, walkers.positions[:, 0]))
    np.testing.assert_array_equal(before, after)
    assert ALL.allreduce(walkers.counters[0, SWAPPED]) > 256


@pytest.mark.parametrize("counts", [(0, 0, 0), (0, 100, 0), (5, 1, 31)])
def test_tasks_are_shared_evenly_and_one_lap_keeps_their_order(counts):
    with World(ALL) as world:
        tasks = sum(counts[: world.rank]) + np.arange(counts[world.rank])
        for laps in (1, 4):
            shares = even_shares(world, len(tasks), laps)
            came = world.all_to_all({rank: tasks[which] for rank, which in shares.items()})
            hands = world.everyones([task for part in came for task in part.tolist()])
            in_turn = [task for hand in hands for task in hand]
            assert sorted(in_turn) == list(range(sum(counts)))
            assert (in_turn == sorted(in_turn)) == (laps == 1 or not in_turn)
            assert np.ptp([len(hand) for hand in hands]) <= laps
