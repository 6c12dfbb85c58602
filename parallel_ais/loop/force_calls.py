"""The accounts of a run's force calls."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from parallel_ais.loop.history import PHASES
from parallel_ais.parallel.world import World
from parallel_ais.problems.problem import Problem

SET_UP, SHOTS, PATHS = "set-up", "shots", "paths"
"""The accounts that are not a phase of the run."""
EARLIER = "earlier"
"""The steps of walkers and shots in a stored run whose release counted nothing else."""


class Accounts(Protocol):
    force_calls: dict[str, int]
    failed_calls: int
    last_failure: str


class ForceCalls:
    """Each rank keeps its own until a checkpoint, so the counting adds no message to an iteration.

    What a rank does only because it has started, such as verifying the user's files, is on no
    account. So the totals are the same on any number of ranks, and after any resume."""

    def __init__(self, world: World, problem: Problem, progress: Accounts) -> None:
        self._world, self._problem, self._progress = world, problem, progress
        self._calls: Counter[str] = Counter()
        self._failures, self._settled_at = 0, problem.force_count.calls

    @property
    def unsettled(self) -> int:
        """This rank's calls since the accounts were last settled."""
        return self._problem.force_count.calls - self._settled_at

    @contextmanager
    def charged_to(self, account: str) -> Iterator[None]:
        """The calls made inside, less those that are charged to another account there."""
        calls, failures = self._uncharged()
        yield
        calls_now, failures_now = self._uncharged()
        self._calls[account] += calls_now - calls
        self._failures += failures_now - failures

    def _uncharged(self) -> tuple[int, int]:
        count = self._problem.force_count
        return count.calls - self._calls.total(), count.failures - self._failures

    def settle(self) -> None:
        """All ranks call it, and the root's progress then has the sums."""
        own = self._calls, self._failures, self._problem.force_count.last_failure
        self._calls, self._failures, progress = Counter(), 0, self._progress
        self._settled_at = self._problem.force_count.calls
        for calls, failures, cause in self._world.gather([own]):
            progress.force_calls = dict(Counter(progress.force_calls) + calls)
            progress.failed_calls += failures
            if failures:
                progress.last_failure = cause


def in_order(force_calls: dict[str, int]) -> dict[str, int]:
    """The total, and then the accounts as a run passes through them."""
    names = sorted(force_calls, key=[EARLIER, SET_UP, *PHASES, SHOTS, PATHS].index)
    return {"total": sum(force_calls.values()), **{name: force_calls[name] for name in names}}
