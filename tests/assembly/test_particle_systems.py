"""Boxes, cutoffs, types and groups, against sums written out in numpy and torch."""

import itertools
import tomllib
from pathlib import Path

import numpy as np
import pytest
import torch

from parallel_ais.assembly.build import build_problem
from parallel_ais.assembly.checks.problem import check_problem
from parallel_ais.compiler.backends import pairs
from parallel_ais.compiler.backends.torch_backend import as_rows, evaluate_term
from parallel_ais.definition.reading import read_definition
from parallel_ais.errors import InputError
from parallel_ais.problems.states import contains
from parallel_ais.problems.symmetry import find_symmetry

HARD = Path(__file__).parent.parent / "reference" / "hard"
FORMS = {
    "A-A": ("4*(r^-12 - r^-6)", lambda r: 4 * (r**-12 - r**-6), 1.9),
    "B-A": ("exp(-r)/r", lambda r: torch.exp(-r) / r, 1.3),
    "B-B": ("(1.5 - r)^2.5", lambda r: (1.5 - r) ** 2.5, 1.5),
}


def hard(name):
    return tomllib.loads((HARD / f"{name}.toml").read_text())


def lattice(count, space, seed=0):
    side = int(np.ceil(count ** (1 / space) - 1e-9))
    sites = np.array(list(itertools.product(range(side), repeat=space)))[:count]
    return 1.1 * sites + 0.07 * np.random.default_rng(seed).normal(size=sites.shape)


def fluid(count=8, space=3, **system):
    start = lattice(count, space).tolist()
    keys = {"kT": 1, "particles": count, "space": space, "pair_potential": "r^-6"}
    return {
        "system": keys | system,
        "states": {
            "A": {"condition": "distance(1, 2) < 1.3", "start": start},
            "B": {"condition": "distance(1, 2) > 1.7", "start": start},
        },
    }


def gaps(x, box):
    gap = x[:, :, None] - x[:, None]
    sides = torch.tensor([1e30 if side == "inf" else side for side in box], dtype=x.dtype)
    return gap - sides * torch.round(gap / sides)


@pytest.mark.parametrize("listed_from", [0, 10**9], ids=["cell list", "all pairs"])
@pytest.mark.parametrize(
    "count, box", [(70, [5.5, 5.6, 5.7]), (150, [14.3, "inf"]), (27, [3.8] * 3), (9, ["inf"])]
)
def test_pair_potentials_match_a_plain_sum(monkeypatch, listed_from, count, box):
    monkeypatch.setattr(pairs, "_LISTED_FROM", listed_from)
    rng, space = np.random.default_rng(1), len(box)
    types = ["A", "B", *rng.choice(["A", "B"], count - 2).tolist()]
    keys = {
        "pair_potential": {name: form[0] for name, form in FORMS.items()},
        "cutoff": {name: form[2] for name, form in FORMS.items()},
        "exclude": [[2, 1], [3, 4]],
    }
    field = build_problem(
        read_definition(fluid(count, space, box=box, types=types, **keys))
    ).potential.field
    points = np.stack([lattice(count, space, seed) for seed in range(19)])
    points += rng.integers(-3, 4, points.shape) * [0 if side == "inf" else side for side in box]
    x = torch.tensor(points, requires_grad=True)
    i, j = np.array(
        [p for p in itertools.combinations(range(count), 2) if p not in [(0, 1), (2, 3)]]
    ).T
    distances, energy = gaps(x, box)[:, i, j].norm(dim=2), 0
    for name, (_, form, cutoff) in FORMS.items():
        own = [
            sorted([types[a], types[b]]) == sorted(name.split("-"))
            for a, b in zip(i, j, strict=True)
        ]
        shift = form(torch.tensor(cutoff, dtype=x.dtype))
        energy = energy + (form(distances[:, own].clamp(max=cutoff)) - shift).sum(1)
    (slope,) = torch.autograd.grad(energy.sum(), x)

    columns = points.reshape(19, -1).T
    value, gradient = field(columns)
    np.testing.assert_allclose(value, energy.detach(), rtol=1e-10)
    np.testing.assert_allclose(gradient.T, slope.reshape(19, -1), rtol=1e-8, atol=1e-9)

    spoilt = np.zeros_like(columns)
    spoilt[0, :2] = np.nan, np.inf
    assert not np.isfinite(field(columns + spoilt)[0][0])
    field(spoilt)  # with all particles on one spot, every pair is listed
    again = field(columns[:, ::-3])
    assert np.array_equal(again[0], value[::-3]) and np.array_equal(again[1], gradient[:, ::-3])


