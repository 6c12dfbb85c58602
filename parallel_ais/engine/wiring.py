"""Builds the engine from a checkpoint, handing each stage what it needs."""

import functools
from collections.abc import Callable

import numpy as np

from parallel_ais.engine.analysis import Analysis
from parallel_ais.engine.ensemble import Ensemble
from parallel_ais.engine.force_calls import ForceCalls
from parallel_ais.engine.hidden_wells import jumps_of
from parallel_ais.engine.interrupts import Interrupts
from parallel_ais.engine.loop import Engine
from parallel_ais.engine.objective_builder import ObjectiveBuilder
from parallel_ais.engine.phases import Phases
from parallel_ais.engine.shooting.calibration import Calibration
from parallel_ais.engine.shooting.director import ShotDirector
from parallel_ais.engine.shooting.fleet import Fleet
from parallel_ais.engine.stages.adapt import Adapt
from parallel_ais.engine.stages.estimate import Estimate
from parallel_ais.engine.stages.replay import Replay
from parallel_ais.engine.stages.reweight import Reweight
from parallel_ais.engine.stages.sample import Sample, Swap
from parallel_ais.engine.stages.shoot import Shoot
from parallel_ais.engine.stages.step import Step
from parallel_ais.engine.state import Checkpoint
from parallel_ais.engine.supervisor import Records, Supervisor
from parallel_ais.engine.trainer import Trainer
from parallel_ais.parallel.replicas import Replicas
from parallel_ais.parallel.world import World
from parallel_ais.sampling.moves import Move, move_class


def build_engine(
    world: World, builder: ObjectiveBuilder, start: Checkpoint, interrupts: Interrupts,
    records: Records,
) -> Engine:  # fmt: skip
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
    shoot = Shoot(world, ensemble, shots, Fleet(world, ensemble), seed)
    shoot.take_over(progress)
    trainer = Trainer(ensemble, progress, phases, schedule, choices, training)
    best_acceptance = None if settings.sampling.step_size else move(plan.leapfrog).best_acceptance
    longest_steps = np.maximum(blueprint.lengths, blueprint.widths)

    def analyse() -> Analysis:
        return Analysis(ensemble.objective, settings, choices, goal, progress, blueprint)

    return Engine(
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
        Supervisor(
            world, ensemble, progress, blueprint, choices, settings.run, interrupts, records,
            analyse, shoot.with_pairs, ForceCalls(world, problem, progress),
        ),
    )  # fmt: skip
