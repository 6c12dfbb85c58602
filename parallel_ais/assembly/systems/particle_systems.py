"""Read the keys that describe particles: their types, their box and their pair potentials."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.scope import Scope
from parallel_ais.compiler.backends.pairs import DISTANCE, PairSum
from parallel_ais.compiler.graphs.expression import ZERO, in_order, parameter
from parallel_ais.definition.system import SystemSection
from parallel_ais.errors import InputError
from parallel_ais.problems.language.formula import depends_on_position, names_in
from parallel_ais.problems.language.suggestions import suggestion
from parallel_ais.problems.particles import Particles

_KEY, _OTHERS = "system.pair_potential", "default"
TypePair = tuple[str, ...]


def check_particle_keys(system: SystemSection) -> None:
    for key in ("box", "cutoff", "exclude", "types", "bonds"):
        if key in system.model_fields_set and not system.particles:
            raise InputError(f"system.{key} needs system.particles.")
    for key in ("cutoff", "exclude"):
        if getattr(system, key) not in (None, []) and system.pair_potential is None:
            raise InputError(f"system.{key} applies to {_KEY}, and there is none.")
    for key in (f"{kind}_potential" for kind in ("bond", "angle", "dihedral")):
        if getattr(system, key) is not None and not system.bonds:
            raise InputError(
                f'system.{key} needs system.bonds: "chain", "ring" or a list of pairs.'
            )
    if system.bonds and system.bond_potential is None:
        raise InputError('system.bonds needs system.bond_potential, such as "50*(r - 1)^2".')


def pair_sums(system: SystemSection, scope: Scope) -> list[PairSum]:
    """Build one sum over pairs for each different potential and cutoff."""
    particles = scope.particles
    if particles is None or particles.count < 2:
        raise InputError(f"{_KEY} needs system.particles, at least 2.")
    if system.periodic:
        raise InputError(f"{_KEY} takes its periodic images from system.box, not system.periodic.")
    left_out = [*system.exclude, *([a + 1, b + 1] for a, b in particles.bonds)]
    pairs, types = _included_pairs(left_out, particles.count), np.array(particles.types)
    first, second = types[pairs].T
    masks = {
        (a, b): ((first == a) & (second == b)) | ((first == b) & (second == a))
        for a, b in itertools.combinations_with_replacement(sorted(set(particles.types)), 2)
    }
    present: list[TypePair] = [kind for kind, mask in masks.items() if mask.any()]
    texts = by_types(system.pair_potential, _KEY, particles, present)
    energies = {kind: _energy(*texts[kind], scope) for kind in present}
    present = [kind for kind in present if energies[kind] is not ZERO]
    cutoffs = by_types(system.cutoff, "system.cutoff", particles, present)
    groups: dict[tuple[Any, float], Array] = {}
    for kind in present:
        form = energies[kind], _cutoff(*cutoffs[kind], scope, particles)
        groups[form] = groups.get(form, False) | masks[kind[0], kind[1]]
    sums = [
        PairSum(energy, pairs[mask], particles.count, particles.box, cutoff)
        for (energy, cutoff), mask in groups.items()
    ]
    for part in sums:
        if part.cutoff == math.inf and any(each.op == "array" for each in in_order([part.energy])):
            raise InputError(f"{_KEY} has a table, so it needs a system.cutoff within its grid.")
        if not math.isfinite(part.shift):
            raise InputError(f"{_KEY} is not finite at the cutoff, {part.cutoff:g}.")
    return sums


def _included_pairs(exclude: list[list[int]], count: int) -> Array:
    included = np.triu(np.ones((count, count), dtype=bool), 1)
    for row in exclude:
        if len(row) != 2 or len({n for n in row if 1 <= n <= count}) != 2:
            raise InputError(
                f"system.exclude: {row} is not 2 different particle numbers from 1 to {count}."
            )
        included[min(row) - 1, max(row) - 1] = False
    return np.argwhere(included)


def by_types(
    value: Any, key: str, particles: Particles, needed: list[TypePair]
) -> dict[TypePair, tuple[Any, str]]:
    """Give each pair of types its value and key, from one value or a table like {A-B = ...}."""
    if not isinstance(value, Mapping):
        return dict.fromkeys(needed, (value, key))
    if not particles.types[0]:
        raise InputError(f"{key} is a table by pairs of types, so it needs system.types.")
    given: dict[TypePair, tuple[Any, str]] = {}
    for name in sorted(value.keys() - {_OTHERS}):
        kind = tuple(sorted(part.strip() for part in name.split("-")))
        if len(kind) != 2:
            example = f"{particles.types[0]}-{particles.types[-1]}"
            raise InputError(f"{key}: '{name}' must be two types, as in {example}, or {_OTHERS}.")
        for part in sorted(set(kind) - set(particles.types)):
            hint = suggestion(part, sorted(set(particles.types)))
            raise InputError(f"{key}.{name}: '{part}' is not in system.types. {hint}")
        if kind in given:
            raise InputError(f"{key}.{name} and {given[kind][1]} are the same pair. Remove one.")
        given[kind] = value[name], f"{key}.{name}"
    for kind in needed:
        if kind not in given and _OTHERS not in value:
            raise InputError(f"{key} has no entry {'-'.join(kind)}. Add it, or '{_OTHERS}'.")
        given.setdefault(kind, (value.get(_OTHERS), f"{key}.{_OTHERS}"))
    return given


def _energy(text: Any, key: str, scope: Scope) -> Any:
    # With a stand-in for r, any variable that is left must have come from a coordinate.
    trial = scope.formula(text, key, {"r": parameter(0)})
    if trial is ZERO and key != _KEY:
        return ZERO
    if not isinstance(text, str) or "r" not in names_in(text) or depends_on_position(trial):
        raise InputError(f"{key} must depend on the distance r, and on no coordinate.")
    return scope.formula(text, key, {"r": DISTANCE})


def _cutoff(value: Any, key: str, scope: Scope, particles: Particles) -> float:
    half = min((length / 2 for length in particles.box if length), default=math.inf)
    if value is None and half < math.inf:
        raise InputError(
            f"In a box, {_KEY} needs system.cutoff: at most {half:g}, half of the shortest side."
        )
    cutoff = math.inf if value is None else scope.number(value, key)
    if not cutoff > 0:
        raise InputError(f"{key} must be positive.")
    if cutoff > half:
        raise InputError(
            f"{key} ({cutoff:g}) is over half of the box's shortest side ({half:g}), so a particle "
            "would meet two images of another. Shorten it, or enlarge system.box."
        )
    return cutoff
