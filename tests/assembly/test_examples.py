"""Every example with a [system] runs, and so does one under a calculator.

scripts/user_problems.py measures their accuracy on the defaults.
"""

import re
import runpy
import shutil

import mdtraj
import numpy as np
import pytest
import torch
from launching import ROOT, TINY
from scipy.integrate import quad

import parallel_ais
from parallel_ais.assembly.build import build_problem
from parallel_ais.cli.main import main
from parallel_ais.definition.reading import read_definition

EXAMPLES = sorted(
    path for path in ROOT.glob("examples/*/problem.toml") if "[molecule]" not in path.read_text()
)


def example(file):
    """torch takes several seconds to export each of these. `cluster` stands for their kind."""
    is_dear = file.parent.name in ("dimer", "lj38", "seven_discs", "torch_potential")
    return pytest.param(file, id=file.parent.name, marks=[pytest.mark.thorough] * is_dear)


@pytest.mark.parametrize("file", [example(file) for file in EXAMPLES])
@pytest.mark.slow(seconds=4)
def test_example_runs_reopens_and_exports(file, tmp_path):
    settings = {key: value for key, value in TINY.items() if key != "network.hidden"}
    settings |= {"sampling.walkers": 16, "windows.count": 6, "sampling.leapfrog_steps": 2}
    parallel_ais.run(file, tmp_path, settings=settings)
    run = parallel_ais.load(tmp_path)
    # q is 0 in A and 1 in B for any network. Only points between them test the reopened one.
    x, q = run.samples["x"], run.samples["q"]
    assert ((0.01 < q) & (q < 0.99)).any()
    np.testing.assert_allclose(run.q(x), q, atol=1e-6)
    files = parallel_ais.export(run)
    assert {".pt", ".pt2"} <= {file.suffix for file in files}
    exported = torch.jit.load(files[0])
    np.testing.assert_allclose(exported(torch.tensor(x)).detach(), run.q(x), atol=1e-4)


@pytest.mark.slow(seconds=10)
def test_the_trimer_runs_under_its_calculator_which_has_the_formulas_energies(tmp_path):
    folder, few = ROOT / "examples" / "ase_trimer", {"run.max_force_calls": 2e4}
    parallel_ais.run(folder / "problem.toml", tmp_path, settings=few | {"training.iterations": 0})
    run = parallel_ais.load(tmp_path)
    assert run.k_ab.value > 0 and run.result["force_calls"]["total"] < 2.1e4
    x = run.samples["x"][::50]
    molecule, formula = (
        build_problem(read_definition(folder / name)) for name in ("problem.toml", "formula.toml")
    )
    energies = [molecule.energy(row.reshape(3, 3)) for row in x]
    assert len(x) and energies == pytest.approx(formula.potential.field(x.T.copy())[0], abs=1e-3)


def flux_by_quadrature(energy, beta, routes, whole):
    """Exact in one dimension: each route from A to B conducts as 1 / integral of exp(beta V)."""
    weight = quad(lambda x: np.exp(-beta * energy(x)), *whole)[0]
    conductance = sum(1 / quad(lambda x: np.exp(beta * energy(x)), *ends)[0] for ends in routes)
    return conductance / (beta * weight)


@pytest.mark.statistical
@pytest.mark.slow
def test_the_temperature_sweep_hands_each_network_on(tmp_path):
    sweep = runpy.run_path(str(ROOT / "examples" / "temperature_sweep.py"))["sweep"]
    settings = TINY | {"windows.count": 8}
    runs = sweep(tmp_path / "trained", (3, 6), settings)
    routes = [(start + 0.3, start + np.pi - 0.3) for start in (-np.pi / 2, np.pi / 2)]
    for beta, run in runs.items():
        exact = flux_by_quadrature(
            lambda phi: np.cos(2 * phi) + 0.1 * np.cos(phi) + 0.2 * np.sin(phi),
            beta, routes, (-np.pi, np.pi),
        )  # fmt: skip
        value, stderr = np.divide(run.reactive_flux, exact)
        assert abs(value - 1) < min(4 * stderr, 0.3) and stderr < 0.075  # It is 0.035 to 0.06.
    # Untrained, the colder run's network is the one that it was handed.
    warm, cold = sweep(tmp_path / "bare", (3, 6), settings | {"training.iterations": 0}).values()
    phi = np.linspace(-3, 3, 20)
    np.testing.assert_array_equal(cold.z(phi), warm.z(phi))


@pytest.mark.statistical
def test_init_writes_a_file_that_runs(tmp_path):
    file = str(tmp_path / "problem.toml")
    assert main(["init", file]) == 0
    assert main(["init", file]) == 2
    run = parallel_ais.run(file, tmp_path / "run", settings=TINY | {"windows.count": 12})
    # The potential is a sum of parts in x and in y, and the barrier lies along x.
    exact = flux_by_quadrature(lambda x: 5 * (x**2 - 1) ** 2, 3, [(-0.8, 0.9)], (-3, 3))
    value, stderr = np.divide(run.reactive_flux, exact)
    assert abs(value - 1) < 5 * stderr < 0.12  # The error bar is 0.016 to 0.019.


def test_the_counting_script_has_the_states_and_the_forces_of_the_38_atoms():
    script = runpy.run_path(str(ROOT / "scripts" / "benchmarks" / "count_lj38.py"))
    problem = build_problem(read_definition(script["PROBLEM"], {"states.B.start": [0] * 114}))
    assert problem.potential.field(problem.a.start[:, None])[0] == pytest.approx(-173.928, abs=5e-3)
    x = 1.5 * problem.a.start + 0.1 * np.random.default_rng(0).normal(size=114)  # it meets the wall
    atoms, force = x.reshape(38, 3).T, np.empty((3, 38))
    script["fill_forces"].py_func(atoms, force)
    np.testing.assert_allclose(-force.T.ravel(), problem.potential.field(x[:, None])[1][:, 0])
    margin = script["bond_order"].py_func(atoms) - script["RIM_OF_B"]
    assert problem.b.region.values(x[:, None])[0] == pytest.approx(margin)


@pytest.mark.skipif(not shutil.which("gmx"), reason="its force field comes with GROMACS")
def test_the_peptides_rmsd_goes_by_the_residue_numbers_in_its_files(capsys):
    folder = ROOT / "examples" / "gromacs_peptide"
    assert main(["check", str(folder / "problem.toml")]) == 0
    a, b = (mdtraj.load(folder / f"{name}.gro") for name in ("turn", "flipped"))
    core = a.topology.select("resid 1 and name C O or resid 2 and name N CA CB C")
    found = re.search(r"rmsd\(core\) +0 nm +(\S+) nm +6 atoms: PRO12:C", capsys.readouterr().out)
    assert float(found[1]) == pytest.approx(mdtraj.rmsd(b, a, atom_indices=core)[0], abs=1e-4)
