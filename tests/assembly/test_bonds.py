"""Particles with bonds, against sums that are written out in numpy."""

import itertools

import mdtraj
import numpy as np
import pytest
from small_molecules import built

import parallel_ais
from parallel_ais import InputError
from parallel_ais.problems.symmetry import find_symmetry

ZIGZAG = np.array([[0.8 * n, 0.6 * (n % 2), 0.1 * n * n] for n in range(5)])


def chain(start=ZIGZAG, **system):
    system = {"particles": len(start), "beta": 1, "bonds": "chain"} | system
    states = {
        "A": {"condition": "gyration(all) < 1.5", "start": start},
        "B": {"condition": "gyration(all) > 1.6", "start": 1.5 * start},
    }
    return {"system": {"bond_potential": "50*(r - 1)^2"} | system, "states": states}


@pytest.mark.parametrize(
    ("bonds", "pairs"),
    [
        ("chain", [(0, 1), (1, 2), (2, 3), (3, 4)]),
        ("ring", [(0, 1), (1, 2), (2, 3), (3, 4), (0, 4)]),
        ([[1, 2, 3, 4], [5, 2]], [(0, 1), (1, 2), (2, 3), (1, 4)]),
    ],
)
def test_the_energy_is_the_sum_over_bonds_angles_dihedrals_and_other_pairs(bonds, pairs):
    keys = {"angle_potential": "3*(theta - 2)^2", "dihedral_potential": "cos(3*phi) + sin(phi)"}
    keys |= {"pair_potential": "1/r^6", "box": 20, "cutoff": 10}
    field = built(chain(bonds=bonds, **keys), True).potential.field
    x = ZIGZAG + 0.1 * np.random.default_rng(0).normal(size=ZIGZAG.shape)
    frame, r = mdtraj.Trajectory(x[None], None), np.linalg.norm(x[:, None] - x, axis=2)

    def walks(length):
        rows = (row for row in itertools.permutations(range(5), length) if row[0] < row[-1])
        return [w for w in rows if all(tuple(sorted(p)) in pairs for p in itertools.pairwise(w))]

    theta, phi = mdtraj.compute_angles(frame, walks(3)), mdtraj.compute_dihedrals(frame, walks(4))
    exact = np.sum(3 * (theta - 2) ** 2) + np.sum(np.cos(3 * phi) + np.sin(phi))
    for pair in itertools.combinations(range(5), 2):
        exact += 50 * (r[pair] - 1) ** 2 if pair in pairs else r[pair] ** -6 - 1e-6
    x[2] += [20, 0, -40]  # bonds reach to the nearest image
    assert field(x.reshape(-1, 1))[0] == pytest.approx(exact, rel=1e-5)


def test_bonds_may_differ_by_type():
    table = {"H-H": "r", "H-P": "10*r", "default": "100*r"}
    problem = built(chain(types=list("HHPPH"), bond_potential=table), True)
    lengths = np.linalg.norm(np.diff(ZIGZAG, axis=0), axis=1)
    assert problem.potential.field(ZIGZAG.reshape(-1, 1))[0] == pytest.approx(
        lengths @ [1, 10, 100, 10]
    )


def test_no_symmetry_exchanges_bonded_particles_even_if_their_bonds_are_slack():
    """Three of them form a chain, whose two ends are alike, and two are free."""
    slack = chain(bonds=[[1, 2, 3]], bond_potential="max(r - 9, 0)^2", box=20)
    problem = built(slack, True)
    assert find_symmetry(problem, problem.particles).classes.tolist() == [0, 1, 0, 2, 2]
    problem = built(chain(), True)
    assert find_symmetry(problem, problem.particles).classes.tolist() == [0, 1, 2, 3, 4]


def test_check_counts_the_terms():
    said = str(parallel_ais.check(chain(angle_potential="cos(theta)", pair_potential="1/r^6")))
    assert "4 bonds, 3 angles; bonded pairs have no pair potential" in said and "cos(theta)" in said


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bonds": [[0, 1]]}, "particle numbers from 1 to 5"),
        ({"bonds": [[1, 2], [2, 1]]}, "particle 2 is bonded to 1 twice"),
        ({"bonds": [[2, 2]]}, "bonded to itself"),
        ({"bonds": "star"}, "system.bonds"),
        ({"bonds": None}, "bond_potential needs system.bonds"),
        ({"bond_potential": None}, "bonds needs system.bond_potential"),
        ({"bond_potential": "r*x1"}, "depend on the distance r, and on no coordinate"),
        ({"angle_potential": "2"}, "depend on the angle theta"),
        ({"bonds": [[1, 2], [3, 4]], "angle_potential": "theta"}, "two bonds in a row"),
        ({"start": ZIGZAG[:, :2], "space": 2, "dihedral_potential": "cos(phi)"}, "at least 3"),
        ({"potential": lambda x: x.sum(1)}, "only be added to a formula"),
    ],
)
def test_faulty_bonds_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        built(chain(**keys), True)
