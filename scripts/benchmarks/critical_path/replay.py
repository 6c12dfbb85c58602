"""How long recorded ranks would take with a core each, on an assumed network."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator

LATENCY, BANDWIDTH = 2e-6, 1e10
"""In seconds, and bytes per second."""

Events = list[list]


def transfer(size: float, ranks: int = 2) -> float:
    """Over a tree. Long messages are pipelined, and cross each link about twice."""
    return math.ceil(math.log2(ranks)) * LATENCY + min(ranks - 1, 2) * size / BANDWIDTH


def critical_path(logs: list[Events]) -> float:
    clocks = [0.0] * len(logs)
    in_flight: dict[tuple[int, int], deque[float]] = defaultdict(deque)

    def walk(rank: int) -> Iterator[list | None]:
        """Stops at each collective, and with None while a message has not been sent."""
        for event in logs[rank]:
            if event[0] == "work":
                clocks[rank] += event[3]
            elif event[0] == "send":
                in_flight[rank, event[1]].append(clocks[rank] + transfer(event[2]))
            elif event[0] == "receive":
                while not in_flight[event[1], rank]:
                    yield None
                clocks[rank] = max(clocks[rank], in_flight[event[1], rank].popleft())
            elif event[0] in ("from", "to", "all"):
                yield event

    walkers = [walk(rank) for rank in range(len(logs))]
    while True:
        reached: list[list | None] = [None] * len(logs)
        while None in reached:
            reached = [at or next(w, ["end"]) for at, w in zip(reached, walkers, strict=True)]
        if reached[0] == ["end"]:
            return max(clocks)
        kind, owner, _ = reached[0]
        cost = transfer(reached[owner][2], len(logs))
        if kind == "from":
            clocks[:] = [max(clock, clocks[owner] + cost) for clock in clocks]
        elif kind == "to":
            clocks[owner] = max(clocks) + cost
        else:
            clocks[:] = [max(clocks) + cost] * len(logs)
