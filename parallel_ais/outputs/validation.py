"""This module spreads the shooting test of a finished run over the ranks."""

import contextlib
import hashlib
import math
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.config.policy import Policy
from parallel_ais.errors import InputError, RunFolderError
from parallel_ais.estimation import committor_analysis
from parallel_ais.estimation.surface_terms import surface_that_matters
from parallel_ais.loop.objective_builder import build_state_distances
from parallel_ais.movers.streams import Purpose, generator, key, systematic_draw
from parallel_ais.outputs.engine_validation import USUAL_COUNTS, EngineValidation
from parallel_ais.outputs.finished import Run
from parallel_ais.outputs.loading import open_with_builder
from parallel_ais.parallel import gpus, job, launch
from parallel_ais.parallel.world import World
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.sampling.committor_shots import Shooter, default_time_step
from parallel_ais.store import storage, verdict
from parallel_ais.store.folder import ERROR, VALIDATION
from parallel_ais.store.lock import is_locked
from parallel_ais.training.objectives.committor import CommittorObjective

LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_TRIAL_STEPS = 1024
"""About this many trial steps give the acceptance of a time step to a few per cent."""
_LEVEL_SHOTS_PER_BIAS_SHOT = 4
"""The levels together get this many times the shots of the flux's bias, which is one number."""
OnProgress = Callable[[float], None]


def _shoot_everywhere(
    world: World, shooter: Shooter, starts: Array, seed: int, progress: OnProgress | None
) -> Array:
    """Batches are fixed and keyed by number, so the rank count does not change any outcome."""
    size = 128 if shooter.problem.potential.field.compiled else 4096
    batches = range(world.rank, math.ceil(len(starts) / size), world.size)
    mine = []
    for i in batches:
        mine.append((i, shooter(starts[i * size : (i + 1) * size], key(seed, Purpose.SHOTS, i))))
        if progress and world.is_root:
            progress(len(mine) / len(batches))
    everyone = dict(world.broadcast(world.gather(mine)))
    return np.concatenate([np.zeros(0, int), *(everyone[i] for i in range(len(everyone)))])


def _why_no_bias(run: Run, levels: Sequence[float], shots: int) -> str | None:
    objective, diagnostics = run.objective, run.result["diagnostics"]
    if not isinstance(objective, CommittorObjective):
        return "its formula needs the exact boundary values of objective.kind = 'committor'"
    if run.problem.b.absorbing:
        return "its formula needs samples all the way to B"
    if not run.problem.potential.has_gradient:
        return "its formula needs the potential's gradient"
    if run.problem.space.has_rigid_bonds:
        return "its formula does not hold with constraints"
    if len(levels) < 2:
        return "only one level was asked for"
    if shots < 2:
        return "there were too few shots"
    if diagnostics.get("wall_hits"):
        return "walkers met an infinite energy, and its formula does not hold at such a wall"
    widths, samples = run.folder.read_model()[0].widths, run.samples
    surface = surface_that_matters(
        run.problem, objective.committor, widths, samples["x"].T, samples["weight"]
    )
    return surface and f"{surface}, and its formula does not hold there"


def _bias_starts(run: Run, count: int) -> tuple[Array, Array, float]:
    """Return starts[count, d], drawn by the size of the residual R, its signs there, and E|R| / C.
    C is the network's loss."""
    objective, weight = run.objective, run.samples["weight"]
    assert isinstance(objective, CommittorObjective)
    x = np.ascontiguousarray(run.samples["x"].T)
    at = objective.committor.values(x)
    curvature, drift = objective.committor.residual_parts(run.problem, x, at)
    residual = weight * at.q * at.one_minus_q * (curvature - drift)
    dynamics = run.problem.dynamics
    loss = weight @ (dynamics.mobility @ at.gradient**2 * dynamics.factor(x))
    drawn = systematic_draw(
        np.abs(residual), count, generator(run.settings.run.seed, Purpose.SHOTS)
    )
    return x.T[drawn], np.sign(residual[drawn]), float(np.abs(residual).sum() / loss)


def _refuse_the_impossible(
    run: Run, levels: Sequence[float], configurations: int, shots: int,
    time_step: float | None, max_steps: int,
) -> None:  # fmt: skip
    if configurations < 2 or shots < 2 or max_steps < 1 or not 0 < (time_step or 1) < math.inf:
        raise InputError("Give at least 2 configurations and 2 shots, and positive steps.")
    if not levels or not all(0 < level < 1 for level in levels):
        raise InputError("Levels of q must lie between 0 and 1.")
    if run.objective.solution_name != "q":
        raise InputError("Only a committor can be validated by shooting; this run has none.")


