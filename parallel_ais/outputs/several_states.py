"""A run with several states as an object."""

from collections.abc import Callable, Mapping

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.definition.definition import SeveralDefinition
from parallel_ais.errors import InputError
from parallel_ais.estimation.transition_paths import TransitionPath
from parallel_ais.outputs.finished import Estimate, Points, Run, stored_estimate
from parallel_ais.store.folder import RunFolder


class SeveralStates(Run):
    """Its problem is that of the first state, which has the coordinates and the units of all."""

    def __init__(self, folder: RunFolder, definition: SeveralDefinition, runs: dict[str, Run]):
        first = next(iter(runs.values()))
        super().__init__(folder, first.problem, definition.settings, first.objective)
        self._definition, self._runs = definition, runs

    @property
    def states(self) -> Mapping[str, Run]:
        return self._runs

    @property
    def rates(self) -> dict[str, dict[str, Estimate]]:
        rows = self.result["rates"].items()
        return {name: {to: stored_estimate(k) for to, k in row.items()} for name, row in rows}

    def committors(self, points: Points) -> dict[str, Array]:
        """Each network has learnt only the barrier around its own state, so they are scaled to a
        sum of 1. States that absorb have no network: if there is one, it gets what is left."""
        basins = self.result["basins"]
        own = {name: 1 - run.q(points) for name, run in self._runs.items()}
        total, sinks = sum(own.values()), [n for n in self._definition.names if n not in own]
        scale = np.maximum(total, 1.0) if sinks else np.where(total > 0, total, np.nan)
        rest = {sinks[0]: 1 - total / scale} if len(sinks) == 1 else {}
        found = {name: each / scale for name, each in own.items()} | rest
        for basin in basins:
            chance = found.pop(basin["name"])
            for name in found.keys() & basin["leads_to"].keys():
                found[name] = found[name] + chance * np.array(basin["leads_to"][name], float)
        return found

    def _refusal(self, what: str) -> InputError:
        return InputError(
            f"This run has several states, and each has its own {what}. Use `committors`, or the "
            f"run from one state, such as `states[{next(iter(self._runs))!r}]`."
        )

    def _at(self, points: Points, function: Callable[[Array], Array]) -> Array:
        raise self._refusal("network")

    @property
    def samples(self) -> dict[str, Array]:
        raise self._refusal("samples")

    def transition_paths(self) -> list[TransitionPath]:
        raise self._refusal("paths")