def test_measures_of_particles_use_the_nearest_image():
    definition = fluid(box="side", cutoff=2, types=list("AABBBBBB"))
    formulas = [
        "distance(1, 8)",
        "angle(1, 2, 4)",
        "dihedral(1, 2, 4, 8)",
        "coordination(1, B, 1.4)",
        "coordination(A, all, 1.4, 8)",
        "coordination_moment(3, rest, all, 1.4)",
        "contacts(group(A, 3), span(2, 4), 1.4)",
        "nearest(A, B)",
        "gyration(B)",
    ]
    definition["parameters"] = {"rest": "span(3, 8)", "side": "2*half", "half": 3}
    definition["features"] = {"formulas": formulas, "distances": [[1, 8]]}
    problem, x = build_problem(read_definition(definition)), lattice(8, 3, seed=5)
    images = x + 6.0 * np.random.default_rng(0).integers(-2, 3, x.shape)
    found = [
        evaluate_term(t, as_rows(images.reshape(-1, 1))).item() for t in problem.features.terms
    ]

    r = np.linalg.norm(x[:, None] - x, axis=2)
    six, eight = (1 / (1 + (r / 1.4) ** n) - np.eye(8) for n in (6, 8))
    u, v, w = x[1] - x[0], x[3] - x[1], x[7] - x[3]
    counts = six[2:].sum(1)
    expected = [
        r[0, 7],
        np.arccos(-u @ v / (r[0, 1] * r[1, 3])),
        np.arctan2(r[1, 3] * u @ np.cross(v, w), np.cross(u, v) @ np.cross(v, w)),
        six[0, 2:].sum(),
        eight[:2].sum() / 2,
        np.mean((counts - counts.mean()) ** 3),
        six[0, 1:4].sum() + six[1, 2:4].sum() + six[2, 3],
        r[:2, 2:].min(),
        np.sqrt(x[2:].var(0).sum()),
        r[0, 7],
    ]
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_b_is_brought_near_a_and_stays_the_same_configuration():
    definition = hard("dimer")
    given = np.array(definition["states"]["B"]["start"])
    rng = np.random.default_rng(0)
    scrambled = given[[0, 1, *rng.permutation(30) + 2]] + 3.575614 * rng.integers(-2, 3, (32, 3))
    definition["states"]["B"]["start"] = (scrambled + 0.9).tolist()
    problem = build_problem(read_definition(definition))
    energies = problem.potential.field(np.stack([given.ravel(), problem.b.start], axis=1))[0]
    assert energies[0] == pytest.approx(energies[1], rel=1e-10)
    assert contains(problem.b.region, problem.b.start[:, None])[0]
    assert np.sqrt(np.mean((problem.b.start - problem.a.start) ** 2)) < 0.2
    check_problem(problem)


def test_a_path_in_a_box_is_unwrapped():
    definition = fluid(box=5, cutoff=2)
    start = np.ravel(definition["states"]["A"]["start"])
    definition["system"]["path"] = [((start + step) % 5).tolist() for step in (-1, -2, -3, -4)]
    problem = build_problem(read_definition(definition))
    np.testing.assert_allclose(problem.path - start[:, None], np.tile([-1, -2, -3, -4], (24, 1)))
    np.testing.assert_allclose(problem.b.start, start - 5)


WALL = " + ".join(f"max(abs(y{n}) - 20, 0)^2" for n in range(1, 7))


