"""`displacement`, against a search of all images and against autograd."""

import itertools

import ase.build
import numpy as np
import pytest
import torch
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms
from hypothesis import given, settings
from hypothesis import strategies as st
from known_systems import field
from small_molecules import built, salt

from parallel_ais.assembly.build import build_problem
from parallel_ais.compiler.backends.numpy_backend import term_values
from parallel_ais.compiler.backends.terms import Term
from parallel_ais.definition.reading import read_definition
from parallel_ais.errors import InputError
from parallel_ais.forces.engine import Frame
from parallel_ais.models.coordinate import Coordinate
from parallel_ais.problems.language.displacement import Sites, displacement
from parallel_ais.problems.progress import margin_sizes


def values(expression, frames):
    x = np.reshape(frames, (len(frames), -1)).T
    return term_values(Term.single(expression, len(x)), x)[0]


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(0, 3), st.booleans())
def test_it_goes_by_the_nearest_image_in_any_cell(seed, periodic_axes, skewed):
    rng, pbc = np.random.default_rng(seed), np.arange(3) < periodic_axes
    cell = np.diag(rng.uniform(1, 2, 3)) + skewed * np.tril(rng.uniform(-2, 2, (3, 3)), -1)
    places, frames = rng.normal(size=(3, 3)), 4 * rng.normal(size=(200, 3, 3))
    found = displacement(Sites(places, cell[pbc], drifts=False), [0, 2])
    gaps = (frames - places)[:, [0, 2]]
    gaps -= np.round(gaps @ np.linalg.pinv(cell[pbc])) @ cell[pbc]
    images = np.array([*itertools.product(range(-4, 5), repeat=periodic_axes)]) @ cell[pbc]
    lengths = np.linalg.norm(gaps[:, :, None] + images, axis=3).min(2)
    np.testing.assert_allclose(values(found.largest, frames), lengths.max(1))
    np.testing.assert_allclose(values(found.smooth, frames), np.linalg.norm(lengths, 12, axis=1))


@pytest.mark.parametrize("cubic", [True, False])
@pytest.mark.parametrize("hopper", [0, 5])
def test_a_crystal_may_drift_anywhere_and_be_wrapped(cubic, hopper):
    """Drifts of exactly half the cell are among those tried."""
    crystal, rng = ase.build.bulk("Cu", cubic=cubic) * (2 if cubic else 3), np.random.default_rng(1)
    cell, moves = crystal.cell.array, 0.1 * rng.normal(size=(len(crystal), 3))
    moves[hopper] += [1.8, 1.8, 0]
    drifts = np.vstack([np.indices((3, 3, 3)).reshape(3, -1).T / 2, rng.uniform(-3, 3, (50, 3))])
    frames = ((crystal.positions + moves) @ np.linalg.inv(cell) + drifts[:, None]) % 1 @ cell
    found = displacement(Sites(crystal.positions, cell, drifts=True), range(len(crystal)))
    exact = np.linalg.norm(moves - moves.mean(0), axis=1).max()
    np.testing.assert_allclose(values(found.largest, frames), exact)


def test_the_compiled_gradients_are_those_of_autograd():
    rng = np.random.default_rng(1)
    places, moves = rng.uniform(0, 3, (5, 3)), torch.tensor(0.2 * rng.normal(size=(5, 3)))
    found = displacement(Sites(places, 3 * np.eye(3), drifts=True), [1, 2, 4])
    x = (places + moves.numpy() + 1.4).reshape(-1, 1)
    for expression, norm in ((found.largest, np.inf), (found.smooth, 12)):
        own = moves.clone().requires_grad_()
        exact = (own - own.mean(0))[[1, 2, 4]].norm(dim=1).norm(norm)
        (slope,), (value, gradient) = torch.autograd.grad(exact, own), field(expression, 15)(x)
        assert value[0] == pytest.approx(exact.item())
        np.testing.assert_allclose(gradient[:, 0], slope.ravel(), atol=1e-9)
        assert np.isfinite(field(expression, 15)(places.reshape(-1, 1))[1]).all()


def test_particles_measure_from_a_start_that_has_parameters_of_its_own():
    system = {"kT": 1, "particles": 3, "space": 2, "box": "3*side", "potential": "0*x1"}
    start = [[0, 0], ["side", 0], [0, "height"]]
    states = {
        "A": {"condition": "hop < 0.3", "start": start},
        "B": {"condition": "hop > 0.5", "start": [[0, 0], [1, 0.9], [0, 2]]},
    }
    parameters = {"hop": "displacement(span(2, 3))", "side": 1, "height": 2}
    definition = read_definition({"system": system, "states": states, "parameters": parameters})
    problem = build_problem(definition, with_potential=False)
    assert problem.a.region.values(problem.b.start[:, None])[0] == pytest.approx(0.6 - 0.3)


def adatom(folder, condition="displacement(all) < 0.7*angstrom"):
    slab = ase.build.fcc111("Al", (2, 2, 2), vacuum=4.0)
    ase.build.add_adsorbate(slab, "Au", 2.0, "fcc")
    slab.info.clear()
    slab.set_constraint(FixAtoms(range(4)))
    slab.write(folder / "a.extxyz")
    slab.positions[-1] += [1.43, 0.83, 0]
    slab.write(folder / "b.extxyz")
    states = {
        "A": {"structure": folder / "a.extxyz", "condition": condition},
        "B": {"structure": folder / "b.extxyz", "condition": "displacement(all) > 1.5*angstrom"},
    }
    return {"molecule": {"calculator": EMT, "temperature": 300}, "states": states}


def test_on_a_slab_states_see_the_largest_and_windows_the_smooth_maximum(tmp_path):
    molecule = built(adatom(tmp_path))
    assert molecule.indices.tolist() == [4, 5, 6, 7, 8]
    positions, box = molecule.external.start
    moved = positions + np.outer([0] * 7 + [1, 1], [0, 0.1, 0]) + box[1]
    x, smooth = molecule.watch(Frame(moved, box))[:, None], 0.1 * 2 ** (1 / 12)
    assert molecule.a.region.values(x)[0] == pytest.approx(0.1 - 0.07)
    assert molecule.features.values(x)[-1, 0] == pytest.approx(smooth)
    level = Coordinate(molecule, margin_sizes(molecule)).at(x[:, 0])[0]
    assert level == pytest.approx((smooth - 0.07) / (0.15 - 0.07))


def test_it_is_refused_for_fixed_atoms_for_water_and_under_a_barostat(tmp_path):
    with pytest.raises(InputError, match="an atom that is not fixed"):
        built(adatom(tmp_path, "displacement(span(1, 4)) < 1"))
    ions = {"states.A.condition": "displacement(group(1, 2)) < 0.1"}
    with pytest.raises(InputError, match="water is a liquid"):
        built(salt(tmp_path), **ions)
    with pytest.raises(InputError, match="a barostat scales it"):
        built(salt(tmp_path, pressure=1), **ions)
