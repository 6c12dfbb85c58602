"""This module estimates how far the rates would fall with a smaller state, without a new run.

Diffusion from a state's rim down to a smaller one adds a resistance to that of the barrier. With s
the depth in the state, M the mobility and E the equilibrium mean,

    1 / new flux = 1 / flux + integral of ds / (kT E[grad s . M grad s  delta(s)])

That is exact for overdamped dynamics in one dimension. In more, it takes the committor to depend
on s alone there, and so it underrates the change. It knows nothing of a trajectory that inertia
carries through a state and out again.
"""

from collections.abc import Mapping

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.lazy_torch import Tensor, torch
from parallel_ais.compiler.backends.torch_backend import as_rows
from parallel_ais.problems.problem import Problem, State
from parallel_ais.problems.states import AllOf, Below, Region, contains

KEPT = (0.75, 0.5)
"""The smaller states keep these shares of the whole state's equilibrium weight."""
_MOST_SAMPLES, _IN_A_SHELL, _FEWEST_SHELLS = 4000, 16, 2
"""At most the first number of a state's samples are used. A shell holds the second, which gives its
density to a quarter, and a state must have samples for the third number of shells."""


def _margin(region: Region, x: Tensor) -> Tensor:
    """Return a margin for each row of x[n, d] that is 0 on the rim and negative inside. Each
    comparison is in units of its spread over these points."""
    if isinstance(region, Below):
        margins = region.margins(x).double()
        return margins / (margins.detach().std() + 1e-300)
    parts = torch.stack([_margin(part, x) for part in region.parts])
    return parts.amax(0) if isinstance(region, AllOf) else parts.amin(0)


def _resistances(problem: Problem, state: State, x: Array, weight: Array) -> list[float]:
    """Return the added resistance for each share in KEPT, from the samples x[n, d]. It is NaN if
    the samples are too few, or the condition has no gradient."""
    inside = np.flatnonzero(contains(state.region, x.T) & (weight > 0))
    if len(inside) < _IN_A_SHELL * _FEWEST_SHELLS:
        return [np.nan] * len(KEPT)
    some = np.random.default_rng(0).permutation(inside)[:_MOST_SAMPLES]
    weight, points = weight[some] * len(inside) / len(some), as_rows(x[some].T).requires_grad_()
    with torch.enable_grad():
        if not (margin := _margin(state.region, points)).requires_grad:
            return [np.nan] * len(KEPT)
        slopes = torch.autograd.grad(margin.sum(), points)[0].numpy() ** 2
    order = np.argsort(depth := -margin.detach().numpy())
    squares = slopes @ problem.dynamics.mobility * problem.dynamics.factor(x[some].T)
    conducting = (weight * squares / problem.beta)[order]
    found = []
    for kept in KEPT:
        left_out = int(np.searchsorted(np.cumsum(weight[order]), (1 - kept) * weight.sum())) + 1
        shells = np.array_split(np.arange(left_out), max(left_out // _IN_A_SHELL, 1))
        widths = np.diff([0.0, *(depth[order[shell[-1]]] for shell in shells)])
        # A shell's width ends on a sample, which makes its square too large by this factor.
        sums = [conducting[shell].sum() * (1 + 1 / len(shell)) for shell in shells]
        found.append(float(np.sum(widths**2 / sums)))
    return found


@np.errstate(all="ignore")
def factors_on_the_rates(
    problem: Problem, samples: Mapping[str, Array], k_ab: float
) -> dict[str, list[float]]:
    """Return the factor for each share in KEPT, for A and also for B unless it absorbs."""
    x, weight = samples["x"], samples["weight"]
    flux = k_ab * (weight @ (1 - samples["q"]))
    return {
        name: [1 / (1 + flux * each) for each in _resistances(problem, state, x, weight)]
        for name, state in zip("AB", problem.basins, strict=False)
    }
