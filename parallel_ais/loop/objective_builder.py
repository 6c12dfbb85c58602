"""The network and the objective that the settings ask for are built here."""

import copy
import inspect
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.lazy_torch import torch
from parallel_ais.config.policy import Policy
from parallel_ais.definition.definition import Definition
from parallel_ais.definition.settings import Settings
from parallel_ais.errors import InputError
from parallel_ais.loop.blueprint import Blueprint, Trained
from parallel_ais.loop.lagrangians import build_lagrangian
from parallel_ais.models.committor import Committor
from parallel_ais.models.mlp import Perceptron
from parallel_ais.models.model import Model
from parallel_ais.models.network import Network, UsersNetwork
from parallel_ais.models.particles.environments import Environments
from parallel_ais.models.particles.layout import ParticleLayout, choose_layout
from parallel_ais.models.particles.model import ParticleModel
from parallel_ais.models.particles.network import ParticleNetwork
from parallel_ais.models.shallow import is_shallow
from parallel_ais.models.state_distance import StateDistance
from parallel_ais.movers.choice import force_kind
from parallel_ais.problems.problem import Features, Problem
from parallel_ais.problems.state_functions import with_state_functions
from parallel_ais.problems.symmetry import find_symmetry
from parallel_ais.readers.python_objects import resolve
from parallel_ais.training.objectives.base import Objective
from parallel_ais.training.objectives.committor import CommittorObjective
from parallel_ais.training.objectives.lagrangian import LagrangianObjective
from parallel_ais.training.objectives.paper import Penalty
from parallel_ais.training.objectives.reweighting import ReweightedObjective
from parallel_ais.training.objectives.shallow_penalty import ShallowPenaltyObjective


def users_module(settings: Settings, inputs: int) -> "torch.nn.Module":
    source = resolve(settings.network.module)
    with torch.random.fork_rng():
        torch.manual_seed(settings.run.seed)  # every rank must build the same fixed parts
        if isinstance(source, torch.nn.Module):
            network = copy.deepcopy(source)
        else:
            network = source(inputs) if inspect.signature(source).parameters else source()
    fix = f"network.module must be a torch module from (n, {inputs}) to (n,) or (n, 1)"
    if not isinstance(network, torch.nn.Module) or not any(
        p.requires_grad for p in network.parameters()
    ):
        raise InputError(f"{fix}, with trainable parameters, or a function that returns one.")
    try:
        shape = tuple(network.double().eval()(torch.zeros(3, inputs, dtype=torch.float64)).shape)
    except RuntimeError as error:
        raise InputError(f"{fix}. It failed with: {error}") from error
    if shape not in ((3,), (3, 1)):
        raise InputError(f"{fix}. For n = 3 it returned shape {shape}.")
    return network


def build_network(settings: Settings, inputs: int, hidden: tuple[int, ...]) -> Network:
    if settings.network.module is not None:
        return UsersNetwork(users_module(settings, inputs))
    return Perceptron(inputs, hidden, settings.network.activation, settings.network.bypass)


class EarlierRuns(Protocol):
    """This gives access to other runs, which settings may name by their folders."""

    def model(self, folder: str) -> tuple[Blueprint, Trained]: ...

    def objective(self, folder: str) -> Objective: ...


