"""Routes are the separate places at which transition paths cross one level of q.

The crossings are split into clusters. A path takes the route on which it crosses forwards more
often than back, so a route's share is its part of the net reactive current.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation.clusters import clusters
from parallel_ais.estimation.transition_paths import TransitionPath

NO_ROUTE = -1


@dataclass(frozen=True)
class _Crossings:
    features: Array
    path: Array
    forwards: Array


def _crossings(
    paths: list[TransitionPath], features: Callable[[Array], Array], level: float
) -> _Crossings:
    q = np.concatenate([path.q for path in paths])
    owner = np.repeat(np.arange(len(paths)), [len(path.q) for path in paths])
    before = np.flatnonzero((owner[1:] == owner[:-1]) & np.diff(q > level))
    x = np.concatenate([path.x for path in paths])
    first, second = features(x[before]), features(x[before + 1])
    part = ((level - q[before]) / (q[before + 1] - q[before]))[:, None]
    return _Crossings(first + part * (second - first), owner[before], q[before + 1] > level)


def find_routes(
    paths: list[TransitionPath], features: Callable[[Array], Array], level: float
) -> tuple[Array, Array]:
    """Return each path's route, and whether a cut that is about as good would give it another.

    The largest route is 0, and a path that does not pass the level has NO_ROUTE.

    `features` maps points (n, d) to the space in which routes are told apart.
    """
    routes, weights = np.full(len(paths), NO_ROUTE), np.array([path.weight for path in paths])
    passes = np.array([path.q[0] <= level < path.q[-1] for path in paths])
    if not passes.any():
        return routes, passes
    found = _crossings(paths, features, level)
    # One crossing per path counts, since its others lie close by and would pass for independent.
    is_last = np.append(np.diff(found.path) > 0, True)
    carried, signs = (weights * passes)[found.path], np.where(found.forwards, 1, -1)
    labels, near = clusters(found.features, carried * is_last, carried * signs)
    net = np.zeros((len(paths), labels.max() + 1))
    np.add.at(net, (found.path, labels), signs)
    taken = net.argmax(1)[passes]
    largest_first = np.argsort(-np.bincount(taken, weights[passes]), kind="stable")
    routes[passes] = np.argsort(largest_first)[taken]
    return routes, np.bincount(found.path, near * signs, len(paths)) > 0
