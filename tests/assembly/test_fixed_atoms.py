"""Fixed atoms, from each source and under each integrator."""

import ase.build
import numpy as np
import pytest
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms, FixBondLength, FixCartesian, FixScaled
from frozen_runs import INPUTS
from small_molecules import alanine, built, salt

import parallel_ais
from parallel_ais.errors import InputError
from parallel_ais.readers.doubts import InputWarning


def slab(folder, constraints, suffix="traj", surface=ase.build.fcc100, **molecule):
    atoms = surface("Al", (2, 2, 2), vacuum=4.0)
    atoms.set_constraint(constraints)
    atoms.write(path := folder / f"slab.{suffix}")
    state = {"structure": path, "condition": "distance(7, 8) < 1"}
    keys = {"calculator": EMT, "temperature": 600, **molecule}
    return {"molecule": keys, "states": {"A": state, "B": state}}


def still(molecule):
    """Which coordinates keep every bit through steps, pushes and turning round."""
    engine, start = molecule.external.engine, molecule.external.start
    engine.seed(1)
    engine.start(start)
    everyone = np.arange(len(start.positions))
    for _ in range(2):
        engine.advance(3, 5.0)
        engine.push(everyone, np.ones((len(everyone), 3)))
        engine.reverse()
    return engine.frame().positions == start.positions


def flags(count, whole, **by_axis):
    fixed = np.zeros((count, 3), bool)
    fixed[whole] = True
    for axis, atoms in by_axis.items():
        fixed[atoms, "xyz".index(axis)] = True
    return fixed.tolist()


@pytest.mark.parametrize("suffix", ["traj", "extxyz", "vasp"])
def test_a_structures_own_fixed_atoms_and_those_of_the_problem_file_stay(suffix, tmp_path):
    molecule = built(slab(tmp_path, FixAtoms([0, 1]), suffix, fixed="index 2 to 3"), True)
    assert still(molecule).tolist() == flags(8, [0, 1, 2, 3]) and not molecule.invariant
    assert "4 of the 8 atoms are fixed." in molecule.notes


@pytest.mark.parametrize(
    ("given", "atoms"), [([1, "index 4"], [0, 4]), (3, [2]), ([], []), (False, [])]
)
def test_the_spellings_of_molecule_fixed(given, atoms, tmp_path):
    own = [FixAtoms([7]), FixBondLength(0, 1)] if given is False else []
    assert still(built(slab(tmp_path, own, fixed=given), True)).tolist() == flags(8, atoms)


def test_single_coordinates_are_fixed_where_the_cell_allows(tmp_path):
    partly = [FixScaled([0], [True, True, False]), FixScaled([1], [False, False, True])]
    molecule = built(slab(tmp_path, partly, "vasp", ase.build.fcc111), True)
    assert still(molecule).tolist() == flags(8, [], x=[0], y=[0], z=[1])
    molecule = built(slab(tmp_path, FixCartesian([2], [False, True, False])), True)
    assert still(molecule).tolist() == flags(8, [], y=[2])
    with pytest.raises(InputError, match="not parallel to the axes"):
        built(slab(tmp_path, FixScaled([0], [True, False, True]), "vasp", ase.build.fcc111))


@pytest.mark.parametrize(
    ("constraints", "keys", "message"),
    [
        (FixBondLength(0, 1), {}, "has the constraint FixBondLength"),
        ([], {"fixed": "all"}, "Every atom is fixed"),
        ([], {"fixed": [9]}, "molecule.fixed: There is no atom 9"),
        ([], {"fixed": 0}, "molecule.fixed: There is no atom 0"),
        ([], {"fixed": True}, "molecule.fixed"),
    ],
)
def test_what_cannot_be_kept_is_refused_by_name(constraints, keys, message, tmp_path):
    with pytest.raises(InputError, match=message):
        built(slab(tmp_path, constraints, **keys))


def test_atoms_that_only_b_fixes_are_warned_of(tmp_path):
    definition = slab(tmp_path, [])
    definition["states"]["B"] = slab(tmp_path, FixAtoms([1]), "extxyz")["states"]["B"]
    with pytest.warns(InputWarning, match=r"fixes .*\(atom 2\), but A's structure does not"):
        built(definition)
    relaxed = tmp_path / "relaxed"
    relaxed.mkdir()
    definition["states"]["B"] = slab(relaxed, FixBondLength(0, 1))["states"]["B"]
    assert not built(definition).whole.fixed.any()


def test_a_fixed_water_does_not_shorten_the_time_step(tmp_path):
    assert built(salt(tmp_path, fixed=[3, 4, 5])).dynamics.time_step == 0.002


@pytest.mark.parametrize("constraints", ["None", "HBonds"])
def test_openmm_holds_them_in_a_molecule_that_would_be_compiled(constraints):
    molecule = built(alanine(fixed="resname ACE", constraints=constraints), True)
    assert still(molecule).all(axis=1).tolist() == [True] * 6 + [False] * 16


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"constraints": "HBonds"}, r"\(atom 2\) is fixed, and its bond .* is constrained"),
        ({"box": 3, "pressure": 1}, "A barostat moves all atoms"),
        ({"sections": {"dynamics": {"kind": "overdamped"}}}, "fixed atoms is moved .* inertia"),
    ],
)
def test_what_openmm_cannot_hold_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        built(alanine(fixed=[2], **keys))


def test_an_own_engine_is_told_or_refused(tmp_path):
    def listening(temperature, time_step, fixed):
        raise InputError(f"heard of {fixed.tolist()}")

    definition = slab(tmp_path, FixAtoms([0, 3]), calculator=None)
    with pytest.raises(InputError, match=r"heard of \[0, 3\]"):
        built(definition, True, **{"molecule.engine": listening}).external.make()
    with pytest.raises(InputError, match="takes no argument `fixed`"):
        built(definition, True, **{"molecule.engine": lambda temperature, time_step: None})


@pytest.mark.slow(seconds=8)
@pytest.mark.parametrize("name", [pytest.param("calculator", marks=pytest.mark.thorough), "openmm"])
def test_a_whole_run_leaves_a_fixed_atom_where_it_is(name, tmp_path):
    settings = {"molecule.fixed": [1], "estimate.max_steps": 2e4}
    run = parallel_ais.run(INPUTS / f"{name}.toml", tmp_path, settings=settings)
    x = np.vstack([run.samples["x"], *(path.x for path in run.transition_paths())])
    assert len(x) > len(run.samples["x"]) and not x[:, :3].any() and x[:, 3:].std(0).min() > 0.01
