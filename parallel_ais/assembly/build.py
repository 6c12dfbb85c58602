"""Every definition becomes a problem through this module."""

from importlib.util import find_spec

from parallel_ais.assembly.systems.builder import FindStart, assemble_system
from parallel_ais.definition.definition import Definition, MoleculeDefinition, SystemDefinition
from parallel_ais.errors import InputError
from parallel_ais.forces.isolation import on_its_own
from parallel_ais.problems.problem import Problem


def assemble(
    definition: Definition, with_potential: bool = True, find_start: FindStart | None = None
) -> tuple[Problem, Definition]:
    """Return the problem, and the definition with B's start if `find_start` had to supply that.

    Without the potential, none of its code is imported or compiled."""
    if isinstance(definition, SystemDefinition):
        return assemble_system(definition, with_potential, find_start)
    assert isinstance(definition, MoleculeDefinition), "several states are assembled one by one"
    if find_spec("openmm") is None:
        raise InputError("Molecules need OpenMM. Install the package's `molecules` extra.")
    from parallel_ais.assembly.molecules.builder import assemble_molecule

    with on_its_own():
        return assemble_molecule(definition, with_potential), definition


def build_problem(definition: Definition, *, with_potential: bool = True) -> Problem:
    return assemble(definition, with_potential)[0]
