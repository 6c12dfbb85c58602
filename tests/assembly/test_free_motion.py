"""States that a system could leave without any transition: by drifting, turning or flowing."""

import runpy

import ase.build
import numpy as np
import pytest
from ase.calculators.emt import EMT
from ase.calculators.lj import LennardJones
from frozen_runs import FROZEN, INPUTS
from small_molecules import alanine, built

import parallel_ais
from parallel_ais.assembly.checks.free_motion import check_free_motion
from parallel_ais.assembly.checks.liquid import check_sites
from parallel_ais.errors import InputError
from parallel_ais.readers.doubts import InputWarning


def of_atoms(folder, atoms, condition, calculator=EMT, **molecule):
    atoms.info.clear()
    atoms.write(folder / "a.extxyz")
    state = {"structure": folder / "a.extxyz", "condition": condition}
    keys = {"calculator": calculator, "temperature": 300, **molecule}
    return {"molecule": keys, "states": {"A": state, "B": state}}


def assert_verdict(check, problem, complaint):
    if complaint is None:
        check(problem)
    else:
        with pytest.raises(InputError, match=complaint):
            check(problem)


@pytest.mark.parametrize(
    ("condition", "fixed", "complaint"),
    [
        ("x8 < 9", [], "drifts along x"),
        ("z8 < 9", [], "drifts along z"),
        ("x8 < 9", [1], None),
        ("x8 - x1 < 9", [], None),
        ("displacement(all) < 9", [], None),
    ],
)
def test_a_slab(condition, fixed, complaint, tmp_path):
    slab = ase.build.fcc100("Al", (2, 2, 2), vacuum=4.0)
    problem = built(of_atoms(tmp_path, slab, condition, fixed=fixed), True)
    assert_verdict(check_free_motion, problem, complaint)


@pytest.mark.parametrize(
    ("condition", "fixed", "complaint"),
    [
        ("z4 - z1 < 9", [], "turns"),
        ("displacement(all) < 9", [], "does not undo a turn"),
        ("displacement(all) < 9", [1], "turns"),
        ("displacement(all) < 9", [1, 2], "turns"),
        ("displacement(all) < 9", [1, 2, 3], None),
        ("dihedral(1, 2, 3, 4) < 9", [], None),
    ],
)
def test_a_cluster(condition, fixed, complaint, tmp_path):
    cluster = ase.Atoms("Cu4", 1.7 * np.array([[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]]))
    problem = built(of_atoms(tmp_path, cluster, condition, fixed=fixed), True)
    assert_verdict(check_free_motion, problem, complaint)


def test_every_kind_of_force_is_refused_by_a_run_before_it_leaves_anything(tmp_path):
    own = {
        "molecule.system": "",
        "molecule.engine": runpy.run_path(f"{FROZEN}/program.py")["Engine"],
    }
    placed = {"states.A.condition": "distance(1, 2) < 0.32 and x1 < 9"}
    for problem, settings in [
        (INPUTS / "openmm.toml", placed),
        (INPUTS / "openmm.toml", placed | own),
        (alanine(), {"states.A.condition": "-170*deg < phi < -55*deg and x1 < 9"}),
        (
            INPUTS / "particles.toml",
            {"states.A.condition": "distance(1, 2) < 1.17 + wrap(x1, 4.5)/99"},
        ),
    ]:
        with pytest.raises(InputError, match=r"states\.A\.condition changes when .* drifts"):
            parallel_ais.run(problem, tmp_path / "run", settings=settings)
        assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(("wall", "complaint"), [("0", "drifts"), ("max(abs(x1) - 20, 0)^2", None)])
def test_even_a_distant_wall_holds_particles(wall, complaint):
    system = {"kT": 1, "particles": 2, "space": 1, "potential": f"(x1 - x2 - 1)^2 + {wall}"}
    state = {"condition": "x1 < 3", "start": [1, 0]}
    problem = built({"system": system, "states": {"A": state, "B": state}}, True)
    assert_verdict(check_free_motion, problem, complaint)


@pytest.mark.statistical
@pytest.mark.parametrize(("side", "kT", "complaint"), [(3.14, 0.65, None), (3.7, 1.5, "liquid")])
def test_lennard_jones_particles_keep_their_sites_only_in_the_crystal(side, kT, complaint):
    sites = (ase.build.bulk("Cu", a=side / 2, cubic=True) * 2).positions[1:]
    system = {"kT": kT, "particles": 31, "box": side, "cutoff": 1.5}
    state = {"condition": "displacement(all) < 0.35", "start": sites}
    system["pair_potential"] = "4*(r^-12 - r^-6)"
    problem = built({"system": system, "states": {"A": state, "B": state}}, True)
    assert_verdict(check_sites, problem, complaint)


@pytest.mark.statistical
@pytest.mark.slow(seconds=3)
@pytest.mark.parametrize(("side", "kelvin", "complaint"), [(5.3, 40, None), (6.6, 200, "liquid")])
def test_so_does_argon_under_a_calculator(side, kelvin, complaint, tmp_path):
    argon = ase.build.bulk("Ar", a=side, cubic=True) * (2, 2, 1)
    calculator = LennardJones(sigma=3.4, epsilon=0.0103, rc=5.0)
    definition = of_atoms(tmp_path, argon, "displacement(all) < 1", calculator, temperature=kelvin)
    problem = built(definition, True, **{"dynamics.time_step": "25 fs"})
    assert_verdict(check_sites, problem, complaint)


def test_points_that_only_guide_another_objective_may_drift():
    system = {"kT": 1, "particles": 2, "space": 1, "potential": "(x1 - x2)^2"}
    problem = {"system": system, "states": {"A": {"start": [1, 0]}, "B": {"start": [0, 1]}}}
    check_free_motion(built(problem, True, **{"objective.kind": "eigenfunction"}))
    with pytest.raises(InputError, match=r"'states\.A\.condition' is missing"):
        built(problem, True)


def test_a_grids_ripple_or_a_failure_outside_the_cell_does_not_pass_for_a_trap(tmp_path):
    class Rippled(EMT):
        def calculate(self, *arguments):
            super().calculate(*arguments)
            self.results["free_energy"] += 1e-3 * np.cos(9 * self.atoms.positions).sum()

    class Boxed(EMT):
        def calculate(self, atoms, *arguments):
            if atoms.get_scaled_positions(wrap=False)[:, 2].max() > 1:
                raise ValueError("an atom is outside the cell")
            super().calculate(atoms, *arguments)

    slab = ase.build.fcc100("Al", (2, 2, 2), vacuum=4.0)
    with pytest.warns(InputWarning, match="the energy hardly does"):
        check_free_motion(built(of_atoms(tmp_path, slab, "z8 < 9", Rippled), True))
    with pytest.raises(InputError, match="drifts along z"):
        check_free_motion(built(of_atoms(tmp_path, slab, "z8 < 9", Boxed), True))


@pytest.mark.parametrize(("measure", "complaint"), [("displacement(all)", "turns"), ("x1", None)])
def test_walls_give_a_place_a_meaning_but_not_a_site(measure, complaint):
    system = {"kT": 1, "particles": 2, "space": 2, "pair_potential": "(r - 1)^2"}
    system["bounds"] = {name: [-5, 5] for name in ("x1", "y1", "x2", "y2")}
    state = {"condition": f"{measure} < 3", "start": [0, 0, 1, 0]}
    problem = built({"system": system, "states": {"A": state, "B": state}}, True)
    assert_verdict(check_free_motion, problem, complaint)
