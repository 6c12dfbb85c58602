"""This module writes the files of a finished run in epochs."""

import math
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation.assessment import Assessment
from parallel_ais.estimation.checks.check import Figures, Finding
from parallel_ais.estimation.diagnostics import flaws_of_the_values
from parallel_ais.estimation.transition_paths import TransitionPath
from parallel_ais.loop.epochs.landscape import POINTS_PER_SPAN
from parallel_ais.loop.epochs.limits import Limits
from parallel_ais.loop.epochs.state import Memory
from parallel_ais.loop.epochs.teacher import weight_in_bins
from parallel_ais.loop.objective_builder import ObjectiveBuilder
from parallel_ais.movers.choice import force_kind
from parallel_ais.outputs import mechanism, results
from parallel_ais.outputs.epoch_notes import notes_on
from parallel_ais.outputs.exits import find_exits, rates_by_name
from parallel_ais.outputs.finished import Run
from parallel_ais.outputs.slow_sides import write_slow_sides
from parallel_ais.problems.states import contains
from parallel_ais.sampling.shots.cores import NO_BASINS
from parallel_ais.store.folder import RunFolder
from parallel_ais.store.paths import write_paths
from parallel_ais.training.objectives.committor import CommittorObjective

_BOTH_WAYS = "reactive_flux", "k_ab", "k_ba", "free_energy_difference"
_NOTHING_MEASURED: Figures = {
    "connected": False,
    **{name: [] for name in ("overlap", "swap_rate", "acceptance", "escaped", "effective_samples")},
    **dict.fromkeys(("round_trips", "estimate_rounds", "pairs", "reactive_pairs", "shot_steps"), 0),
    **dict.fromkeys(
        ("effective_pairs", "abandoned_pairs", "lost_pairs", "non_finite_proposals", "wall_hits"), 0
    ),
    "shots_gave_rates": False,
    "relative_error": None,
    "drift": None,
}
_NOT_APPLICABLE: Figures = {
    **dict.fromkeys(("group_disagreement", "windows_needed", "training_change", "misfit"), None),
    **dict.fromkeys(("training_undone", "population_change", "ripples"), 0),
    **dict.fromkeys(("pairs_ending_in_basins", "unstable_pairs"), 0),
    **dict.fromkeys(("step_size_fixed", "training_given_up"), False),
}
"""Runs in phases have these diagnostics, and users' programs may read them of any run."""


def method(builder: ObjectiveBuilder, memory: Memory) -> dict[str, Any]:
    ladder = memory.estimate.ladder if memory.estimate else None
    windows, workload = ladder.count if ladder else 0, Limits.of(builder.policy).workload
    return {
        "path": results.describe_path(builder.policy),
        "coordinate": "network" if memory.guide else "states",
        "windows": windows,
        "leapfrog_steps": ladder.steps if ladder else None,
        "stride": memory.steps.stride if memory.steps else None,
        "moves": [1] * windows,
        "hidden": None if builder.settings.network.module is not None else memory.hidden,
        "weights": len(memory.weights),
        "estimator": "gradient",
        "walkers": workload.walkers,
        "blocks": windows * workload.seats,
        "groups": len(memory.estimate.tally.blocks) if memory.estimate else 0,
        "heat": memory.steps.heat if memory.steps else workload.heat,
        "move": force_kind(builder.problem).move,
        "optimiser": "l-bfgs",
        "shots": "two-way",
        "walker_steps": memory.walker_steps,
    }


def _walkers_of_frames(memory: Memory, rounds: Array, seats: Array) -> Array:
    """Return the number of each frame's walker within its window. A seat offers its walkers in an
    order that turns by one each round."""
    block, per_window = len(memory.seats[0].walkers), len(memory.seats) // _windows(memory)
    offers = np.concatenate([np.arange(len(s.frames.rows)) * s.frames.every for s in memory.seats])
    return np.asarray(seats % per_window * block + (offers + rounds) % block)


def _windows(memory: Memory) -> int:
    assert memory.estimate is not None
    return memory.estimate.ladder.count


def _samples(
    memory: Memory, objective: CommittorObjective, found: Assessment | None
) -> dict[str, Array]:
    """Frames from before the first block that counts are left out, as they are from the rates."""
    d = objective.problem.dimension
    if not found:
        nothing = np.zeros(0)
        return {"x": np.zeros((0, d)), "z": nothing, "weight": nothing, "window": np.zeros(0, int)}
    tables, tally = [seat.frames.table(2 + d) for seat in memory.seats], found.tally
    frames, seats = np.vstack(tables), np.repeat(np.arange(len(tables)), list(map(len, tables)))
    rounds = frames[:, 0].astype(int)
    group = rounds // tally.rounds_per_block - tally.first_block
    kept = group >= 0
    x, bins = frames[kept, 2:], found.ladder.bins_of(frames[kept, 1])
    weight = weight_in_bins(found)[bins]
    return {
        "x": x,
        "z": objective.model.field(x.T)[0],
        "weight": weight / (weight.sum() or math.nan),
        "window": seats[kept] * _windows(memory) // len(tables),
        "walker": _walkers_of_frames(memory, rounds, seats)[kept],
        "group": group[kept],
        "stratum": bins,
        "reweighting": found.reweighting(),
    }