@dataclass(frozen=True)
class ObjectiveBuilder:
    problem: Problem
    definition: Definition
    earlier: EarlierRuns

    @property
    def settings(self) -> Settings:
        return self.definition.settings

    @property
    def policy(self) -> Policy:
        return Policy(self.problem, self.settings)

    def particle_layout(self, cloud: Array) -> ParticleLayout | None:
        """Return a new run's layout, scaled to cloud[d, n] or taken from the run to start from."""
        problem, particles = self.problem, self.problem.particles
        if particles is None:
            return None
        layout = None
        if self.policy.respects_symmetry():
            layout = choose_layout(problem, particles, find_symmetry(problem, particles))
        if (folder := self.settings.network.start_from) is not None:
            theirs = self.earlier.model(folder)[0].particle_layout
            if theirs is not None and not (layout and theirs.serves_for(layout, particles)):
                raise InputError(
                    f"network.start_from: the network in {folder} relies on symmetries or a box "
                    "that this run does not have. Start from a run of the same system and "
                    "[network] settings."
                )
            return theirs
        if layout is None or not len(layout.kinds):
            return layout
        return Environments(layout, particles).scaled_to(cloud)

    def features(
        self, layout: ParticleLayout | None, state_functions: Array | None = None,
        margin_sizes: Array | None = None,
    ) -> Features:  # fmt: skip
        """Return the network's global inputs, to which a blueprint's centre and scale belong."""
        problem, features = self.problem, self.problem.features
        if layout is not None and problem.particles is not None:
            features = layout.features(problem.particles)
        if state_functions is None:
            return features
        return with_state_functions(features, problem, state_functions, margin_sizes)

    def network(self, blueprint: Blueprint, hidden: tuple[int, ...]) -> Network:
        layout, particles, asked = blueprint.particle_layout, self.problem.particles, self.settings
        if layout is None or particles is None or not len(layout.kinds):
            return build_network(asked, len(blueprint.centre), hidden)
        form = hidden, asked.network.activation, asked.network.bypass
        return ParticleNetwork(Environments(layout, particles), len(blueprint.centre), *form)

    def _model(self, blueprint: Blueprint, hidden: tuple[int, ...]) -> Model:
        features = self.features(
            blueprint.particle_layout, blueprint.state_functions, blueprint.margin_sizes
        )
        network = self.network(blueprint, hidden)
        parts = features, blueprint.centre, blueprint.scale, network, blueprint.lengths
        squash = self.settings.windows.spacing != "adaptive"
        if isinstance(network, ParticleNetwork):
            return ParticleModel(*parts, squash)
        return Model(*parts, squash, force_kind(self.problem).pays_to_optimise(features.terms))

    def __call__(
        self, blueprint: Blueprint, hidden: tuple[int, ...], weights: Array | None = None
    ) -> Objective:
        problem, settings = self.problem, self.settings
        lagrangian = build_lagrangian(problem, settings, blueprint, self.earlier.objective)
        model = self._model(blueprint, hidden)
        if weights is not None:
            set_stored_weights(model, weights)
        if lagrangian is not None:
            reweight = settings.objective.reweight
            # Only the paper's start gets the shallow form, so other folders keep their rounding.
            on_line = settings.training.start == "line" and is_shallow(model, problem)
            if on_line and isinstance(lagrangian, Penalty) and not reweight:
                return ShallowPenaltyObjective(problem, model, lagrangian, blueprint.path_length)
            kind = ReweightedObjective if reweight else LagrangianObjective
            return kind(problem, model, lagrangian, blueprint.path_length)
        a, b = build_state_distances(problem, blueprint)
        return CommittorObjective(problem, Committor(model, a, b), blueprint.path_length)


def build_state_distances(
    problem: Problem, blueprint: Blueprint
) -> tuple[StateDistance, StateDistance]:
    return (
        StateDistance(problem.a.region, blueprint.distance_scales_a.tolist(), problem.dimension),
        StateDistance(problem.b.region, blueprint.distance_scales_b.tolist(), problem.dimension),
    )


def set_stored_weights(model: Model, weights: Array) -> None:
    if np.shape(weights) != model.get_weights().shape:
        raise InputError(
            f"The stored network has {len(weights)} weights and this one has "
            f"{len(model.get_weights())}. Use the same features and [network] settings."
        )
    model.set_weights(weights)


def inherited_network(
    builder: ObjectiveBuilder, folder: str, blueprint: Blueprint
) -> tuple[Blueprint, tuple[int, ...], Array]:
    theirs, plan = builder.earlier.model(folder)
    names = ("centre", "scale", "distance_scales_a", "distance_scales_b")
    for name in ("widths", *names):
        if getattr(theirs, name).shape != getattr(blueprint, name).shape:
            raise InputError(
                f"network.start_from: the run in {folder} has other coordinates, features or "
                f"kinds of state than {builder.problem.name}. Start from a run of the same system."
            )
    inherited = {name: getattr(theirs, name) for name in names}
    return replace(blueprint, **inherited), plan.hidden, plan.weights
