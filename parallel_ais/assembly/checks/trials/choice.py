"""Choose the trials that suit a problem's kind of forces."""

from collections.abc import Iterator

from parallel_ais.assembly.checks.trials import of_forces
from parallel_ais.assembly.checks.trials.findings import Finding
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.problem import Problem


def findings_on(problem: Problem) -> Iterator[Finding]:
    if not isinstance(problem, Molecule):
        return of_forces.of_a_field(problem)
    if problem.external and problem.external.forces:
        return of_forces.of_a_calculator(problem)
    from parallel_ais.assembly.checks.trials import of_engines  # It imports OpenMM.

    source = problem.scope.source
    if source.system is None:
        return of_engines.of_an_engine(problem)
    return of_engines.of_openmm(problem, source.system, source.frames[0])
