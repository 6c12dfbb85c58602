"""The algorithm in phases is built here from a checkpoint, and each stage gets what it needs."""

import functools
from collections.abc import Callable
from dataclasses import asdict, replace

import numpy as np

from parallel_ais.loop.force_calls import ForceCalls
from parallel_ais.loop.hidden_wells import jumps_of
from parallel_ais.loop.interrupts import Interrupts
from parallel_ais.loop.objective_builder import ObjectiveBuilder
from parallel_ais.loop.phases.algorithm import InPhases
from parallel_ais.loop.phases.analysis import Analysis
from parallel_ais.loop.phases.ensemble import Ensemble
from parallel_ais.loop.phases.shooting.calibration import Calibration
from parallel_ais.loop.phases.shooting.director import ShotDirector
from parallel_ais.loop.phases.shooting.under_way import PairsUnderWay
from parallel_ais.loop.phases.stages.adapt import Adapt
from parallel_ais.loop.phases.stages.estimate import Estimate
from parallel_ais.loop.phases.stages.replay import Replay
from parallel_ais.loop.phases.stages.reweight import Reweight
from parallel_ais.loop.phases.stages.sample import Sample, Swap
from parallel_ais.loop.phases.stages.shoot import Shoot
from parallel_ais.loop.phases.stages.step import Step
from parallel_ais.loop.phases.state import Checkpoint
from parallel_ais.loop.phases.trainer import Trainer
from parallel_ais.loop.phases.transitions import Phases
from parallel_ais.loop.supervisor import Supervisor
from parallel_ais.parallel.replicas import Replicas
from parallel_ais.parallel.world import World
from parallel_ais.sampling.moves import Move, move_class


def in_phases(
    world: World, builder: ObjectiveBuilder, start: Checkpoint, interrupts: Interrupts
) -> InPhases:
    """`start` is whole on the root, and an outline elsewhere."""
    problem, settings, policy = builder.problem, builder.settings, builder.policy
    blueprint, progress, plan, seed = (
        start.blueprint,
        start.progress,
        start.adopted,
        settings.run.seed,
    )
    objective = world.together(lambda: builder(blueprint, plan.hidden, plan.weights))
    choices, training = policy.choices(objective, start.choices), settings.training
    replicas = Replicas(
        world, seed, start.walkers, plan.windows.count, problem.dimension, training.concurrent
    )
    ensemble = Ensemble(
        replicas, objective, lambda hidden: builder(blueprint, hidden), choices.tempering, plan,
        start.round,
    )  # fmt: skip
    move: Callable[[int], Move] = functools.cache(move_class(choices.move))
    goal, schedule = policy.goal(), policy.schedule(choices)
    phases = Phases(progress, choices, schedule, training.rounds, goal.shots is not False)
    phases.follow_the_setting_of_shots(goal.shots)
    calibration = Calibration(ensemble, phases, blueprint, goal)
    shots = ShotDirector(world, ensemble, progress, calibration, goal, choices.walkers, seed)
    shoot = Shoot(world, ensemble, shots, PairsUnderWay(world, ensemble), seed)
    shoot.take_over(progress)
    trainer = Trainer(ensemble, progress, phases, schedule, choices, training)
    best_acceptance = None if settings.sampling.step_size else move(plan.leapfrog).best_acceptance
    longest_steps = np.maximum(blueprint.lengths, blueprint.widths)

    def analyse() -> Analysis:
        return Analysis(ensemble.objective, settings, choices, goal, progress, blueprint)

    return InPhases(
        world,
        replace(start, choices=asdict(choices), walkers=None),
        ensemble,
        Sample(world, ensemble, move, jumps_of(policy, blueprint)),
        Swap(world, ensemble),
        Reweight(
            world, ensemble, progress, choices.walkers, blueprint.lowest_energy,
            settings.windows.least_overlap, training.samples, choices.always_moments,
        ),
        Adapt(
            world, ensemble, progress, phases, schedule, settings.windows, best_acceptance,
            longest_steps, choices.move == "hamiltonian" and not settings.sampling.leapfrog_steps,
        ),
        Step(world, ensemble, progress, trainer, seed),
        shoot,
        Estimate(world, progress, phases, shots, goal, problem.dimension, analyse),
        Replay(world, ensemble, progress, goal),
        Supervisor(world, settings.run, interrupts, ForceCalls(world, problem, progress)),
    )  # fmt: skip
