"""B's start may be left out. It is then found once, and stored with the problem."""

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.movers.streams import Purpose, generator
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.rims import near_point_in
from parallel_ais.problems.states import contains
from parallel_ais.sampling.state_search import find_point_in


def find_start_for_b(problem: Problem) -> Array:
    if contains(problem.b.region, problem.a.start[:, None])[0]:
        raise InputError("The states overlap: states.A.start is in both. Separate them.")
    if problem.b.absorbing:  # its start then only gives a scale, and needs no energy
        near = near_point_in(problem.b.region, problem.a.start, problem.dynamics.root_mobility)
        if contains(problem.b.region, near := problem.space.fold(near[:, None]))[0]:
            return near[:, 0]
    # The run's seed is not used, since runs can only be pooled if they have the same problem.
    found = find_point_in(problem, problem.b.region, generator(0, Purpose.SETUP))
    if found is None:
        raise InputError(
            "No point in state B was found by pulling the system there from states.A.start. Check "
            "that states.B.condition can be met at a finite energy, or give states.B.start."
        )
    return found
