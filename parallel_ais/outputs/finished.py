"""This module presents a run folder as an object, with q, its gradient, rates and samples."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from parallel_ais.analysis.free_energy import Weighted, bins_of, checked_edges, free_energy
from parallel_ais.analysis.measures import Measures, Outputs, potential_energy
from parallel_ais.arrays import Array
from parallel_ais.definition.definition import Definition, flattened
from parallel_ais.definition.settings import Settings
from parallel_ais.errors import InputError, RunFolderError
from parallel_ais.estimation.transition_paths import TransitionPath
from parallel_ais.movers.choice import force_kind
from parallel_ais.movers.streams import Purpose, generator, systematic_draw
from parallel_ais.outputs.markup import answer_in_html
from parallel_ais.outputs.points import Points, at_points
from parallel_ais.problems.problem import Problem
from parallel_ais.readers.doubts import warn
from parallel_ais.store import storage
from parallel_ais.store.folder import RESULT, SAMPLES, RunFolder
from parallel_ais.store.paths import read_paths
from parallel_ais.store.reopening import with_its_potential
from parallel_ais.store.verdict import with_validation
from parallel_ais.training.objectives.base import Objective

_ONE_SIDE = (
    "B absorbs, so this is the free energy of A's side of the barrier alone. A bin that also "
    "holds places beyond the barrier lacks their weight."
)


class Estimate(NamedTuple):
    """It holds two numbers, or for a profile two arrays. Both are NaN where the run has none."""

    value: Any
    """This is the best estimate."""
    stderr: Any
    """This is one standard error of the value, in the same unit."""


def stored_estimate(entry: Mapping[str, float | None]) -> Estimate:
    value, stderr = entry["value"], entry["stderr"]
    return Estimate(math.nan if value is None else value, math.nan if stderr is None else stderr)


class Run:
    """`run`, `resume` and `load` return a run as this object. Threads may share it.

    Points have shape (n, d). For a molecule they may also be the frames of a structure file, a
    trajectory file, an MDTraj Trajectory, ASE Atoms or a list of them, or positions in nm with
    shape (n, atoms, 3)."""

    def __init__(
        self, folder: RunFolder, problem: Problem, settings: Settings, objective: Objective,
        definition: Definition | None = None, objects: Mapping[str, Any] | None = None,
    ) -> None:  # fmt: skip
        """`objects` are those that it was opened with, unless it has just been run."""
        self._objects = objects
        self.folder, self.problem = folder, problem
        self.settings, self.objective = settings, objective
        self.definition = definition or folder.read_definition()
        self.measures = Measures(problem, self.definition)

    @property
    def path(self) -> Path:
        """The run is stored in this folder."""
        return self.folder.path

    def _objects_given(self) -> dict[str, Any]:
        """Return the Python objects and moved files that `load` needs to open this run again."""
        if self._objects is not None:
            return dict(self._objects)
        given = flattened(self.definition.document()).items()
        return {k: v for k, v in given if storage.plain(v) == storage.PYTHON_OBJECT}

    def __repr__(self) -> str:
        return f"<Run of {self.problem.name} in {self.path}>"

    def _repr_html_(self) -> str:
        """A notebook shows this in place of the repr."""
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
        """This is the content of result.json, with the verdict of the latest `validate`."""
        return with_validation(self._stored_result, self.folder)

    @cached_property
    def samples(self) -> dict[str, Array]:
        """The equilibrium samples have the arrays x, weight, energy, q, z, window and walker."""
        return storage.read_arrays(self._finished_file(SAMPLES))

    def estimate(self, name: str) -> Estimate:
        """Return any of the run's quantities, with its error bar.

        Args:
            name: It is one of `result["quantities"]`, such as `"free_energy_difference"`, or a
                mean time, such as `"passage_time_ab"`.
        """
        if name in self.result and self.result[name] is None and self.problem.b.absorbing:
            return Estimate(math.nan, math.nan)
        times = [key for key in ("passage_time_ab", "passage_time_ba") if self.result.get(key)]
        if name not in (known := [*self.result["quantities"], *times]):
            raise InputError(f"This run has no {name!r}. It estimated: {', '.join(known)}.")
        return stored_estimate(self.result[name])

    @property
    def reactive_flux(self) -> Estimate:
        """This is the number of transitions from A to B per unit of time, in equilibrium."""
        return self.estimate("reactive_flux")

    @property
    def variational_flux(self) -> Estimate:
        """This is the network's own upper bound on the flux, for overdamped dynamics."""
        before_shots = "dynamics" not in self.result and self.result["objective"] == "committor"
        return self.estimate("reactive_flux" if before_shots else "variational_flux")

    @property
    def k_ab(self) -> Estimate:
        """This is the rate constant from A to B."""
        return self.estimate("k_ab")

    @property
    def k_ba(self) -> Estimate:
        """This is the rate constant from B to A."""
        return self.estimate("k_ba")

    @property
    def states(self) -> Mapping[str, "Run"]:
        """This maps each of several states to the run in which it is A. With two it is empty."""
        return {}

    @property
    def rates(self) -> dict[str, dict[str, Estimate]]:
        """The rate constants are keyed by the state that is left, and then by the one reached."""
        back = {} if self.problem.b.absorbing else {"B": {"A": self.k_ba}}
        return {"A": {"B": self.k_ab}} | back

    def committors(self, points: Points) -> dict[str, Array]:
        """Return, for each state, the probability that it is the next one to be reached.

        Args:
            points: They are given as for `q`.
        """
        return {"A": 1 - (q := self.q(points)), "B": q}

    @property
    def trusted(self) -> bool:
        """This is true if all checks have passed."""
        return bool(self.result["trusted"])

    @property
    def warnings(self) -> list[str]:
        """Each check that has failed has a sentence here, which says what to do."""
        return list(self.result["warnings"])

    def _at(self, points: Points, function: Callable[[Array], Array]) -> Array:
        return at_points(self.problem, points, function)

    def q(self, points: Points) -> Array:
        """Return the committor, or the solution of another objective, with shape (n,).

        Args:
            points: They have shape (n, d). A molecule also takes a structure or trajectory file,
                an `mdtraj.Trajectory`, `ase.Atoms` or a list of them, or positions in nm.
        """
        return self._at(points, lambda x: self.objective.solution(x)[0])

    def gradient(self, points: Points) -> Array:
        """Return the gradient of `q`, with shape (n, d).

        Args:
            points: They are given as for `q`.
        """
        return self._at(points, lambda x: self.objective.solution(x)[1].T)

    def z(self, points: Points) -> Array:
        """Return the network's raw output, which keeps changing where q is all but 0 or 1.

        Args:
            points: They are given as for `q`.
        """
        return self._at(points, lambda x: self.objective.model.field(x)[0])

    @cached_property
    def _with_potential(self) -> Problem:
        force_kind(self.problem).check_energies()
        return with_its_potential(self.folder, self.definition)

    def _outputs(self, stored: Mapping[str, Array]) -> Outputs:
        """Return the further functions that formulas may name. Stored energies spare the work."""
        computed: Outputs = {
            self.objective.solution_name: lambda x: self.objective.solution(x)[0],
            "z": lambda x: self.objective.model.field(x)[0],
            "energy": lambda x: potential_energy(self._with_potential, x),
        }
        return {
            name: (lambda _: stored["energy"]) if name == "energy" and name in stored else function
            for name, function in computed.items()
        }

    def measure(self, formula: str, points: Points | None = None) -> Array:
        """Return the value of a variable of your own at each sample, or at each given point.

        Args:
            formula: It is a named measure, or any formula that the problem's conditions could hold.
                It may also use `q`, `z` and `energy`.
            points: They are given as for `q`, or as a `TransitionPath`. By default they are those
                of `samples`.
        """
        if points is None:
            x = self.problem.space.fold(np.ascontiguousarray(self.samples["x"].T))
            return self.measures.values(formula, x, self._outputs(self.samples))
        outputs = self._outputs({})
        return at_points(self.problem, points, lambda x: self.measures.values(formula, x, outputs))

    def _in_equilibrium(self) -> list[tuple["Run", Weighted]]:
        weighted = Weighted.of(self.samples, self.result)
        if self.problem.b.absorbing:
            warn(_ONE_SIDE)
            weighted = replace(weighted, is_past_the_barrier=self.samples["q"] > 0.5)
        return [(self, weighted)]

    def free_energy(self, formula: str | Sequence[str], edges: ArrayLike) -> Estimate:
        """Return the free energy in kT, as two arrays with an entry for each bin.

        It is -log of the bin's probability over its width, shifted to a least value of 0. The
        error is that of the height above the lowest bin. Bins without a sample are NaN.

        Args:
            formula: It is given as for `measure`. A surface takes two of them.
            edges: These bound the bins. A surface takes a list of them for each formula.
        """
        formulas: list[Any] = list(formula) if isinstance(formula, list | tuple) else [formula]
        lists: Any = edges if isinstance(formula, list | tuple) else [edges]
        if not (formulas and hasattr(lists, "__len__") and len(lists) == len(formulas)):
            raise InputError("Give as many lists of edges as formulas.")
        grid = [checked_edges(each) for each in lists]
        periods = [self.measures.period(each, self._outputs({})) for each in formulas]
        parts = [
            (weighted, bins_of([self._of_samples(run, each) for each in formulas], grid, periods))
            for run, weighted in self._in_equilibrium()
        ]
        return Estimate(*free_energy(parts, grid))

    def _of_samples(self, run: "Run", formula: str) -> Array:
        return self.measure(formula)

    def configurations(self, q: float, count: int, tolerance: float = 0.05) -> Array:
        """Return distinct equilibrium samples near a value of q, drawn by their weights.

        Args:
            q: This is the wanted value of the committor.
            count: At most this many samples are returned.
            tolerance: Their committor may be this far from the wanted value.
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
        """Return equilibrium configurations with q between 0.4 and 0.6."""
        return self.configurations(0.5, 500, 0.1)

    def transition_paths(self) -> list[TransitionPath]:
        """Return weighted paths of the true dynamics from A to B. A run without shots has none."""
        self._finished_file(RESULT)
        return read_paths(self.folder)
