"""Checks before any long work."""

from parallel_ais.errors import InputError
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.states import contains


def check_problem(problem: Problem) -> None:
    for name, state in (("A", problem.a), ("B", problem.b)):
        if not contains(state.region, state.start[:, None])[0]:
            raise InputError(f"states.{name}.start is not in state {name}.")
