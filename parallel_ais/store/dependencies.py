"""This module records all that a run depends on outside its folder, and tests against that."""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.definition.definition import Definition, MoleculeDefinition
from parallel_ais.errors import InputError
from parallel_ais.loop.epochs.state import Memory
from parallel_ais.loop.objective_builder import ObjectiveBuilder
from parallel_ais.loop.phases.state import Checkpoint
from parallel_ais.problems.problem import Problem
from parallel_ais.readers.python_objects import NOT_STORED
from parallel_ais.sampling.walkers import COORDINATE, ENERGY
from parallel_ais.store import behaviour as parts
from parallel_ais.store import storage
from parallel_ais.store.behaviour import agree, behaviour, fixed_noise, outside_parts
from parallel_ais.store.folder import DEPENDENCIES, RESULT, SAMPLES, RunFolder
from parallel_ais.training.objectives.base import Objective

_POINT_RANGE, _MOST_NUMBERS = (32, 1024), 2**15
"""The count of common points lies in this range, and within it they hold about this many numbers.
That finds a local edit in a few dimensions, and keeps the file small in many."""
_SCATTER_RANGE = 1e-2, 1.0
"""Points scatter by these shares of the distance between the starts. So they reach from inside the
basins to routes that bend far out."""
_WAY = 0.1
"""If an absorbing B has no start, the starts count as this many nm apart in each coordinate."""
_MOST_SAMPLES = 4096
"""At most this many samples are verified. They cover every window, and opening stays cheap."""
_NETWORK_TOLERANCE = 1e-3
"""z and q may differ by this much, since the layers run in float32 and CPUs sum in other orders."""
_ENERGY_TOLERANCE = 1e-2
"""An energy may differ by this many kT. That is above the rounding of a large energy in single
precision, and about the size of a default error bar."""


class DependencyChangedError(InputError):
    """A file or object that a run was made with no longer does what it did."""


@dataclass(frozen=True)
class Record:
    points: Array
    """The shape is (d, n). The first `common` points follow from the definition, so that runs can
    be compared. The rest lie around this run's first paths."""
    common: int
    values: dict[str, Array]
    """This holds each part's `behaviour` at the points, with shape (rows, n)."""

    def write(self, folder: RunFolder) -> None:
        tree = {"points": self.points, "common": self.common, "values": self.values}
        storage.write_tree(folder / DEPENDENCIES, tree)

    @classmethod
    def read(cls, folder: RunFolder) -> "Record | None":
        """Return None if the run needs nothing outside, or its format had no records."""
        if not (folder / DEPENDENCIES).exists():
            return None
        return storage.read_tree(folder / DEPENDENCIES, lambda tree, version: cls(**tree))

    def holds_for(self, part: str, builder: ObjectiveBuilder) -> bool:
        now = behaviour(part, builder, self.points)
        return agree(part, self.values[part], now, builder.problem.beta)


