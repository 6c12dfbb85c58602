"""The first paths give the first network, and the scales that it needs."""

import numpy as np
import scipy

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.models.model import Model
from parallel_ais.models.state_distance import StateDistance
from parallel_ais.problems.problem import Problem, State
from parallel_ais.problems.states import comparisons
from parallel_ais.sampling.first_path import Paths

_CLOUD = 1024
"""So many points are fitted: a few for each node of a path, and few enough for full-batch steps."""
_CLOUD_WIDTH = 1.5
"""The cloud is so many thermal widths wide. That is a little wider than the walkers' spread, so
that they meet no unfitted z."""
_DIFFUSIVE_STEP, _NUDGE = 0.5, 1e-6
"""A diffusive step is so many of the coordinates' lengths. Over the share _NUDGE of such a step, a
feature is linear."""
DISTANCE_SHARE = 0.06
"""A state's distance levels off over this share of the largest margin on the path. Where q is flat
z must undo log d, so a long rise makes z run backwards, and windows then trap walkers."""
_HALVINGS, _SEAM_JUMP = 6, 1e-4
"""That length is halved, in so many tries, until d jumps by less than _SEAM_JUMP at any seam. The
distance d itself is at most about 1."""
_SEAM_STRIDE = 8
"""Neighbouring nodes say the same about a seam, so only one in so many is tried."""
_RIM_PARTS = 50
"""Next to a rim, the sum along a path is too coarse to cancel log d. So one part in so many is cut
from each end."""
_RISE_IN_STATES, _RISE_LENGTHS = 5.0, 6.0
"""Inside a state, |z| rises by _RISE_IN_STATES over _RISE_LENGTHS lengths of its distance. That is
about 1 per length, as it rises just outside."""
_Z_AT_RIMS = 5.0
"""For want of a better guess, |z| on the rims is that of a barrier of some kT."""
_CAREFUL_WITHIN = 6
"""At this |z| an error counts half. Beyond it, q is within 0.25% of 0 or 1."""
_RIDGE = 1e-3
"""This factor on the squared weights keeps them small, so that z is smooth away from the cloud."""
_FIT_ITERATIONS = 200
"""The targets are only a guess, so a closer fit would gain nothing."""
_TRIED_EVERY, _OVERFITTED = 5, 1.2
"""The held-out points are tried once in so many iterations. The fit is overfitted if their error
ends at this multiple of its least, which is well above its noise."""


def cloud_around(
    problem: Problem, paths: Paths, widths: Array, rng: np.random.Generator
) -> tuple[Array, tuple[Array, Array]]:
    """Return points x[d, n] scattered thermally across the paths, and the (path, node) of each."""
    odds = np.sqrt(paths.share)
    path = rng.choice(len(odds), _CLOUD, p=odds / odds.sum())
    node = rng.integers(paths.logit.shape[1], size=_CLOUD)
    tangent = paths.tangents[:, path, node]
    normal = tangent / problem.dynamics.mobility[:, None]
    noise = _CLOUD_WIDTH * widths[:, None] * rng.normal(size=tangent.shape)
    noise -= tangent * (noise * normal).sum(0) / ((tangent * normal).sum(0) + 1e-300)
    return problem.space.fold(paths.points[:, path, node] + noise), (path, node)


