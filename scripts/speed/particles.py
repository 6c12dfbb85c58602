"""The cost of a step of `dimer` against the number of particles, at equal density."""

import itertools
import math
import time
from pathlib import Path

import numpy as np

from parallel_ais.definition.reading import read_definition
from parallel_ais.estimation.placement import fixed_windows
from parallel_ais.loop.blueprint import Blueprint
from parallel_ais.sampling.moves.hamiltonian import Hamiltonian
from parallel_ais.sampling.walkers import Target, Walkers
from parallel_ais.store.reopening import builder_for

DIMER = Path(__file__).parents[2] / "examples" / "dimer" / "problem.toml"
COUNTS, DENSITY = (32, 100, 320, 1000), 0.7
BLOCK, LEAPFROG, STEP, MELTING = 32, 20, 0.008, 40


def dimer(count):
    """On a face-centred lattice with vacancies, which the first moves melt."""
    side, cells = (count / DENSITY) ** (1 / 3), math.ceil((count / 4) ** (1 / 3))
    sites = [s for s in itertools.product(range(2 * cells), repeat=3) if sum(s) % 2 == 0]
    chosen = [0, 2 * cells**2, *np.random.default_rng(0).permutation(len(sites))]
    start = np.array(sites)[list(dict.fromkeys(chosen))[:count]] * side / (2 * cells)
    keys = {"system.particles": count, "system.box": side}
    return read_definition(DIMER, keys | {f"states.{s}.start": start.tolist() for s in "AB"})


def timers(count):
    """What to time, each for one block of walkers: the potential, the network, and a trajectory."""
    builder = builder_for(read_definition(dimer(count)))
    problem, rng = builder.problem, np.random.default_rng(0)
    x = np.tile(problem.a.start[:, None], BLOCK)
    layout, ones = builder.particle_layout(x), np.ones(problem.dimension)
    scale = np.ones(len(builder.features(layout).names))
    blueprint = Blueprint(ones, ones, 1.0, scale, scale, ones, ones, 0.0, layout)
    model = builder(blueprint, builder.policy.hidden_sizes(len(scale))).model
    model.set_weights(0.01 * rng.normal(size=len(model.get_weights())))
    windows = fixed_windows("linear", 2, 1.0, 1.0)
    target = Target(problem.potential.field, 1.0, problem.space, model.field, windows.table())
    walkers = Walkers(1, np.zeros(1, int), np.zeros(1, int), x[None])
    walkers.evaluate_potential(target)
    walkers.evaluate_collective_variable(target)
    move, rounds, steps = Hamiltonian(LEAPFROG), itertools.count(), STEP * np.stack([ones, ones])

    def trajectory():
        move(walkers, target, steps, next(rounds))

    for _ in range(MELTING):
        trajectory()
    melted = walkers.positions[0].copy()
    assert np.std(melted - x) > 0.1, "the walkers have not moved"
    return lambda: problem.potential.field(melted), lambda: model.field(melted), trajectory


def processor_time(action, seconds=0.03):
    """Per call. Unlike the time on the clock, it leaves out the turns of other processes."""
    action()
    start, calls = time.thread_time(), 0
    while (spent := time.thread_time() - start) < seconds:
        action()
        calls += 1
    return spent / calls


def growth(repeats=10):
    """The sizes take turns, so that a busy machine slows all of them alike."""
    actions = [timers(count) for count in COUNTS]
    runs = [[[processor_time(action) for action in row] for row in actions] for _ in range(repeats)]
    costs = 1e6 * np.min(runs, axis=0) / BLOCK / [1, 1, LEAPFROG]
    print(f"| particles | potential, µs | network | whole step | step over that of {COUNTS[0]} |")
    print("|---" * 5 + "|")
    for count, row in zip(COUNTS, costs, strict=True):
        print(f"| {count} | {' | '.join(f'{c:.2f}' for c in row)} | {row[2] / costs[0, 2]:.1f} |")