def _paths(
    objective: CommittorObjective, found: Assessment | None, exits: list[int]
) -> list[TransitionPath]:
    """Each path begins where it last leaves A, though its shot went on to A's core."""
    if not (found and found.connected and found.tally.paths.rows):
        return []
    tally, paths = found.tally, []
    numbers = [int(rows[0, 0]) for rows in tally.paths.rows]
    weights = found.fluxes[numbers] / (found.fluxes[numbers].sum() or 1.0)
    groups = tally.pairs.round[numbers] // (4 * tally.rounds_per_block)  # a group's paths are alike
    for rows, weight, group, place in zip(tally.paths.rows, weights, groups, exits, strict=True):
        if not weight > 0:
            continue
        time, x = rows[1:, 0], rows[1:, 1:]
        kept = np.s_[np.flatnonzero(contains(objective.problem.a.region, x.T)).max(initial=0) :]
        q, time = objective.solution(x[kept].T)[0], time[kept] - time[kept][0]
        paths.append(TransitionPath(x[kept], time, q, weight, (0, 1), group=int(group), exit=place))
    return mechanism.with_routes(paths, objective.model, NO_BASINS) if paths else []


def _figures(
    builder: ObjectiveBuilder, memory: Memory, objective: CommittorObjective,
    found: Assessment | None, samples: dict[str, Array],
) -> Figures:  # fmt: skip
    figures = _NOT_APPLICABLE | (found.figures if found else _NOTHING_MEASURED)
    figures["windows_fixed"] = builder.settings.windows.count
    figures["trap"] = memory.trapped.rows[-1] if memory.trap_is_known else None
    figures["training_iterations"] = memory.training_steps
    figures["time_step"] = memory.steps.time_step if memory.steps else None
    is_smooth = builder.problem.potential.has_gradient and not figures["wall_hits"]
    figures["time_step_order"] = 2 if is_smooth else 1
    if found and found.connected:
        x, weight = np.ascontiguousarray(samples["x"].T), samples["weight"]
        with np.errstate(all="ignore"):
            figures |= objective.checks(objective.measure(x).terms @ weight)
            figures |= objective.sample_checks(x, weight)
        if builder.problem.b.absorbing:  # they need the whole way from A to B
            figures |= dict.fromkeys(("uneven_flux", "probability_in_b", "tail_share_b"))
    return figures


def _along_the_windows(
    memory: Memory, found: Assessment | None, sharpness: float
) -> dict[str, Any]:
    """Return the windows and the free energy, with their coordinate scaled to the logit of q."""
    if not (found and memory.barrier):
        windows = dict.fromkeys(("knots", "steepness", "tilts", "log_weights"), ())
        profile = dict.fromkeys(("z", "value", "stderr"), ())
        return {"windows": windows | {"stiffening": 0.0}, "free_energy_profile": profile}
    barrier, ladder, (levels, value, stderr) = (
        memory.barrier,
        found.ladder,
        found.profile(POINTS_PER_SPAN),
    )
    knots, own = barrier.logit(ladder.knots), np.arange(ladder.count)
    at_knots = ladder.log_values(ladder.knots)
    return {
        "windows": {
            "knots": knots,
            "steepness": sharpness / np.diff(barrier.logit(ladder.centres)),
            "tilts": (at_knots[own, own + 1] - at_knots[own, own]) / np.diff(knots),
            "log_weights": found.weights.log_windows,
            "stiffening": 0.0,
        },
        "free_energy_profile": {
            "z": barrier.logit(levels),
            "value": value + math.log(barrier.steepness),
            "stderr": stderr,
        },
    }


def _findings(memory: Memory, found: Assessment | None) -> list[Finding]:
    if found:
        return found.findings
    message = (
        f"run.max_force_calls was spent after {memory.calls:,} calls, before the first sample that "
        "counts. Resume with a larger one."
    )
    return [Finding("budget", message)]


def write_results(
    folder: RunFolder, builder: ObjectiveBuilder, memory: Memory, objective: CommittorObjective,
    found: Assessment | None,
) -> None:  # fmt: skip
    """result.json is written last, so the other files exist wherever it does."""
    exits = find_exits(objective, found)
    samples, paths = _samples(memory, objective, found), _paths(objective, found, exits.of_paths)
    samples |= results.energies(builder.policy, samples["x"], memory)
    run = Run(folder, builder.problem, builder.settings, objective, builder.definition)
    results.write_samples(run, samples, bool(found and found.connected))
    write_paths(folder, builder.problem, paths)
    names = ("k_ab",) if builder.problem.b.absorbing else _BOTH_WAYS
    estimates = found.estimates() if found else dict.fromkeys(names, (math.nan, math.nan))
    figures = _figures(builder, memory, objective, found, samples)
    write_slow_sides(folder, builder.problem, figures)
    rough = flaws_of_the_values(figures) + ["training"] * (not memory.training_steps)
    summary = results.common_summary(builder.policy, estimates, _findings(memory, found), memory)
    summary |= {
        "notes": list(notes_on(builder, memory, figures, rough)),
        "rough_q": rough,
        "method": method(builder, memory),
        "mechanism": mechanism.summary(paths, NO_BASINS) if paths else None,
        "diagnostics": figures,
        **_along_the_windows(memory, found, builder.settings.windows.sharpness),
    }
    if builder.problem.b.absorbing:
        summary["exits"] = exits.summary
    if builder.problem.b.names:
        summary["parts"] = rates_by_name(builder.problem, found)
    results.write_summary(run, summary, paths)
