"""This module recovers the rates at earlier points of an estimate from its checkpoint's sums."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parallel_ais.config.policy import Policy
from parallel_ais.estimation.assessment import Assessment
from parallel_ais.loop.epochs.state import Memory
from parallel_ais.loop.force_calls import PATHS, SHOTS
from parallel_ais.loop.phases.analysis import Analysis
from parallel_ais.loop.phases.state import Checkpoint
from parallel_ais.training.objectives.base import Objective

_POINTS = 8
_FEWEST_SEGMENTS, _FEWEST_BLOCKS = 2, 8
"""An error bar needs this many segments in phases, and this many blocks in epochs."""


class Interim(NamedTuple):
    force_calls: float
    """The whole run had made this many. The estimate's calls are taken to be spread evenly."""
    estimates: dict[str, tuple[float, float]]


def _lengths(fewest: int, whole: int) -> list[int]:
    return (
        sorted({round(n) for n in np.linspace(fewest, whole, _POINTS)}) if whole >= fewest else []
    )


def _in_phases(checkpoint: Checkpoint, policy: Policy, objective: Objective) -> Iterator[Interim]:
    progress, choices = checkpoint.progress, policy.choices(objective, checkpoint.choices)
    sums, calls = progress.accumulator, progress.force_calls
    if progress.plan.phase not in ("estimate", "finished"):
        return
    in_the_estimate = calls.get("estimate", 0) + calls.get(SHOTS, 0)
    before = sum(calls.values()) - calls.get(PATHS, 0) - in_the_estimate
    for length in _lengths(_FEWEST_SEGMENTS, len(sums.tallies)):
        part = replace(sums, tallies=sums.tallies[:length], counters=sums.counters[:length])
        then = replace(progress, accumulator=part)
        found = Analysis(
            objective, policy.settings, choices, policy.goal(), then, checkpoint.blueprint
        )
        if found.by_shots or not found.shots:  # the network's bound must not pass for a rate
            share = min(length * sums.chunks_per_segment / sums.chunks, 1.0)
            yield Interim(before + share * in_the_estimate, found.estimates)


def _in_epochs(memory: Memory) -> Iterator[Interim]:
    """Yield nothing during the rehearsal, which is hot, so that its rates are not the problem's."""
    if not (memory.estimate and memory.barrier) or memory.cold_steps:
        return
    ladder, tally, before = (
        memory.estimate.ladder,
        memory.estimate.tally,
        memory.estimate.first_call,
    )
    for length in _lengths(_FEWEST_BLOCKS, len(tally.blocks)):
        rounds = min(length * tally.rounds_per_block, tally.rounds)
        pairs = tally.pairs[tally.pairs.round < rounds]
        then = replace(tally, blocks=tally.blocks[:length], rounds=rounds, pairs=pairs, chains=None)
        found = Assessment(ladder, then, memory.barrier, math.inf)
        yield Interim(before + rounds / tally.rounds * (memory.calls - before), found.estimates())


@np.errstate(all="ignore")
def interim_estimates(
    state: Checkpoint | Memory | None, policy: Policy, objective: Objective
) -> list[Interim]:
    """Return estimates that each include the samples of those before. Any without a finite error
    bar is left out."""
    if state is None:
        return []
    found = _in_epochs(state) if isinstance(state, Memory) else _in_phases(state, policy, objective)
    return [each for each in found if np.isfinite(list(each.estimates.values())).all()]
