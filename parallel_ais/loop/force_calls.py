"""A run's force calls are counted here, in one account for each kind of work."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from parallel_ais.loop.history import PHASES
from parallel_ais.parallel.world import World
from parallel_ais.problems.problem import Problem

SET_UP, SHOTS, PATHS = "set-up", "shots", "paths"
"""These accounts are not phases of the run."""
EARLIER = "earlier"
"""This account has the walkers' and shots' steps of a stored run that counted nothing else."""


class Accounts(Protocol):
    force_calls: dict[str, int]
    failed_calls: int
    last_failure: str


class ForceCalls:
    """Each rank counts its own calls until they are settled, so counting itself sends no message.

    What a rank does only because it has started, such as verifying the user's files, is on no
    account. So the totals are the same on any number of ranks, and after any resume."""

    def __init__(self, world: World, problem: Problem, progress: Accounts) -> None:
        self._world, self._problem, self._progress = world, problem, progress
        self._calls: Counter[str] = Counter()
        self._failures, self._settled_at = 0, problem.force_count.calls

    @property
    def unsettled(self) -> int:
        """Return this rank's force calls since the accounts were last settled."""
        return self._problem.force_count.calls - self._settled_at

    @contextmanager
    def charged_to(self, account: str) -> Iterator[None]:
        """Charge the calls made in this context, except those that a nested one charges."""
        calls, failures = self._uncharged()
        yield
        calls_now, failures_now = self._uncharged()
        self._calls[account] += calls_now - calls
        self._failures += failures_now - failures

    def _uncharged(self) -> tuple[int, int]:
        count = self._problem.force_count
        return count.calls - self._calls.total(), count.failures - self._failures

    def settle(self) -> None:
        """Add every rank's counts to the root's progress. All ranks must call this."""
        own = self._calls, self._failures, self._problem.force_count.last_failure
        self._calls, self._failures, progress = Counter(), 0, self._progress
        self._settled_at = self._problem.force_count.calls
        for calls, failures, cause in self._world.gather([own]):
            progress.force_calls = dict(Counter(progress.force_calls) + calls)
            progress.failed_calls += failures
            if failures:
                progress.last_failure = cause


def in_order(force_calls: dict[str, int]) -> dict[str, int]:
    """Return the total, and then the accounts in the order in which a run passes through them."""
    names = sorted(force_calls, key=[EARLIER, SET_UP, *PHASES, SHOTS, PATHS].index)
    return {"total": sum(force_calls.values()), **{name: force_calls[name] for name in names}}
