"""B's start may be left out. It is then found once, and stored with the problem."""

from typing import Any

from parallel_ais.engine.objective_builder import interpret
from parallel_ais.errors import InputError
from parallel_ais.problems.states import contains
from parallel_ais.sampling.state_search import find_point_in
from parallel_ais.sampling.streams import Purpose, generator


def with_start_for_b(definition: dict[str, Any]) -> dict[str, Any]:
    states = definition.get("states", {})
    a, b = states.get("A"), states.get("B")
    if not (isinstance(a, dict) and isinstance(b, dict)):
        return definition
    if "start" in b or "condition" not in b or "start" not in a or "molecule" in definition:
        return definition

    def starting_at(point: Any) -> dict[str, Any]:
        return {**definition, "states": {**states, "B": {**b, "start": point}}}

    problem = interpret(starting_at(a["start"]))[0]
    if contains(problem.b.region, problem.a.start[:, None])[0]:
        raise InputError("The states overlap: states.A.start is in both. Separate them.")
    # Not the run's seed: runs that differ only in that must have one problem, to be pooled.
    found = find_point_in(problem, problem.b.region, generator(0, Purpose.SETUP))
    if found is None:
        raise InputError(
            "No point in state B was found by pulling the system there from states.A.start. Check "
            "that states.B.condition can be met at a finite energy, or give states.B.start."
        )
    return starting_at(found.tolist())
