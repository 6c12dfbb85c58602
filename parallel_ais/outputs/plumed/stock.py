"""This module writes z and q in actions that every PLUMED has. Each unit of the network becomes a
COMBINE and a CUSTOM."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.graphs.expression import Expr, node, where
from parallel_ais.models.mlp import Perceptron
from parallel_ais.models.model import Model
from parallel_ais.outputs.plumed.actions import Actions, rows_of
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.training.objectives.base import Objective
from parallel_ais.training.objectives.committor import CommittorObjective

STOCK, Z, Q = "committor.dat", "committor_z", "committor_q"
_ACTIVATIONS: dict[str, Callable[[Expr], Expr]] = {
    "algebraic": lambda t: t / (1.0 + t * t) ** 0.5,
    "tanh": lambda t: node("tanh", t),
    "relu": lambda t: where(t, 0.0, t, 0.0),
}
_LARGEST_Z = 300.0
"""z is clipped to this size, since the slope of q holds exp(2 z), which must not overflow."""


def _sum(actions: Actions, labels: Sequence[str], weights: Array) -> Expr:
    """Write a weighted sum. Two features may be the same value, and their weights are merged."""
    merged: dict[str, float] = defaultdict(float)
    for label, weight in zip(labels, weights.tolist(), strict=True):
        merged[label] += weight
    coefficients = ",".join(map(repr, merged.values()))
    action = f"COMBINE ARG={','.join(merged)} COEFFICIENTS={coefficients} PERIODIC=NO"
    return actions.value(actions.add("s", action))


def _network(actions: Actions, model: Model) -> Expr:
    network, centre, scale = model.network, model.centre, model.scale
    assert isinstance(network, Perceptron)
    weights = [each.copy() for each in network.weights]
    biases = [each.copy() for each in network.biases]
    weights[0] /= scale
    biases[0] -= weights[0] @ centre
    labels = inputs = [actions.write(feature) for feature in rows_of(model.features.terms)]
    activation = _ACTIVATIONS[network.activation]
    for layer, offsets in zip(weights[:-1], biases[:-1], strict=True):
        labels = [
            actions.write(activation(_sum(actions, labels, row) + offset))
            for row, offset in zip(layer, offsets.tolist(), strict=True)
        ]
    last, offset = weights[-1][0], float(biases[-1][0])
    if network.bypass is not None:
        bypass = network.bypass / scale
        labels, last = labels + inputs, np.append(last, bypass)
        offset -= float(bypass @ centre)
    raw = _sum(actions, labels, last) + offset
    return 0.5 + 0.5 * node("tanh", raw / 2) if model.squash else raw


def stock_files(molecule: Molecule, objective: Objective) -> dict[str, bytes]:
    actions = Actions(molecule, "committor_")
    z, printed = actions.value(actions.write(_network(actions, objective.model), Z)), Z
    header = [f"# {Z} is the network's output, which suits a bias."]
    if isinstance(objective, CommittorObjective):
        committor, limit = objective.committor, _LARGEST_Z
        odds = node("exp", where(z, limit, limit, where(z, -limit, z, -limit)))
        towards_b = committor.distance_a.expression() * odds
        actions.write(towards_b / (towards_b + committor.distance_b.expression()), Q)
        printed += f",{Q}"
        header.append(f"# {Q} is the committor: exactly 0 in state A, and 1 in state B.")
    last = f"PRINT ARG={printed} FILE=COMMITTOR FMT=%.10g STRIDE=1"
    return {STOCK: "\n".join([*header, *actions.lines, last, ""]).encode()} | actions.groups.files