def _common_points(problem: Problem) -> Array:
    d, a, b = problem.dimension, problem.a.start[:, None], problem.b.start[:, None]
    count = int(np.clip(_MOST_NUMBERS // d, *_POINT_RANGE))
    size = (
        np.geomspace(*_SCATTER_RANGE, count) * (np.linalg.norm(b - a) or _WAY * d**0.5) / np.sqrt(d)
    )
    size[0] = 0.0
    along = np.resize(np.linspace(0, 1, 8), count)
    return problem.space.fold(a + along * (b - a) + size * fixed_noise(d, count))


def take_record(builder: ObjectiveBuilder, state: Checkpoint | Memory | None) -> Record | None:
    if not (outside := outside_parts(builder.definition)):
        return None
    problem = builder.problem
    points = _common_points(problem)
    common = points.shape[1]
    if isinstance(state, Checkpoint) and state.walkers is not None:
        walkers = np.hstack([*state.walkers[:, : problem.dimension]])
        walkers = walkers[:, np.linspace(0, walkers.shape[1] - 1, common).astype(int)]
        around = walkers + state.blueprint.widths[:, None] * fixed_noise(*walkers.shape)
        points = np.hstack([points, problem.space.fold(around)])
    return Record(points, common, {part: behaviour(part, builder, points) for part in outside})


def _changed(folder: RunFolder, suspects: list[str]) -> DependencyChangedError:
    definition, sources = folder.read_definition(), []
    for key in dict.fromkeys(key for part in suspects for key in parts.settings_of(part)):
        if value := definition.given(key):
            sources.append(f"{key} ({'a Python object' if value == NOT_STORED else value})")
    is_of_a_molecule = bool({parts.MOLECULE, parts.MOLECULE_FORCES} & {*suspects})
    may_be_misread = is_of_a_molecule and folder.has_released_readers()
    return DependencyChangedError(
        f"{' or '.join(sources)} no longer gives the values that the run in {folder.path} was "
        "made with. It has changed, or something that it imports or loads has. Restore the "
        "original, or start a new run."
        + " If nothing has changed, the release that made the run misread a file."
        * may_be_misread
    )


def verify_record(folder: RunFolder, builder: ObjectiveBuilder, with_potential: bool) -> None:
    record = Record.read(folder)
    for part in record.values if record else ():
        if part in parts.ENERGIES and not with_potential:
            continue
        try:
            assert record is not None
            holds = record.holds_for(part, builder)
        except InputError:
            if part == parts.LAGRANGIAN and not with_potential:  # its terms use the potential
                continue
            raise
        except Exception as error:  # it worked at these points before
            raise _changed(folder, [part]) from error
        if not holds and not (
            part == parts.MOLECULE_FORCES and _only_reread(folder, builder, record)
        ):
            raise _changed(folder, [part])


def _only_reread(folder: RunFolder, builder: ObjectiveBuilder, record: Record) -> bool:
    """Say whether the record is of the same files and the same physics, as an earlier release built
    it. A run that rests on a misreading is refused in those words."""
    definition, stored = builder.definition, record.values[parts.MOLECULE_FORCES]
    if not isinstance(definition, MoleculeDefinition):
        return False
    from parallel_ais.store.released_systems import Rereading  # it imports OpenMM

    rereading = Rereading.of(definition)
    if rereading is None or not rereading.gave(stored, record.points, builder.problem.beta):
        return False
    if not rereading.has_same_physics():
        raise DependencyChangedError(
            f"The release that made the run in {folder.path} misread {rereading.path}, so that "
            "run has other forces or constraints than the file means. Start a new run."
        )
    return True


def _shaping_the_solution(definition: Definition) -> list[str]:
    outside = outside_parts(definition)
    return [part for part in outside if part not in (*parts.ENERGIES, parts.LOWER)]


def _reproduces(stored: Array, now: Array) -> bool:
    return np.allclose(now, stored, _NETWORK_TOLERANCE, _NETWORK_TOLERANCE, equal_nan=True)


def verify_samples(folder: RunFolder, definition: Definition, objective: Objective) -> None:
    """The trained network must still give what was stored with a finished run's samples."""
    suspects = _shaping_the_solution(definition)
    if not (suspects and (folder / RESULT).exists() and (folder / SAMPLES).exists()):
        return
    samples = storage.read_arrays(folder / SAMPLES)
    some = slice(None, None, 1 + len(samples["x"]) // _MOST_SAMPLES)
    x, name = np.ascontiguousarray(samples["x"][some].T), objective.solution_name
    if not len(samples["x"]):
        return
    solution, z = objective.solution(x)[0], objective.collective_variable(x)[0]
    # Up to format 3, an engine's run stored another function than z inside the states.
    between = (solution != 0) & (solution != 1)
    if not (
        name in samples
        and _reproduces(samples["z"][some][between], z[between])
        and _reproduces(samples[name][some], solution)
    ):
        raise _changed(folder, suspects)


def verify_walkers(
    folder: RunFolder,
    builder: ObjectiveBuilder,
    state: Checkpoint | Memory | None,
    with_potential: bool,
) -> None:
    """Refuse a problem that no longer gives the z and the energy of a checkpoint's walkers."""
    if not isinstance(state, Checkpoint) or state.walkers is None or not state.round:
        return
    problem, plan = builder.problem, state.adopted
    walkers = np.hstack([*state.walkers])
    walkers = walkers[:, :: 1 + walkers.shape[1] // _MOST_SAMPLES]
    x, outside = walkers[: problem.dimension], outside_parts(builder.definition)
    if with_potential:
        gap = problem.beta * np.abs(problem.potential.field(x)[0] - walkers[ENERGY]).max()
        if not gap < _ENERGY_TOLERANCE:
            if suspects := [part for part in outside if part in parts.ENERGIES]:
                raise _changed(folder, suspects)
            raise DependencyChangedError(
                f"The potential no longer gives the energies in the checkpoint in {folder.path}. "
                "Use the release that wrote it, or start a new run."
            )
    if suspects := _shaping_the_solution(builder.definition):
        objective = builder(state.blueprint, plan.hidden, plan.weights)
        if not _reproduces(walkers[COORDINATE], objective.collective_variable(x)[0]):
            raise _changed(folder, suspects)


def keeps_own_sampler(folder: RunFolder, definition: Definition) -> bool:
    """Say whether a molecule with inertia was run without the engine that it might get today."""
    if not isinstance(definition, MoleculeDefinition) or definition.dynamics.kind != "langevin":
        return False
    record = Record.read(folder)
    return record is not None and not parts.is_of_an_engine(record.values[parts.MOLECULE_FORCES])


def movable_keys(definition: Definition) -> set[str]:
    """Return the keys that may name another file or object, since what it does is verified."""
    keys = {key for part in outside_parts(definition) for key in parts.settings_of(part)}
    # A name that an earlier release took for an element may need the user's word today.
    return keys | ({"molecule.elements"} if isinstance(definition, MoleculeDefinition) else set())


def is_among(key: str, keys: set[str]) -> bool:
    """An entry of a table counts as the table does."""
    return key in keys or key.rpartition(".")[0] in keys
