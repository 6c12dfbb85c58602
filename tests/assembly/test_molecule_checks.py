"""Molecules whose states overlap, or which fall apart."""

from dataclasses import replace

import openmm
import pytest
from launching import ROOT

from parallel_ais.assembly.build import build_problem
from parallel_ais.assembly.checks.molecule import check_external
from parallel_ais.assembly.checks.problem import check_problem
from parallel_ais.definition.reading import read_definition
from parallel_ais.errors import InputError
from parallel_ais.problems.molecules.steering import steered

EXAMPLE = ROOT / "examples" / "alanine_dipeptide" / "problem.toml"


@pytest.fixture(scope="module")
def alanine():
    return steered(build_problem(read_definition(EXAMPLE)))


def with_conditions(molecule, a, b):
    conditions = {"states.A.condition": a, "states.B.condition": b}
    other = build_problem(read_definition(EXAMPLE, conditions), with_potential=False)
    a, b = replace(molecule.a, region=other.a.region), replace(molecule.b, region=other.b.region)
    return replace(molecule, a=a, b=b)


def test_the_example_passes_and_so_do_states_that_meet_only_out_of_reach(alanine):
    check_problem(alanine)
    stretched = "45*deg < phi < 85*deg or distance(5, 7) > 2.5*angstrom"
    check_problem(with_conditions(alanine, "-170*deg < phi < -55*deg", stretched))


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ("-170*deg < phi < 1*deg", "0*deg < phi < 85*deg"),
        ("-170*deg < phi < -55*deg", "-90*deg < psi < -30*deg"),  # the helix is in both
    ],
)
def test_states_that_overlap_are_refused(alanine, a, b):
    with pytest.raises(InputError, match="states overlap"):
        check_problem(with_conditions(alanine, a, b))


def two_rods(folder, length, restrained, **keys):
    """Each of `length` bonded atoms, side by side. The PDB files list no bonds."""
    system, bonds = openmm.System(), openmm.HarmonicBondForce()
    pairs = openmm.CustomBondForce("4*5*((0.34/r)^12 - (0.34/r)^6)")
    for atom in range(length):
        system.addParticle(40), system.addParticle(40)
        pairs.addBond(atom, length + atom)
    for first in (0, length) if length == 2 else ():
        bonds.addBond(first, first + 1, 0.15, 1e5)
    tether = openmm.CustomBondForce("1000*max(r - 1.3, 0)^2")
    tether.addBond(0, length)
    for force in (bonds, pairs, tether)[: 2 + restrained]:
        system.addForce(force)
    (folder / "system.xml").write_text(openmm.XmlSerializer.serialize(system))
    states = {}
    for name, gap, condition in (("A", 3.8, "< 0.45"), ("B", 11.0, "> 0.9")):
        places = [(x, 1.5 * atom) for x in (0, gap) for atom in range(length)]
        lines = [
            f"HETATM{n:5} AR    AR A{n:4}    {x:8.3f}{y:8.3f}{0:8.3f}  1.00  0.00          AR\n"
            for n, (x, y) in enumerate(places, 1)
        ]
        (folder / f"{name}.pdb").write_text("".join(lines) + "END\n")
        condition = f"distance(1, {length + 1}) {condition}"
        states[name] = {"structure": folder / f"{name}.pdb", "condition": condition}
    molecule = {"system": folder / "system.xml", "temperature": 300, **keys}
    return steered(build_problem(read_definition({"molecule": molecule, "states": states})))


@pytest.mark.parametrize(("length", "who"), [(1, r"atom \d"), (2, r"atoms \d, \d")])
@pytest.mark.parametrize(
    ("check", "keys"), [(check_problem, {}), (check_external, {"platform": "Reference"})]
)
def test_pieces_that_can_part_are_refused_until_restrained(tmp_path, length, who, check, keys):
    with pytest.raises(InputError, match=f"does not confine: {who} can leave"):
        check(two_rods(tmp_path, length, restrained=False, **keys))
    check(two_rods(tmp_path, length, restrained=True, **keys))