def _prepare(run: Run, time_step: float | None, max_steps: int) -> Shooter:
    if not np.isfinite(run.samples["weight"]).all():
        raise InputError("The run's windows do not overlap, so it has no weighted samples to test.")
    blueprint, _ = run.folder.read_model()
    a, b = build_state_distances(run.problem, blueprint)
    stride = Policy(run.problem, run.settings).validation_stride()
    step = time_step or default_time_step(
        run.problem, blueprint.widths, blueprint.path_length, stride
    )
    shooter = Shooter(run.problem, (a.field, b.field), step, max_steps)
    if isinstance(run.problem, Molecule) and not time_step:
        x = run.samples["x"][:: 1 + len(run.samples["x"]) // _TRIAL_STEPS]
        return shooter.lengthened(x, key(run.settings.run.seed, Purpose.SHOTS))
    return shooter


def validate(
    folder: str | os.PathLike[str],
    *,
    levels: Sequence[float] = LEVELS,
    configurations: int | None = None,
    shots: int | None = None,
    time_step: float | None = None,
    max_steps: int = 10_000_000,
    objects: Mapping[str, Any] | None = None,
    comm: Any = None,
    progress: OnProgress | None = None,
) -> dict[str, Any]:
    """Test q by shots from equilibrium configurations. Returns the content of validation.json.

    Args:
        folder: A finished run's folder.
        levels: The values of q to test.
        configurations: Per level. The default depends on what a shot costs.
        shots: Per configuration. Likewise.
        time_step: Of the overdamped shots, in place of one from the thermal widths. Shots under
            another program always take dynamics.time_step.
        max_steps: After so many, a shot counts as timed out.
        objects: As for `load`.
        comm: As for `run`.
        progress: Called on the root with the share of the shots that are done.
    """
    with (
        gpus.own_gpu_first(),
        World.of(comm) as world,
        job.one_thread(),
        launch.hidden_from_children(),
    ):
        run, builder = world.together(lambda: open_with_builder(folder, objects, True))
        usual = Policy(run.problem, run.settings).validation_counts()
        by_its_mover = run.problem.potential.is_absent  # a `Shooter` would need the potential
        count, each = USUAL_COUNTS if by_its_mover else usual
        count = count if configurations is None else configurations
        each = each if shots is None else shots
        world.together(
            lambda: _refuse_the_impossible(run, levels, count, each, time_step, max_steps)
        )
        if by_its_mover:
            own = world.together(
                lambda: EngineValidation(world, run, builder, time_step, max_steps)
            )
            with job.ending_all_ranks(world, run.folder / ERROR):
                test = own.test(levels, count, each, progress)
            return world.on_root(lambda: _conclude(run, test))
        shooter = world.together(lambda: _prepare(run, time_step, max_steps))
        with job.ending_all_ranks(world, run.folder / ERROR):
            chosen = [run.configurations(level, count) for level in levels]
            starts = np.repeat(np.concatenate(chosen), each, axis=0)
            for_bias = len(starts) // _LEVEL_SHOTS_PER_BIAS_SHOT
            left_out = world.on_root(lambda: _why_no_bias(run, levels, for_bias))
            bias = None if left_out else _bias_starts(run, for_bias)
            everything = starts if bias is None else np.concatenate([starts, bias[0]])
            outcomes = _shoot_everywhere(
                world, shooter, everything, run.settings.run.seed, progress
            )
        *by_level, last = np.split(outcomes, np.cumsum([len(points) * each for points in chosen]))
        rows = [
            committor_analysis.compare(
                level, run.q(points) if len(points) else np.zeros(0), ends.reshape(-1, each)
            )
            for level, points, ends in zip(levels, chosen, by_level, strict=True)
        ]
        excess = bias and committor_analysis.flux_bias(bias[2], bias[1], run.q(bias[0]), last)
        test = {"time_step": shooter.time_step, "flux_bias": excess, "levels": rows}
        notes = [f"The flux's bias is left out: {left_out}."] if left_out else []
        return world.on_root(lambda: _conclude(run, test | {"notes": notes}))


def _digest(weights: Array) -> str:
    return hashlib.sha256(weights.tobytes()).hexdigest()[:16]


def _conclude(run: Run, test: dict[str, Any]) -> dict[str, Any]:
    """Add the verdict, in which an earlier failure stands until a test as strong has passed."""
    folder, network = run.folder, _digest(run.objective.model.get_weights())
    if _digest(folder.read_model()[1].weights) != network:
        raise RunFolderError(f"The run in {folder.path} was replaced meanwhile. Validate it again.")
    failures = committor_analysis.failures(test["levels"], test["flux_bias"])
    warnings, standing = [found.message for found in failures], []
    with contextlib.suppress(storage.DamagedFileError):  # validating again is the way to mend it
        earlier = verdict.read_validation(folder)
        if earlier and earlier.get("network", network) == network:
            standing = committor_analysis.unanswered(earlier, test)
    said = {found.level for found in failures if found.refutes}
    for old in standing:
        if old["level"] not in said:
            said.add(old["level"])
            warnings.append(
                f"An earlier test, with {old['shots']} shots from {old['configurations']} "
                f"configurations at a time step of {old['time_step']:.3g}, stands until one as "
                f"strong has passed. {old['message']}"
            )
    content: dict[str, Any] = storage.plain(
        {"passed": not warnings, "warnings": warnings}
        | test
        | {"earlier_failures": standing, "network": network}
    )
    storage.write_json(folder / VALIDATION, content)
    if not is_locked(folder.path):  # A job that holds the folder does this when it ends.
        verdict.update_result(folder)
    return content
