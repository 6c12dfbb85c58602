"""The policy goes by these traits: what a problem's steps cost, and what error is within reach."""

from dataclasses import dataclass

from parallel_ais.definition.settings import Settings
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.problem import Problem
from parallel_ais.training.schedule import USUAL_GOAL

FEW_DIMENSIONS = 16
"""Up to this dimension, a Laplacian, a wide search for paths and tempering are all cheap."""
_PYTHON_ERROR, _DOZENS_OF_DIMENSIONS_ERROR, _COSTLY_ERROR = 0.015, 0.02, 0.03
"""Ever costlier steps get these goals in place of `USUAL_GOAL`. Each takes minutes on a laptop."""
_DOZENS_OF_DIMENSIONS = 64
_MOLECULE_ERROR = 0.1
"""With inertia, a molecule's goal is 0.1 kT in the barrier, far below a force field's error."""
_WITH_OWN_LIMIT = 1000
"""A user's own limit multiplies the budget of steps by this, so that it no longer ends the run."""


def step_budget(settings: Settings, usual_error: float, usual: float, is_capped: bool) -> float:
    """Return the steps after which an estimate gives up. A goal that equals the default is not the
    user's own. `is_capped` says whether a limit outside [estimate] takes this one's place."""
    asked = settings.estimate
    has_own_limit = is_capped or asked.time or asked.relative_error not in (None, usual_error)
    return asked.max_steps or usual * (_WITH_OWN_LIMIT if has_own_limit else 1)


@dataclass(frozen=True)
class Traits:
    problem: Problem
    settings: Settings

    @property
    def _few_dimensions(self) -> bool:
        return self.problem.dimension <= FEW_DIMENSIONS

    @property
    def _cheap_steps(self) -> bool:
        """Even a few particles have many pairs, in the potential and in the network."""
        return self._few_dimensions and self.problem.particles is None

    @property
    def _inertial_molecule(self) -> bool:
        """Such a molecule gets fewer samples, since its trajectories are long and q only guides."""
        return isinstance(self.problem, Molecule) and self.problem.dynamics.inertial

    @property
    def python_calls(self) -> list[str]:
        """List the parts for which the kernels must call Python, once per step and block."""
        reasons = {
            "the potential": not self.problem.potential.field.compiled,
            "a feature": self.problem.features.function is not None,
            "the network": self.settings.network.module is not None,
        }
        return [name for name, holds in reasons.items() if holds]

    @property
    def _usual_error(self) -> float:
        python = bool(self.python_calls)
        if self._inertial_molecule:
            return _MOLECULE_ERROR
        if self._cheap_steps:
            return _PYTHON_ERROR if python else USUAL_GOAL
        plain = self.problem.particles is None and not isinstance(self.problem, Molecule)
        moderate = plain and not python and self.problem.dimension <= _DOZENS_OF_DIMENSIONS
        return _DOZENS_OF_DIMENSIONS_ERROR if moderate else _COSTLY_ERROR

    @property
    def _roughness(self) -> float:
        """Return the goal divided by the problem's default. A goal is rough if this is above 1."""
        return (self.settings.estimate.relative_error or self._usual_error) / self._usual_error
