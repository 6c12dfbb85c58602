"""A run folder as an object: q, its gradient, the rates and the samples."""

import math
import os
from collections.abc import Callable, Mapping
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from parallel_ais.arrays import Array
from parallel_ais.definition.settings import Settings
from parallel_ais.errors import InputError, RunFolderError
from parallel_ais.estimation.transition_paths import TransitionPath
from parallel_ais.movers.streams import Purpose, generator, systematic_draw
from parallel_ais.outputs.markup import answer_in_html
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.problem import Problem
from parallel_ais.store import storage
from parallel_ais.store.folder import RESULT, SAMPLES, RunFolder
from parallel_ais.store.paths import read_paths
from parallel_ais.store.verdict import with_validation
from parallel_ais.training.objectives.base import Objective

Points = ArrayLike | os.PathLike[str]


class Estimate(NamedTuple):
    """Both are NaN where the run could not compute it."""

    value: float
    """The best estimate."""
    stderr: float
    """One standard error."""


def stored_estimate(entry: Mapping[str, float | None]) -> Estimate:
    value, stderr = entry["value"], entry["stderr"]
    return Estimate(math.nan if value is None else value, math.nan if stderr is None else stderr)


class Run:
    """Made by `run`, `resume` and `load`. Threads may share it.

    Points have shape (n, d). For a molecule they may also be the frames of a structure file, a
    trajectory file or an MDTraj Trajectory."""

    def __init__(
        self, folder: RunFolder, problem: Problem, settings: Settings, objective: Objective
    ) -> None:
        self.folder, self.problem = folder, problem
        self.settings, self.objective = settings, objective

    @property
    def path(self) -> Path:
        """The run's folder."""
        return self.folder.path

    def __repr__(self) -> str:
        return f"<Run of {self.problem.name} in {self.path}>"

    def _repr_html_(self) -> str:
        """For notebooks."""
        if not (self.folder / RESULT).exists():
            return f"<p>{escape(repr(self))} has not finished.</p>"
        return f"<h4>{escape(self.problem.name)}</h4>{answer_in_html(self.result)}"

    def _finished_file(self, name: str) -> Path:
        if not (self.folder / name).exists():
            raise RunFolderError(
                f"The run in {self.path} has not finished. Wait for it, or continue it with "
                f"`parallel-ais resume {self.path}`."
            )
        return self.folder / name

    @cached_property
    def _stored_result(self) -> dict[str, Any]:
        return storage.read_json(self._finished_file(RESULT))

    @property
    def result(self) -> dict[str, Any]:
        """The content of result.json, with the verdict of the latest `validate`."""
        return with_validation(self._stored_result, self.folder)

    @cached_property
    def samples(self) -> dict[str, Array]:
        """Equilibrium samples: x, weight, q, z and window."""
        return storage.read_arrays(self._finished_file(SAMPLES))

    def estimate(self, name: str) -> Estimate:
        """Any quantity with an error bar.

        Args:
            name: One of `result["quantities"]`, such as `"free_energy_difference"`.
        """
        if name in self.result and self.result[name] is None and self.problem.b.absorbing:
            return Estimate(math.nan, math.nan)
        if name not in self.result["quantities"]:
            known = ", ".join(self.result["quantities"])
            raise InputError(f"This run has no {name!r}. It estimated: {known}.")
        return stored_estimate(self.result[name])

    @property
    def reactive_flux(self) -> Estimate:
        """Transitions from A to B per unit of time, in equilibrium."""
        return self.estimate("reactive_flux")

    @property
    def variational_flux(self) -> Estimate:
        """The network's own upper bound, for overdamped dynamics."""
        before_shots = "dynamics" not in self.result and self.result["objective"] == "committor"
        return self.estimate("reactive_flux" if before_shots else "variational_flux")

    @property
    def k_ab(self) -> Estimate:
        """The rate constant from A to B."""
        return self.estimate("k_ab")

    @property
    def k_ba(self) -> Estimate:
        """The rate constant from B to A."""
        return self.estimate("k_ba")

    @property
    def states(self) -> Mapping[str, "Run"]:
        """With several states, the run from each one, in which it is A. Otherwise it is empty."""
        return {}

    @property
    def rates(self) -> dict[str, dict[str, Estimate]]:
        """The rate constants, by the state that is left and then by the one that is reached."""
        back = {} if self.problem.b.absorbing else {"B": {"A": self.k_ba}}
        return {"A": {"B": self.k_ab}} | back

    def committors(self, points: Points) -> dict[str, Array]:
        """For each state, the probability that it is the next one to be reached.

        Args:
            points: As for `q`.
        """
        return {"A": 1 - (q := self.q(points)), "B": q}

    @property
    def trusted(self) -> bool:
        """Whether all checks have passed."""
        return bool(self.result["trusted"])

    @property
    def warnings(self) -> list[str]:
        """A sentence for each check that has failed, with what to do."""
        return list(self.result["warnings"])

    def _columns(self, points: Points) -> Array:
        x, d = np.asarray(points, dtype=np.float64), self.problem.dimension
        if x.ndim < 2 and (d == 1 or x.size == d):
            x = x.reshape(-1, d)
        if x.ndim != 2 or x.shape[1] != d or not np.isfinite(x).all():
            raise InputError(f"Points must be finite, with shape (n, {d}). These have {x.shape}.")
        space = self.problem.space
        if np.any(((x < space.lower) | (x > space.upper)) & ~space.periodic):
            raise InputError("A point lies outside system.bounds, where q is not defined.")
        return space.fold(x.T)

    def _at(self, points: Points, function: Callable[[Array], Array]) -> Array:
        holds_frames = isinstance(points, str | os.PathLike) or hasattr(points, "unitcell_vectors")
        if not (holds_frames and isinstance(self.problem, Molecule)):
            return function(self._columns(points))
        from parallel_ais.readers.molecules.trajectories import stream_frames

        blocks = stream_frames(points, self.problem)
        return np.concatenate([function(self._columns(block)) for block in blocks])

    def q(self, points: Points) -> Array:
        """The committor, or the solution of another objective.

        Args:
            points: An array of shape (n, d). For a molecule, also a structure or trajectory file,
                or an `mdtraj.Trajectory`.
        """
        return self._at(points, lambda x: self.objective.solution(x)[0])

    def gradient(self, points: Points) -> Array:
        """Of `q`, with shape (n, d).

        Args:
            points: As for `q`.
        """
        return self._at(points, lambda x: self.objective.solution(x)[1].T)

    def z(self, points: Points) -> Array:
        """The network's raw output, which keeps changing where q is all but 0 or 1.

        Args:
            points: As for `q`.
        """
        return self._at(points, lambda x: self.objective.model.field(x)[0])

    def configurations(self, q: float, count: int, tolerance: float = 0.05) -> Array:
        """Distinct equilibrium samples near a value of the committor, drawn by their weights.

        Args:
            q: That value.
            count: The most that are returned.
            tolerance: How far from it their committor may be.
        """
        if (name := self.objective.solution_name) != "q":
            raise InputError(
                f"This run has no committor. Its samples are in `samples`, with {name}."
            )
        near = np.flatnonzero(np.abs(self.samples["q"] - q) <= tolerance)
        if len(near):
            rng = generator(self.settings.run.seed, Purpose.COLLOCATION)
            near = rng.permutation(near)
            near = near[np.unique(systematic_draw(self.samples["weight"][near], count, rng))]
        return self.samples["x"][near]

    def transition_states(self) -> Array:
        """Equilibrium configurations with q between 0.4 and 0.6."""
        return self.configurations(0.5, 500, 0.1)

    def transition_paths(self) -> list[TransitionPath]:
        """Weighted paths of the true dynamics from A to B. Empty if the run fired no shots."""
        self._finished_file(RESULT)
        return read_paths(self.folder)
