"""First paths with an engine: a restraint moves from A to B, and pushes the system along.

The restraint's mean pull gives a rough free energy, which places the first barrier and windows.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import softmax

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.states import contains
from parallel_ais.sampling.external.guides import Guide, shares_of_the_way
from parallel_ais.sampling.first_path import Paths, conduction

_STAGES, _SETTLING_STAGES = 32, 4
_PUSHES, _STEPS_PER_PUSH, _PUSHES_PER_SAMPLE = 120, 2, 4
"""Half a picosecond a stage gives the free energy to 1 or 2 kT. A minimised structure must first
warm up. Pushes that were farther apart would resonate with the fastest vibrations."""
_DAMPING_PER_STEP = 0.02
"""10/ps at 2 fs: it takes up the work of steering, and hardly slows the solvent."""
_STIFFNESS, _TOGETHER, _RADIANS_PER_PUSH = 32.0**2, 4.0**2, 0.6
"""In kT per squared way: on the guides' mean, and more weakly on each guide's lead over it. Where
light atoms would swing faster than this, the first is less."""
_FARTHEST = 3
"""In ways. The restraint goes on beyond B if the system lags, as it does on a high barrier."""
_ATTEMPTS = 8
"""At one stage, each with new noise. The pull reaches places where forces fail more often."""
_NODES = 64
_KEPT_WITHIN_KT = 7.0
"""Of the best route: 5 kT as for relaxed strings, and the noise of the free energy."""
STEPS_PER_ROUTE = (_STAGES + _SETTLING_STAGES) * _PUSHES * _STEPS_PER_PUSH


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


@dataclass
class _Restraint:
    problem: Molecule
    guides: list[Guide]
    reached: float = 0.0
    """The share of the way that the system has covered."""

    def hold_at(self, aim: float) -> tuple[Array, Array, float]:
        """One stage. Returns its samples (n, d), their shares of the way, and the mean pull."""
        external, reached = self.problem.external, self.reached
        assert external is not None
        start = external.engine.save()
        for _ in range(_ATTEMPTS):
            if (found := self._attempt(aim)) and np.isfinite(external.engine.save()).all():
                return found
            external.engine.load(start)
            self.reached = reached
        if external.forces:
            raise InputError(
                "molecule.calculator keeps failing on the way from A to B: "
                f"{external.why_it_failed()} Make it more robust, shorten dynamics.time_step, "
                "or start from a minimised structure."
            )
        raise InputError(
            f"The system blows up under {external.name}. Shorten dynamics.time_step, add "
            "molecule.constraints, or start from a minimised structure."
        )

    def _attempt(self, aim: float) -> tuple[Array, Array, float] | None:
        """None if a step has failed."""
        problem, external, dynamics = self.problem, self.problem.external, self.problem.dynamics
        assert external is not None and dynamics.time_step is not None
        interval, samples, shares, pulls = _STEPS_PER_PUSH * dynamics.time_step, [], [], []
        for push in range(_PUSHES):
            external.engine.advance(_STEPS_PER_PUSH, _DAMPING_PER_STEP / dynamics.time_step)
            if not np.isfinite(x := external.watched()).all():
                return None
            each, slopes = (
                a[..., 0] for a in shares_of_the_way(self.guides, x[:, None], self.reached)
            )
            self.reached, slope = each.mean(), slopes.mean(0)
            speed_squared = dynamics.mobility @ slope**2 * dynamics.friction / problem.beta
            stiffness = 1 / max(1 / _STIFFNESS, speed_squared * (interval / _RADIANS_PER_PUSH) ** 2)
            pulls.append(stiffness * (aim - self.reached))
            force = pulls[-1] * slope - _TOGETHER * (each - self.reached) @ slopes / len(each)
            external.engine.push(problem.indices, (force * interval / problem.beta).reshape(-1, 3))
            if (push + 1) % _PUSHES_PER_SAMPLE == 0:
                samples.append(x)
                shares.append(self.reached)
        return np.array(samples), np.array(shares), float(np.mean(pulls))


def _steer(problem: Molecule, guides: list[Guide], start: Array) -> Route | None:
    assert problem.external is not None
    engine, restraint = problem.external.engine, _Restraint(problem, guides)
    engine.load(start)
    for _ in range(_SETTLING_STAGES):
        restraint.hold_at(0.0)
    samples, progress, pulls, walkers = [], [], [], []
    for stage in range(_FARTHEST * _STAGES):
        x, shares, pull = restraint.hold_at(stage / _STAGES)
        samples.append(x)
        progress.append(shares)
        pulls.append((shares.mean(), pull))
        walkers.append(np.append(x[-1], engine.save()))
        if stage >= _STAGES and contains(problem.b.region, x[-1:].T)[0]:
            break
    else:
        return None
    x, along = np.vstack(samples).T, np.concatenate(progress)
    places, forces = np.transpose(sorted(pulls))
    nodes = np.linspace(along[0], along[-1], _NODES)
    energy = scipy.integrate.cumulative_trapezoid(
        np.interp(nodes, places, forces), nodes, initial=0
    )
    points = x[:, np.abs(along - nodes[:, None]).argmin(1)]
    slope = shares_of_the_way(guides, points, 0.0)[1].mean(0)
    arc = (nodes[1] - nodes[0]) / np.sqrt(problem.dynamics.dot(slope, slope))
    node_of_sample = np.abs(along - nodes[:, None]).argmin(0)
    return Route(x, node_of_sample, points, energy, arc, np.transpose(walkers))


def steer(problem: Molecule, routes: list[list[Guide]]) -> Steered:
    """From the state that the engine holds, which is in A."""
    assert problem.external is not None
    start = problem.external.engine.save()
    found = [route for guides in routes if guides and (route := _steer(problem, guides, start))]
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
