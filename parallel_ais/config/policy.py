"""The defaults that depend on the problem. None depends on the rank count or on a clock."""

import os

from parallel_ais.arrays import Array
from parallel_ais.config.settings import Settings
from parallel_ais.errors import InputError
from parallel_ais.problems.problem import Problem
from parallel_ais.sampling.first_path import stiffness_ratio
from parallel_ais.sampling.moves import Move
from parallel_ais.sampling.moves.hamiltonian import Hamiltonian
from parallel_ais.sampling.moves.random_walk import RandomWalk
from parallel_ais.training.objectives.base import Objective

LOW_DIMENSION = 16
"""Up to here the Laplacian is affordable, and the residual estimator is the quieter one."""
MOST_FOR_GAUSS_NEWTON, _MOST_WHEN_WIDENED = 4000, 2400
LEARNING_RATES = {"gauss-newton": 0.3, "adam": 3e-3, "sgd": 1e-2}


def reasons_for_python(problem: Problem, settings: Settings) -> list[str]:
    """What the kernels must call Python for, once per step and block."""
    reasons = {
        "the potential": not problem.potential.field.compiled,
        "a feature": problem.features.function is not None,
        "the network": settings.network.module is not None,
    }
    return [name for name, holds in reasons.items() if holds]


def walkers_and_block(problem: Problem, settings: Settings) -> tuple[int, int]:
    """Python's overhead is per block, so its blocks are larger."""
    block, walkers = settings.sampling.block_size, settings.sampling.walkers
    largest = 128 if reasons_for_python(problem, settings) else 32
    walkers = walkers or block or max(largest, 64)
    block = block or max(size for size in range(16, largest + 1, 16) if walkers % size == 0)
    if walkers % block:
        raise InputError(
            f"sampling.walkers ({walkers}) must be a multiple of sampling.block_size ({block})."
        )
    return walkers, block


def move_name(problem: Problem, settings: Settings) -> str:
    name = settings.sampling.move
    if not problem.potential.has_gradient and name not in (None, "random-walk"):
        raise InputError(
            f"sampling.move = {name!r} needs the potential's gradient. "
            "Give one, or use random-walk."
        )
    return name or ("hamiltonian" if problem.potential.has_gradient else "random-walk")


def build_move(name: str, steps: int) -> Move:
    if name == "random-walk":
        return RandomWalk(steps)
    return Hamiltonian(steps) if name == "hamiltonian" else Hamiltonian(1, steps)


def leapfrog_steps(problem: Problem, settings: Settings, widths: Array) -> int:
    """Enough steps of the stiffest direction's size to cross the softest."""
    if settings.sampling.leapfrog_steps or not problem.potential.has_gradient:
        return settings.sampling.leapfrog_steps or 8
    steps = 0.45 * stiffness_ratio(problem, widths) * problem.dimension**0.25
    return int(min(max(round(steps), 4), 32))


def hidden_sizes(inputs: int, settings: Settings) -> tuple[int, ...]:
    if settings.network.hidden is not None:
        return settings.network.hidden
    return (20, 20) if inputs <= LOW_DIMENSION else (12, 12)


def wider(hidden: tuple[int, ...], inputs: int) -> tuple[int, ...] | None:
    """The next size up, unless Gauss-Newton could not afford it."""
    second = max(hidden[1], 24)
    first = min(4 * hidden[0], _MOST_WHEN_WIDENED // (inputs + 1 + second) // 4 * 4)
    return (first, second) if first > 1.3 * hidden[0] else None


def optimiser(objective: Objective, settings: Settings) -> str:
    name, count = settings.training.optimiser, len(objective.model.get_weights())
    if name == "gauss-newton" and (not objective.has_metric or count > 4 * MOST_FOR_GAUSS_NEWTON):
        raise InputError(
            "Gauss-Newton needs a loss that is a sum of squares, and at most "
            f"{4 * MOST_FOR_GAUSS_NEWTON} weights (here {count}). Set training.optimiser = 'adam'."
        )
    affordable = objective.has_metric and count <= MOST_FOR_GAUSS_NEWTON
    return name or ("gauss-newton" if affordable else "adam")


def use_residual(objective: Objective, settings: Settings, deep_basin: bool) -> bool:
    """Over a deep basin the residual's noise does not cancel, and shakes the value of q there."""
    name = settings.training.estimator
    if name == "residual" and not objective.supports_residual:
        raise InputError(
            "training.estimator = 'residual' needs the potential's gradient, no walls, and smooth "
            "states, features and network. Use 'gradient', or leave it unset."
        )
    if name is not None:
        return name == "residual"
    affordable = objective.supports_residual and objective.problem.dimension <= LOW_DIMENSION
    return affordable and not deep_basin


def estimate_goal(problem: Problem, settings: Settings) -> tuple[float, float]:
    """The relative error to reach, and the walker-steps at which to give up."""
    asked, slow = settings.estimate, bool(reasons_for_python(problem, settings))
    error = asked.relative_error or (
        0.03 if problem.dimension > LOW_DIMENSION else 0.015 if slow else 0.01
    )
    budget = (1e8 if slow else 1e9) / (1 + problem.dimension / 40)
    if asked.relative_error is not None or asked.time is not None:
        budget *= 1000  # the user has said when to stop
    return error, asked.max_steps or budget


def chunk_rounds(problem: Problem, settings: Settings) -> int:
    """Rounds between two reductions of the estimate."""
    costly = reasons_for_python(problem, settings) or problem.dimension > LOW_DIMENSION
    return 16 if costly else 128


def training_rounds(problem: Problem, settings: Settings, effort: int = 1) -> int:
    """Python's cost is per round, and its blocks hold twice the walkers."""
    return settings.training.rounds or effort * (4 if reasons_for_python(problem, settings) else 8)


def check_memory(dimension: int, windows: int, walkers: int) -> None:
    """The root holds all walkers about three times over while it writes a checkpoint."""
    needed = 3 * 8 * (3 * dimension + 3) * windows * walkers
    available = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if needed > available / 2:
        raise InputError(
            f"{windows} windows of {walkers} walkers in {dimension} dimensions need "
            f"{needed / 2**30:.0f} GiB, over half of this machine's {available / 2**30:.0f} GiB. "
            "Lower sampling.walkers or windows.count."
        )
