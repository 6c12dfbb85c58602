"""Check all states before any is run, since the last one's fault would else show after hours."""

import numpy as np

from parallel_ais.assembly.build import assemble
from parallel_ais.assembly.checks.problem import check_problem
from parallel_ais.assembly.systems.builder import FindStart
from parallel_ais.definition.definition import SeveralDefinition
from parallel_ais.definition.several import about_state
from parallel_ais.errors import InputError
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.rims import near_point_in
from parallel_ais.problems.states import AllOf, contains


@np.errstate(all="ignore")
def check_states(definition: SeveralDefinition, find_start: FindStart) -> None:
    """The forces are asked only where two conditions meet, to see whether that place counts."""
    for name in definition.sources:
        with about_state(name):
            problem = assemble(definition.from_state(name), False, lambda p: p.a.start)[0]
        _check_the_start(problem, name)
        start, metric = problem.a.start, problem.dynamics.root_mobility
        meetings = (AllOf((problem.a.region, other)) for other in problem.b.named_regions)
        meets = any(
            contains(both, near_point_in(both, start, metric)[:, None])[0] for both in meetings
        )
        if meets and not problem.external:
            with about_state(name):
                check_problem(assemble(definition.from_state(name), True, find_start)[0])


def _check_the_start(problem: Problem, name: str) -> None:
    if problem.displacements:
        raise InputError(
            "`displacement` measures from the structure of A, so it cannot tell several states "
            "apart. Write the conditions with coordinates, distances or coordination numbers."
        )
    start = problem.a.start[:, None]
    if not contains(problem.a.region, start)[0]:
        raise InputError(
            f"states.{name}.start is outside state {name}. Move it inside, or change the condition."
        )
    for other, region in zip(problem.b.names, problem.b.named_regions, strict=True):
        if contains(region, start)[0]:
            raise InputError(
                f"The states overlap: {name} starts inside {other} too. Separate them."
            )