def feature_scaling(
    problem: Problem, cloud: Array, lengths: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return a centre and a scale per feature, such that all respond alike to a diffusive step."""
    if not problem.features.names:
        return np.zeros(0), np.ones(0)
    step = _DIFFUSIVE_STEP * lengths[:, None] * rng.normal(size=cloud.shape)
    values, nudged, moved = (
        problem.features.values(cloud + share * step).T for share in (0.0, _NUDGE, 1.0)
    )
    slopes = np.abs(nudged - values) * (1 / _NUDGE)
    response = np.median(slopes, axis=0)
    response = np.where(response > 0, response, slopes.mean(0))
    # A feature at its extremum, as the cosine of a planar bond, responds only in second order.
    response = np.maximum(response, np.median(np.nan_to_num(np.abs(moved - values), posinf=0), 0))
    if not np.isfinite(values).all() or not response.any():
        raise InputError(
            "The features are constant or not finite between A and B. Check the [features] section."
        )
    response = np.where(response > 0, response, response.max())
    return values.mean(0), response * np.max(values.std(0) / response)


def distance_scales(
    problem: Problem, state: State, paths: Paths, widths: Array, name: str
) -> Array:
    """Return the length over which the distance levels off, for each of its comparisons."""
    along = paths.points[:, 0]
    steps = state.start[:, None] + np.diag(widths)
    lengths = []
    for comparison in comparisons(state.region):
        on_path, nearby, at_start = map(comparison.values, (along, steps, state.start[:, None]))
        lengths.append(
            max(DISTANCE_SHARE * on_path.max(), np.linalg.norm(nearby - at_start)) or 1.0
        )
    return without_seams(problem, state, name, np.array(lengths), along[:, ::_SEAM_STRIDE])


def without_seams(
    problem: Problem, state: State, name: str, lengths: Array, points: Array
) -> Array:
    """Shorten the lengths until the distance is level before any periodic seam, where q must not
    jump. The other coordinates are taken from points[d, n]."""
    space = problem.space
    for shrink in 0.5 ** np.arange(_HALVINGS):
        distance = StateDistance(state.region, (shrink * lengths).tolist(), problem.dimension)
        jump = distance.jump_at_seams(points)
        for axis in np.flatnonzero(space.periodic):
            low, high = points.copy(), points.copy()
            low[axis], high[axis] = space.lower[axis], space.upper[axis]
            jump = max(jump, np.abs(distance.field(low)[0] - distance.field(high)[0]).max())
        if jump < _SEAM_JUMP:
            return shrink * lengths
    raise InputError(
        f"State {name} touches the seam of an angle or a periodic coordinate from one side only. "
        "Bound it on both sides, away from the seam, or write its condition periodically, as in "
        "cos(x - 3) > 0.95 or abs(wrap(x - 3)) < 0.3."
    )


def path_logits(
    paths: Paths, distance_a: StateDistance, distance_b: StateDistance, rising: bool = False
) -> Array:
    """Return the z[path, node] that makes q the 1-D committor of each path. Inside the states it is
    held level, or goes on `rising`: a fit along the paths alone would overshoot and turn back.

    Where a path says nothing sensible, as on a visit to B from which it returns, z follows the
    distances from the states."""
    z = np.empty_like(paths.logit)
    nodes, visits_b = np.arange(z.shape[1]), np.zeros(len(z), dtype=bool)
    for index, logit in enumerate(paths.logit):
        a, b = (distance.values(paths.points[:, index]) for distance in (distance_a, distance_b))
        with np.errstate(all="ignore"):
            wanted = logit - np.log(a / b)
        known = np.flatnonzero(np.isfinite(wanted))
        rim = len(known) // _RIM_PARTS
        known = known[rim : len(known) - rim]
        z[index] = np.interp(nodes, known, wanted[known])
        visits_b[index] = np.any(b[np.isneginf(logit)] == 0)
    usual_ends = np.median(z[:, [0, -1]], axis=0)
    for index, x in enumerate(paths.points.swapaxes(0, 1)):
        ends, guessed = z[index, [0, -1]], np.isneginf(paths.logit[index]) & visits_b[index]
        # A path whose nodes skip the barrier has an end of the wrong sign.
        if np.any((ends * [-1, 1] < 0) & (usual_ends * [-1, 1] > 0)):
            ends, guessed = usual_ends, nodes >= 0
        if guessed.any():
            towards_b = _share_of_the_way(x[:, guessed], distance_a, distance_b)
            z[index, guessed] = ends[0] + towards_b * (ends[1] - ends[0])
        if rising:
            z[index] += _rise_in_states(x, distance_a, distance_b)
    return z


def _stretched(distance: StateDistance, factor: float) -> StateDistance:
    lengths = [factor * length for length in distance.lengths]
    return StateDistance(distance.region, lengths, distance.dimension)


def _rise_in_states(x: Array, distance_a: StateDistance, distance_b: StateDistance) -> Array:
    a, b = (_stretched(each, _RISE_LENGTHS).depth(x) for each in (distance_a, distance_b))
    return _RISE_IN_STATES * (b - a)


def _share_of_the_way(x: Array, distance_a: StateDistance, distance_b: StateDistance) -> Array:
    a, b = (_stretched(each, 1 / DISTANCE_SHARE).values(x) for each in (distance_a, distance_b))
    return a / (a + b)


def even_logits(x: Array, distance_a: StateDistance, distance_b: StateDistance) -> Array:
    """Return a z at x[d, n] that rises evenly from A's rim to B's, and goes on into both states,
    whatever the energy does."""
    between = 2 * _share_of_the_way(x, distance_a, distance_b) - 1
    return _Z_AT_RIMS * between + _rise_in_states(x, distance_a, distance_b)


def _care(targets: Array) -> Array:
    care = 1 / (1 + (targets / _CAREFUL_WITHIN) ** 2)
    return care / care.sum()


def fit(
    model: Model, x: Array, targets: Array, free: Array | None = None,
    held_out: tuple[Array, Array] | None = None,
) -> None:  # fmt: skip
    """Fit z at x[d, n] to targets[n] by least squares, most exactly on the barrier, where z is 0.

    `free` flags the weights that may change, if not all. Targets beside a path are noisy, and a
    network that learns them by heart swings wildly in between. If the `held_out` points and targets
    show that, the fit goes back to where it did best on them.
    """
    inputs, care, visited = model.inputs(x), _care(targets), []

    def error(weights: Array) -> tuple[float, Array]:
        model.network.set_weights(weights)
        outputs, pull_back = model.network.values_and_pull_back(inputs)
        misses, ridge = model.head(outputs) - targets, _RIDGE * weights
        slope = 2 * (pull_back(model.through_head(inputs, care * misses)) + ridge)
        return float(care @ misses**2 + ridge @ weights), slope if free is None else slope * free

    weights = scipy.optimize.minimize(
        error,
        model.get_weights(),
        jac=True,
        method="L-BFGS-B",
        options={"maxiter": _FIT_ITERATIONS},
        callback=lambda weights: visited.append(weights.copy()),
    ).x
    if held_out is not None:
        weights = _before_overfitting(model, [*visited[::_TRIED_EVERY], weights], *held_out)
    model.set_weights(weights)


def _before_overfitting(model: Model, visited: list[Array], x: Array, targets: Array) -> Array:
    inputs, care, errors = model.inputs(x), _care(targets), []
    for weights in visited:
        model.network.set_weights(weights)
        errors.append(care @ (model.values_at(inputs) - targets) ** 2)
    return visited[np.argmin(errors) if errors[-1] > _OVERFITTED * min(errors) else -1]
