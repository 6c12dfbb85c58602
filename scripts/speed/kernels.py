"""Cost per walker-step: our kernel, a batched torch sampler, and the floor under both.

All run Hamiltonian trajectories of the same length in windows on the same network. The floor is the
network's matrix products at measured BLAS speed, the bare potential, and the random numbers.
"""

import itertools
import math
import time

import numba
import numpy as np
import torch

from parallel_ais.definition.reading import read_definition
from parallel_ais.loop.phases.setup import first_state
from parallel_ais.movers.streams import fill_normal
from parallel_ais.sampling.moves.hamiltonian import Hamiltonian
from parallel_ais.sampling.walkers import Target, Walkers
from parallel_ais.store.reopening import builder_for

TORCH_WALKERS = 1024


def fastest(action, seconds=1.0):
    """The least time of one call: on a shared machine, noise only ever adds."""
    action()
    times, end = [], time.perf_counter() + seconds
    while time.perf_counter() < end or len(times) < 3:
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


def muller_brown(x):
    height = x.new_tensor([-200, -100, -170, 15])
    u, v = x[:, :1] - x.new_tensor([1, 0, -0.5, -1]), x[:, 1:2] - x.new_tensor([0, 0.5, 1.5, 1])
    a, b, c = x.new_tensor([[-1, -1, -6.5, 0.7], [0, 0, 11, 0.6], [-10, -10, -6.5, 0.7]])
    return torch.exp(a * u * u + b * u * v + c * v * v) @ height


def rugged_muller(x):
    ripples = 9 * torch.sin(10 * math.pi * x[:, :2]).prod(1)
    return muller_brown(x) + ripples + x[:, 2:].square().sum(1) / (2 * 0.05**2)


def allen_cahn(x):
    rho, pad = x.reshape(-1, 12, 12), torch.nn.functional.pad
    across, down = (
        pad(rho, (1, 1), value=1.0).diff(dim=2),
        pad(rho, (0, 0, 1, 1), value=-1.0).diff(dim=1),
    )
    return (across.square().sum((1, 2)) + down.square().sum((1, 2))) / 2 + (1 - x * x).square().sum(
        1
    ) / 4


POTENTIALS = {
    "muller-brown": muller_brown,
    "rugged-muller-10d": rugged_muller,
    "allen-cahn": allen_cahn,
}


def torch_sampler(name, problem, model, plan, positions, compiled):
    """All windows in one batch, with the network in float32 and the energies in float64."""
    window = np.arange(TORCH_WALKERS) % plan.windows.count
    low, k_low, high, k_high, tilt = torch.tensor(plan.windows.table()[window, :5]).T
    step = torch.tensor(plan.step_sizes[window])
    own, centre, scale = model.network, torch.tensor(model.centre), torch.tensor(model.scale)
    bypass, *parts = (torch.tensor(part).float() for part in own.parts)

    def network(inputs):
        signal, layers = inputs, len(own.weights)
        for layer in range(layers):
            signal = signal * torch.rsqrt(1 + signal * signal) if layer else signal
            signal = torch.nn.functional.linear(signal, parts[layer], parts[layers + layer])
        return signal[:, 0] + inputs @ bypass

    softplus = torch.nn.functional.softplus

    def log_density(x):
        z = network(((x - centre) / scale).float()).double()
        walls = softplus(k_low * (low - z)) + softplus(k_high * (z - high))
        return tilt * z - walls - problem.beta * POTENTIALS[name](x)

    density = torch.compile(log_density) if compiled else log_density

    def with_force(x):
        x = x.detach().requires_grad_()
        value = density(x)
        return value.detach(), torch.autograd.grad(value.sum(), x)[0]

    x = torch.tensor(positions[window * (len(positions) // plan.windows.count), :, 0])
    state = [x, *with_force(x)]

    def trajectory():
        x, before, force = state
        momentum = torch.randn_like(x)
        kinetic = momentum.square().sum(1) / 2
        for index in range(plan.leapfrog):
            momentum = torch.addcmul(momentum, step, force, value=1.0 if index else 0.5)
            x = torch.addcmul(x, step, momentum)
            after, force = with_force(x)
        momentum = torch.addcmul(momentum, step, force, value=0.5)
        taken = (
            torch.rand_like(after).log() < after - before + kinetic - momentum.square().sum(1) / 2
        )
        for index, new in enumerate((x, after, force)):
            state[index] = torch.where(taken.reshape(-1, *[1] * (new.dim() - 1)), new, state[index])

    return fastest(trajectory) / (TORCH_WALKERS * plan.leapfrog)


def floor(problem, network, leapfrog):
    count, products = 512, 0.0
    for inputs, outputs in itertools.pairwise(network.sizes):
        for rows, inner in ((outputs, inputs), (inputs, outputs)):
            a, b = np.ones((rows, inner), np.float32), np.ones((inner, count), np.float32)
            out = np.empty((rows, count), np.float32)
            products += min(
                fastest(lambda f=f, a=a, b=b, out=out: f(a, b, out=out), 0.05)
                for f in (np.matmul, np.dot)
            )
    x = np.tile(problem.a.start[:, None], 32 * max(1, 64 // problem.dimension) + 16)
    once, twice = (
        fastest(lambda points=points: problem.potential.field(points), 0.2)
        for points in (x, np.tile(x, 2))
    )
    potential = (twice - once) / x.shape[1]  # without the cost of the call
    noise, draw = (
        np.empty((problem.dimension, count)),
        numba.njit(lambda out: fill_normal(np.uint64(1), out)),
    )
    return (products + fastest(lambda: draw(noise), 0.2) / leapfrog) / count + potential


def our_sampler(builder):
    problem, start = builder.problem, first_state(builder)
    plan, d = start.adopted, problem.dimension
    model = builder(start.blueprint, plan.hidden, plan.weights).model
    window, block = np.divmod(
        np.arange(len(start.walkers)), len(start.walkers) // plan.windows.count
    )
    walkers = Walkers(1, window, block, start.walkers[:, :d])
    target = Target(
        problem.potential.field, problem.beta, problem.space, model.field, plan.windows.table()
    )
    walkers.evaluate_potential(target)
    walkers.evaluate_collective_variable(target)
    move, rounds = Hamiltonian(plan.leapfrog), itertools.count()
    seconds = fastest(lambda: move(walkers, target, plan.step_sizes, next(rounds)))
    return seconds / (walkers.positions[:, 0].size * plan.leapfrog), model, plan, walkers


def compare(with_compile: bool) -> None:
    print(
        "| problem | ours, ns | floor | eager torch | torch.compile "
        "| ours / floor | eager / ours | compiled / ours |"
    )
    print("|---" * 8 + "|")
    for name in POTENTIALS:
        builder = builder_for(read_definition(name))
        problem, (ours, model, plan, walkers) = builder.problem, our_sampler(builder)
        x = walkers.positions[3].copy()
        np.testing.assert_allclose(
            POTENTIALS[name](torch.tensor(x.T)), problem.potential.field(x)[0]
        )
        least = floor(problem, model.network, plan.leapfrog)
        eager = torch_sampler(name, problem, model, plan, walkers.positions, False)
        fused = (
            torch_sampler(name, problem, model, plan, walkers.positions, True)
            if with_compile
            else math.nan
        )
        cells = [f"{1e9 * seconds:.0f}" for seconds in (ours, least, eager, fused)]
        cells += [f"{ratio:.1f}" for ratio in (ours / least, eager / ours, fused / ours)]
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)
