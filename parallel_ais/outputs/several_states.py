"""This module presents a run with several states as an object."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from parallel_ais.analysis.free_energy import Weighted
from parallel_ais.analysis.measures import Outputs
from parallel_ais.arrays import Array
from parallel_ais.definition.definition import SeveralDefinition
from parallel_ais.errors import InputError
from parallel_ais.estimation.transition_paths import TransitionPath
from parallel_ais.outputs.finished import Estimate, Points, Run, stored_estimate
from parallel_ais.store.folder import RunFolder

_FAR_SIDE = 8
"""With this power, a network's doubt is largest where it gives its own state one chance in nine."""


class SeveralStates(Run):
    """Its problem is that of the first state, which has the coordinates and the units of all."""

    def __init__(
        self,
        folder: RunFolder,
        definition: SeveralDefinition,
        runs: dict[str, Run],
        objects: Mapping[str, Any] | None = None,
    ) -> None:
        first = next(iter(runs.values()))
        super().__init__(
            folder, first.problem, definition.settings, first.objective, first.definition, objects
        )
        self._definition, self._runs = definition, runs

    @property
    def states(self) -> Mapping[str, Run]:
        return self._runs

    @property
    def rates(self) -> dict[str, dict[str, Estimate]]:
        rows = self.result["rates"].items()
        return {name: {to: stored_estimate(k) for to, k in row.items()} for name, row in rows}

    def committors(self, points: Points) -> dict[str, Array]:
        """Each network has learnt only the way up to the barrier around its own state, and
        overrates that state beyond it. So what they have too much is taken mostly from the
        unlikely states. States that absorb have no network: if there is one, it gets the rest."""
        basins = self.result["basins"]
        own = np.array([1 - run.q(points) for run in self._runs.values()])
        doubts, excess = own * (1 - own) ** _FAR_SIDE, np.maximum(own.sum(0) - 1, 0)
        own = np.maximum(own - excess * doubts / (doubts.sum(0) + 1e-300), 0)
        total, sinks = own.sum(0), [n for n in self._definition.names if n not in self._runs]
        scale = np.maximum(total, 1.0) if sinks else np.where(total > 0, total, np.nan)
        rest = {sinks[0]: 1 - total / scale} if len(sinks) == 1 else {}
        found = dict(zip(self._runs, own / scale, strict=True)) | rest
        for basin in basins:
            chance = found.pop(basin["name"])
            for name in found.keys() & basin["leads_to"].keys():
                found[name] = found[name] + chance * np.array(basin["leads_to"][name], float)
        return found

    def _outputs(self, stored: Mapping[str, Array]) -> Outputs:
        first = next(iter(self._runs.values()))

        def refuse(x: Array) -> Array:
            raise self._refusal("network")

        return {"q": refuse, "z": refuse, "energy": first._outputs(stored)["energy"]}

    def _of_samples(self, run: Run, formula: str) -> Array:
        """Measure as the first state does, since each would take a displacement from its own."""
        x = self.problem.space.fold(np.ascontiguousarray(run.samples["x"].T))
        return self.measures.values(formula, x, self._outputs(run.samples))

    def _in_equilibrium(self) -> list[tuple[Run, Weighted]]:
        """Each run speaks for the places from which its own state is the likeliest next one."""
        if not (populations := self.result["populations"]) or self.result["basins"]:
            raise InputError(
                "This run does not know the equilibrium among all its basins, since a state "
                "absorbs, a rate was not seen or a basin has no name. Take the free energy around "
                f"one state, as from `states[{next(iter(self._runs))!r}]`."
            )
        parts = []
        for name, run in self._runs.items():
            weighted, chances = (
                Weighted.of(run.samples, run.result),
                self.committors(run.samples["x"]),
            )
            is_own = chances[name] >= np.max(list(chances.values()), axis=0)
            share = stored_estimate(populations[name])
            parts.append((run, replace(weighted, weight=weighted.weight * is_own, share=share)))
        return parts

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
