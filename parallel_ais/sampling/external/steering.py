"""First paths with an engine: a restraint moves from A to B, and segments are accepted on it.

The restraint's mean pull gives a rough free energy, which places the first barrier and windows.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import softmax

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.states import contains
from parallel_ais.sampling.external.guides import Guide, progress_along, slowness
from parallel_ais.sampling.external.segments import Chain
from parallel_ais.sampling.first_path import Paths, conduction

_STAGES, _SEGMENTS, _SETTLING_STAGES = 32, 40, 4
"""The free energy then comes out to 1 or 2 kT. A minimised structure must first warm up."""
_STIFFNESS, _TOGETHER = 24.0**2, 4.0**2
"""In kT per squared way: on the guides' mean, and more weakly on each guide's lead over it."""
_FARTHEST = 2
"""In ways. The restraint goes on beyond B if the system lags, as it does on a barrier of 100 kT."""
_STEPS, _LONGER, _SHORTER = (2.0, 10.0), 1.07, 0.9
"""Per segment. The two factors balance when 60% are accepted."""
_NODES = 64
_KEPT_WITHIN_KT = 7.0
"""Of the best route: 5 kT as for relaxed strings, and the noise of the free energy."""
STEPS_PER_ROUTE = (_STAGES + _SETTLING_STAGES) * _SEGMENTS * _STEPS[1]


@dataclass(frozen=True)
class Route:
    x: Array
    """All samples, (d, n)."""
    node_of_sample: Array
    points: Array
    """The sample that stands for each node, (d, nodes)."""
    energy: Array
    arc: Array
    walkers: Array
    """After each stage, x above the engine's state: (rows, stages)."""


@dataclass(frozen=True)
class Steered:
    paths: Paths
    cloud: Array
    nodes: tuple[Array, Array]
    """The path and the node that each point of the cloud belongs to."""
    walkers: Array
    path_of_walker: Array


def _steer(
    problem: Problem, guides: list[Guide], start: Array, rng: np.random.Generator
) -> Route | None:
    external, d, time_step = problem.external, problem.dimension, problem.dynamics.time_step
    assert external is not None and time_step is not None
    shares, aim, reached, steps = progress_along(guides), 0.0, 0.0, _STEPS[1]

    def log_weight(x: Array) -> float:
        each = shares(x, reached)
        return float(-_STIFFNESS / 2 * (each.mean() - aim) ** 2 - _TOGETHER / 2 * each.var())

    chain = Chain(external, time_step, log_weight, rng, start[:d], start[d:])
    samples, progress, pulls, walkers = [], [], [], []
    for stage in range(-_SETTLING_STAGES, _FARTHEST * _STAGES):
        aim = max(stage, 0) / _STAGES
        chain.reweigh()
        for _ in range(_SEGMENTS):
            steps = float(np.clip(steps * (_LONGER if chain.segment(steps) else _SHORTER), *_STEPS))
            if stage >= 0:
                samples.append(chain.x)
                progress.append(shares(chain.x, reached).mean())
        if chain.blown_up > chain.accepted:
            raise InputError(
                f"The system blows up under {external.name}. Shorten dynamics.time_step, add "
                "molecule.constraints, or start from a minimised structure."
            )
        if stage >= 0:
            reached = float(np.mean(progress[-_SEGMENTS * 3 // 4 :]))
            pulls.append((reached, _STIFFNESS * (aim - reached)))
            walkers.append(np.append(chain.x, chain.state))
            if aim >= 1 and contains(problem.b.region, chain.x[:, None])[0]:
                break
    else:
        return None
    x, along = np.transpose(samples), np.array(progress)
    places, forces = np.transpose(sorted(pulls))
    nodes = np.linspace(along[0], along[-1], _NODES)
    energy = cumulative_trapezoid(np.interp(nodes, places, forces), nodes, initial=0)
    points = x[:, np.abs(along - nodes[:, None]).argmin(1)]
    arc = slowness(problem, guides, points) * (nodes[1] - nodes[0])
    node_of_sample = np.abs(along - nodes[:, None]).argmin(0)
    return Route(x, node_of_sample, points, energy, arc, np.transpose(walkers))


def steer(problem: Problem, routes: list[list[Guide]], rng: np.random.Generator) -> Steered:
    """From the state that the engine holds, which is in A."""
    assert problem.external is not None
    start = np.append(problem.external.watched(), problem.external.engine.save())
    found = [
        route for guides in routes if guides and (route := _steer(problem, guides, start, rng))
    ]
    total = np.array([np.inf])
    if found:
        points = np.stack([route.points for route in found], axis=1)
        energy, arc = (np.array([getattr(r, name) for r in found]) for name in ("energy", "arc"))
        with np.errstate(all="ignore"):
            _, logit, total = conduction(problem, points.reshape(len(points), -1), energy, arc)
    if not np.isfinite(total.min()):
        raise InputError(
            "Steering the functions in the states' conditions did not lead from A through a gap "
            "into B. Write both conditions on the distances or dihedrals that change, leave a gap "
            "between them, and give structures that lie well inside."
        )
    kept = [i for i in np.argsort(total).tolist() if total[i] < total.min() + _KEPT_WITHIN_KT]
    found, points, energy = [found[i] for i in kept], points[:, kept], energy[kept]
    paths = Paths(
        points, np.gradient(points, axis=2), energy - energy.min(), logit[kept],
        softmax(-total[kept]), float(found[0].arc.sum()), lambda: 0.0,
    )  # fmt: skip
    numbers = np.arange(len(found))
    return Steered(
        paths,
        np.hstack([route.x for route in found]),
        (
            np.repeat(numbers, [route.x.shape[1] for route in found]),
            np.concatenate([route.node_of_sample for route in found]),
        ),
        np.hstack([route.walkers for route in found]),
        np.repeat(numbers, [route.walkers.shape[1] for route in found]),
    )
