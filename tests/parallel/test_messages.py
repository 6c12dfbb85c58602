"""Messages between ranks: of any length, apart from the caller's, and agreed on by both ends."""

import sys
from pathlib import Path

import pytest
from launching import call, on_ranks

HUGE = """
import numpy as np
from parallel_ais.parallel.world import World
with World.of() as world:
    huge = lambda: np.arange(2**28 + 5)
    is_whole = lambda array: len(array) == 2**28 + 5 and np.array_equal(array, huge())
    parts = world.gather([huge() if world.rank else None])
    assert world.rank or is_whole(parts[1])
    parts = world.scatter(parts)
    assert world.is_root or is_whole(parts)
    del parts
    assert is_whole(world.broadcast(huge() if world.is_root else None))
"""


@pytest.mark.slow(seconds=4)
def test_the_tests_of_messages_on_three_ranks():
    suite = Path(__file__).parent / "on_ranks" / "test_world_on_ranks.py"
    options = ["-qx", "--color=no", "--with-mpi", "-pno:cacheprovider", "-pno:hypothesispytest"]
    done = call([*on_ranks(3), sys.executable, "-m", "mpi4py", "-m", "pytest", suite, *options])
    assert done.returncode == 0, done.stdout[:4000] + done.stderr
    assert done.stdout.count(" passed") == 3 and "skipped" not in done.stdout


@pytest.mark.long
def test_messages_above_2_gib():
    """Takes about 10 GB of memory."""
    done = call([*on_ranks(2), sys.executable, "-m", "mpi4py", "-c", HUGE], 900)
    assert done.returncode == 0, done.stderr
