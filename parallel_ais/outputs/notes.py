"""This module writes the remarks on a result that do not affect its verdict."""

from collections.abc import Iterator

from parallel_ais.config.policy import Policy
from parallel_ais.estimation.diagnostics import rough_q
from parallel_ais.loop.lagrangians import NOTES
from parallel_ais.loop.phases.analysis import Analysis
from parallel_ais.outputs.slow_sides import notes_on_wells
from parallel_ais.problems.problem import Problem
from parallel_ais.sampling.moves import move_class
from parallel_ais.training.guard import MOST_UNDONE

_ROUGH_EXCESS, _SIGNIFICANT = 0.2, 3
"""q is rough if the bound exceeds the flux by the first share plus the second number of standard
errors. The excess is the squared error of q's gradient, and at a fifth q is off by some 0.05."""


def signs_of_rough_q(analysis: Analysis) -> list[str]:
    """Return the codes of the network's flaws that the shots have kept out of the rates."""
    codes = list(dict.fromkeys(found.code for found in rough_q(analysis.figures)))
    if analysis.by_shots and "variational_flux" in analysis.estimates:
        (bound, _), (flux, error) = (
            analysis.estimates[f"{k}_flux"] for k in ("variational", "reactive")
        )
        if bound > (1 + _ROUGH_EXCESS) * flux + _SIGNIFICANT * error:
            codes.append("excess")
    return codes


def _on_shots(analysis: Analysis) -> Iterator[str]:
    figures, basins = analysis.figures, analysis.progress.plan.basins
    if codes := signs_of_rough_q(analysis):
        cure = "train longer or widen network.hidden"
        if analysis.progress.convergence.paused:
            cure = "start a new run with training.fine_q = true"
        yield (
            f"q is rough ({', '.join(codes)}). The rates come from shots and do not rest on it. If "
            f"you need q itself, run `validate`, and {cure}."
        )
    if basins is not None and len(basins):
        levels = ", ".join(f"{level:.3g}" for level in basins.mean(1))
        yield (
            f"Long-lived basins lie between A and B, at q = {levels}. "
            f"{figures['pairs_ending_in_basins']} of {figures['pairs']} pairs of shots were "
            "stopped there. The rates join the steps from basin to basin, and the stored paths "
            "are those steps."
        )
    if figures["abandoned_pairs"] and all(f.code != "long_shots" for f in analysis.findings):
        yield (
            f"{figures['abandoned_pairs']} of {figures['pairs']} pairs of shots took too long, "
            "and the network guessed their ends."
        )


def _on_the_bound(analysis: Analysis) -> Iterator[str]:
    if analysis.choices.anneal_from > 1:
        depth = analysis.choices.basin_depth
        yield (
            f"A third basin, {depth:.0f} kT deep, lies between A and B. The network was kept small "
            "for it, so on a rough potential the rates may be 10% too high: run `validate`."
        )
    if "variational_flux" in analysis.estimates:
        cure = "" if analysis.shots else " To correct them, resume with estimate.shots = true."
        yield f"The rates are the network's upper bounds. The error bars omit the excess.{cure}"


def on_undoing(times: int) -> str:
    then = "went on more slowly" if times < MOST_UNDONE else "was given up: it is not learning"
    return (
        f"The windows lost track of the network {times} time{'s' * (times > 1)}, so its last "
        f"steps were undone, and training {then}."
    )


def on_the_direction(direction: str, problem: Problem) -> list[str]:
    text = (
        f"The goal and the check of the error bar were for k_{direction} alone. If another error "
        "is over 25%, that error bar is itself unsure."
    )
    return [text] * (direction != "both" and not problem.b.absorbing)


def notes(policy: Policy, analysis: Analysis) -> list[str]:
    found = [*policy.problem.notes, *notes_on_wells(analysis.blueprint.wells, analysis.figures)]
    if analysis.progress.labels:
        found.append("The first shots showed a poor q, so it was trained again, on their ends too.")
    if undone := analysis.progress.guard.undone:
        found.append(on_undoing(undone))
    if policy.settings.objective.kind in NOTES:
        found.append(NOTES[policy.settings.objective.kind])
    if analysis.relative_error > (goal := analysis.goal.relative_error):
        has_budget = policy.settings.run.max_force_calls is not None
        found.append(
            f"The estimate ended at a relative error of {analysis.relative_error:.1%}, short of "
            f"the goal of {goal:.1%}. To go on, resume with a larger "
            f"{'run.max_force_calls, ' * has_budget}estimate.max_steps or estimate.time."
        )
    found += on_the_direction(policy.settings.estimate.direction, policy.problem)
    found += _on_shots(analysis) if analysis.by_shots else _on_the_bound(analysis)
    rejected = analysis.figures["non_finite_proposals"]
    # A diverging trajectory ends at a non-finite energy too, which is no news.
    if rejected and (
        analysis.figures["wall_hits"] or not move_class(analysis.choices.move).needs_gradient
    ):
        found.append(
            f"{rejected:.0f} proposed moves had a non-finite energy and were rejected. That "
            "is harmless where it is high nearby; elsewhere such places act as hard walls."
        )
    return found