@pytest.mark.parametrize(
    "system, classes, translation, rotation",
    [
        ({}, "001111", "11", True),
        ({"box": 5, "cutoff": 2}, "001111", "11", True),
        ({"box": 5, "cutoff": 2, "potential": "wrap(x1 - x2, 5)^2"}, "001111", "11", False),
        ({"masses": [1, 1, 1, 2, 2, 1]}, "001221", "11", True),
        ({"types": list("ABBBAA")}, "012233", "11", True),
        ({"exclude": [[3, 6]]}, "001221", "11", True),
        ({"potential": WALL}, "001111", "10", False),
        ({"potential": "max(distance(3, 4) - 15, 0)^2"}, "001122", "11", True),
        ({"bounds": {"x6": [-9, 9]}}, "001112", "01", False),
        ({"mobility": [1, 2] * 6}, "001111", "11", False),
    ],
)
def test_only_true_symmetries_are_found(system, classes, translation, rotation):
    problem = build_problem(read_definition(fluid(6, 2, **system)))
    found = find_symmetry(problem, problem.particles)
    assert "".join(map(str, found.classes)) == classes
    assert found.translation.tolist() == [flag == "1" for flag in translation]
    assert found.rotation == rotation
    assert found.watched.tolist() == [True, True, False, False, False, False]


@pytest.mark.parametrize(
    "system, message",
    [
        ({"box": 4, "cutoff": 2.1}, "over half of the box"),
        ({"box": 4}, "needs system.cutoff"),
        ({"box": [4, 4], "cutoff": 1}, "one per axis"),
        ({"box": -4, "cutoff": 1}, "positive length"),
        ({"cutoff": 0}, "must be positive"),
        ({"cutoff": 2, "pair_potential": "log(1.5 - r)"}, "not finite at the cutoff"),
        ({"cutoff": 2, "pair_potential": None, "potential": "x1^2"}, "there is none"),
        ({"exclude": [[1, 9]]}, "from 1 to 8"),
        ({"types": ["A"]}, "8 particles"),
        ({"types": ["x1"] * 8}, "already names"),
        ({"pair_potential": {"A-A": "1/r"}}, "needs system.types"),
        ({"types": list("AB") * 4, "pair_potential": {"A-A": "1/r"}}, "no entry A-B"),
        ({"types": list("AB") * 4, "pair_potential": {"A-C": "1/r"}}, "not in system.types"),
        ({"types": list("AB") * 4, "pair_potential": {"A-B": "r", "B-A": "r"}}, "same pair"),
        ({"box": 5, "cutoff": 2, "potential": "x1^2"}, "whole side of system.box"),
        ({"box": 5, "cutoff": 2, "bounds": {"x1": [-1, 1]}}, "makes 'x1' periodic"),
        ({"potential": "x1*all"}, "group of particles as a number"),
        ({"potential": "coordination(9, all, 1)"}, "takes groups"),
        ({"potential": "coordination(1, all, x1)"}, "positive constants"),
    ],
)
def test_mistakes_are_named(system, message):
    with pytest.raises(InputError, match=message):
        build_problem(read_definition(fluid(**system)))


def test_too_many_pairs_send_only_a_system_to_torch(monkeypatch):
    """A molecule's condition cannot be a torch function."""
    monkeypatch.setattr("parallel_ais.problems.language.groups.MOST_PAIRS", 2)
    with pytest.raises(InputError, match=r"smaller groups, or in a \[system\] write a torch"):
        build_problem(read_definition(fluid(potential="contacts(all, all, 1)")))


@pytest.mark.parametrize("name", ["dimer", "seven-discs"])
def test_the_examples_are_the_reference_problems(name):
    file = HARD.parents[2] / "examples" / name.replace("-", "_") / "problem.toml"
    example, reference = (
        build_problem(read_definition(tomllib.loads(file.read_text()))),
        build_problem(read_definition(hard(name))),
    )
    x = np.linspace(reference.a.start, reference.b.start, 9).T
    x += 0.1 * np.random.default_rng(0).normal(size=x.shape)
    found, wanted = (
        [p.beta * p.potential.field(x)[0], *(s.region.margins(as_rows(x)) for s in (p.a, p.b))]
        for p in (example, reference)
    )
    np.testing.assert_allclose(found, wanted, rtol=1e-8)
