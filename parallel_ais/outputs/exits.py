"""This module finds where escapes from A went: result.json's `exits`, and the rate to each state.

Reactive pairs are grouped by the alternative of B that they reached and, for atoms on sites, by
which atoms moved. Each group is then split further wherever its ends form separate clusters.
"""

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation.assessment import Assessment, Part
from parallel_ais.estimation.clusters import clusters
from parallel_ais.outputs.places import place_in_words
from parallel_ais.problems.hops import Hop, Hops
from parallel_ais.problems.problem import Problem
from parallel_ais.training.objectives.committor import CommittorObjective

UNSEEN = 3.0
"""The upper limit for an unseen exit is worth this many pairs. An exit that had so many on average
would be missed only one time in twenty."""


def _numbers(part: Part) -> dict[str, Any]:
    return {
        "rate": {"value": part.rate, "stderr": part.rate_error},
        "share": {"value": part.share, "stderr": part.share_error},
        "pairs": part.pairs,
    }


def rates_by_name(problem: Problem, found: Assessment | None) -> dict[str, dict[str, Any]]:
    """Return the rate to each state that B stands for, or an upper limit if no pair reached it."""
    if not (found and found.figures["shots_gave_rates"]):
        return dict.fromkeys(problem.b.names, _numbers(Part(np.nan, np.nan, np.nan, np.nan, 0)))
    pairs, rates = found.tally.pairs, {}
    for number, name in enumerate(problem.b.names):
        part = found.part(np.flatnonzero((pairs.in_b == 1) & (pairs.alternative == number)))
        rates[name] = _numbers(part)
        if not part.pairs:
            rates[name]["rate"]["upper_limit"] = UNSEEN * part.rate_error
    return rates


def _atoms(hops: list[Hop], weights: Array) -> list[dict[str, Any]]:
    distances = np.average([hop.distances for hop in hops], axis=0, weights=weights)
    return [
        {"element": element, "neighbours": neighbours, "distance": distance}
        for (element, neighbours), distance in zip(hops[0].kinds, distances, strict=True)
    ]


def _in_words(problem: Problem, atoms: list[dict[str, Any]] | None, ends: Array) -> str:
    """`ends` has the shape (n, d)."""
    if not atoms:
        return place_in_words(problem, ends)
    by_kind, unit = defaultdict[tuple[str, int], list[float]](list), problem.units.get("length", "")
    for atom in atoms:
        by_kind[atom["element"], atom["neighbours"]].append(atom["distance"])
    moves = " and ".join(
        f"{_counted(len(distances), element)} with {neighbours} neighbours "
        f"{'has' if len(distances) == 1 else 'have each'} moved {np.mean(distances):.2g} {unit}"
        for (element, neighbours), distances in by_kind.items()
    )
    return " ".join(f"{moves} on arrival".split())


def _counted(count: int, element: str) -> str:
    return (element or "a particle") if count == 1 else f"{count} {element or 'particles'}"


@dataclass(frozen=True)
class Exits:
    summary: list[dict[str, Any]]
    """The exit with the largest flux comes first."""
    of_paths: list[int]
    """This gives the place of each stored path's exit in `summary`, or -1."""


def _typical(frames: Array, q: Array) -> Array:
    """Return one of the escapes frames[n, 3, d], whose middle frames have this q. It is the most
    central of the few nearest to q = 1/2, since the nearest may have strayed from elsewhere."""
    near = frames[np.argsort(np.abs(q - 0.5))[: math.isqrt(len(q))]]
    return near[np.linalg.norm(near[:, 1] - np.median(near[:, 1], axis=0), axis=1).argmin()]


def find_exits(objective: CommittorObjective, found: Assessment | None) -> Exits:
    if not (found and found.figures["shots_gave_rates"]):
        return Exits([], [-1] * len(found.tally.paths.rows) if found else [])
    problem, tally = objective.problem, found.tally
    rows = tally.ends.table(1 + 3 * problem.dimension)
    sampled, frames = rows[:, 0].astype(int), rows[:, 1:].reshape(len(rows), 3, -1)
    # The stored paths are put into the groups too, with no weight.
    numbers = np.append(sampled, [path[0, 0] for path in tally.paths.rows]).astype(int)
    ends = np.vstack([frames[:, -1], *(path[-1, 1:] for path in tally.paths.rows)])
    weights = found.fluxes[numbers] * (np.arange(len(numbers)) < len(sampled))
    alternatives = tally.pairs.alternative[numbers]

    on_sites, keys = Hops.of(problem), defaultdict[Hashable, list[int]](list)
    hops = [on_sites.to(end) for end in ends] if on_sites else []
    features = (
        np.array([hop.landing for hop in hops]) if hops else objective.model.descriptors(ends.T).T
    )
    for row, alternative in enumerate(alternatives.tolist()):
        keys[
            (alternative * bool(problem.b.names), hops[row].kinds) if hops else alternative
        ].append(row)
    groups = []
    for members in map(np.array, keys.values()):
        labels = clusters(features[members], weights[members], weights[members])[0]
        groups += [members[labels == label] for label in np.unique(labels)]
    groups = sorted((g for g in groups if weights[g].any()), key=lambda g: -weights[g].sum())

    summary, places = [], np.full(len(numbers), -1)
    for place, group in enumerate(groups):
        places[group], own = place, group[weights[group] > 0]
        atoms = _atoms([hops[row] for row in own], weights[own]) if hops else None
        q = objective.solution(np.ascontiguousarray(frames[own, 1].T))[0]
        typical = _typical(frames[own], q)
        summary.append(
            {
                "to": problem.b.names[alternatives[own[0]]] if problem.b.names else "B",
                "description": _in_words(problem, atoms, ends[own]),
                **_numbers(found.part(numbers[own], sampled)),
                "atoms": atoms,
                **dict(zip(("start", "transition_state", "end"), typical, strict=True)),
            }
        )
    return Exits(summary, places[len(sampled) :].tolist())
