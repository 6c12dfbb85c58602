"""Does the surface z = 0 follow the barrier, or cut through low ground beside it?

A network that is fitted along a few lines knows nothing of where the barrier bends. Walkers in the
middle window would then slide down its surface, and never see the transition.
"""

import numpy as np
import scipy

from parallel_ais.arrays import Array
from parallel_ais.compiler.field import Field
from parallel_ais.problems.problem import Problem
from parallel_ais.sampling.scales import reduced_energy, reduced_slopes

_POINTS, _ITERATIONS = 16, 150
"""One block's worth of points descends, for enough iterations to get round a bend."""
_STIFFNESS = 4.0
"""A spring of so many kT per unit of z squared pulls towards z = 0. Beside a true barrier beta V
falls as z^2 / 5, so this holds a point on its top."""
_FORBIDDEN = 1e6
"""An energy that is not finite counts as so many kT, since the minimiser needs a number."""


def lowest_energy_on_surface(problem: Problem, z: Field, cloud: Array, widths: Array) -> float:
    """Return beta V at the lowest point of z = 0 that a descent from cloud[d, n] finds."""
    start = cloud[:, np.argsort(np.abs(z(cloud)[0]), kind="stable")[:_POINTS]]
    scale = widths[:, None]

    def costs(flat: Array) -> tuple[Array, Array]:
        x = problem.space.fold(flat.reshape(start.shape) * scale)
        value, slope = z(x)
        cost = np.minimum(reduced_energy(problem, x) - zero, _FORBIDDEN) + _STIFFNESS / 2 * value**2
        return cost, reduced_slopes(problem, x, widths) + _STIFFNESS * value * slope * scale

    def total(flat: Array) -> tuple[float, Array]:
        cost, slope = costs(flat)
        return float(cost.sum()), slope.ravel()

    zero = float(reduced_energy(problem, problem.a.start[:, None])[0])
    with np.errstate(all="ignore"):
        options = {"maxiter": _ITERATIONS}
        found = scipy.optimize.minimize(
            total, (start / scale).ravel(), jac=True, method="L-BFGS-B", options=options
        )
        return zero + float(np.nanmin(costs(found.x)[0], initial=np.inf))
