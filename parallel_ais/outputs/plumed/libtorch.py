"""This module exports a molecule's network for PLUMED's PYTORCH_MODEL, with its input file."""

import copy
import warnings

import torch
from torch import Tensor, nn

from parallel_ais.models.model import Model
from parallel_ais.models.network import UsersNetwork
from parallel_ais.outputs.plumed.actions import Actions, rows_of
from parallel_ais.problems.molecules.molecule import Molecule


class _FromDescriptors(nn.Module):
    """This maps the shape (1, distances + torsions + other features) to (1, 2), in float32. The two
    outputs are z and sigmoid(z)."""

    def __init__(self, model: Model, distances: int, torsions: int, leading: int) -> None:
        """Of the other features, `leading` come before the descriptors in the network's input."""
        super().__init__()
        own, self.squash = model.network, model.squash
        self.network = (
            copy.deepcopy(own.module).float() if isinstance(own, UsersNetwork) else own.in_torch
        )
        self.centre, self.scale = (
            torch.tensor(part).float() for part in (model.centre, model.scale)
        )
        self.ends = distances, distances + torsions, distances + torsions + leading

    def forward(self, values: Tensor) -> Tensor:
        i, j, k = self.ends
        angles = values[:, i:j]
        parts = [values[:, j:k], values[:, :i], angles.cos(), angles.sin(), values[:, k:]]
        z = self.network((torch.cat(parts, dim=1) - self.centre) / self.scale).reshape(-1, 1)
        z = torch.sigmoid(z) if self.squash else z
        return torch.cat([z, torch.sigmoid(z)], dim=1)


def libtorch_files(molecule: Molecule, model: Model) -> dict[str, bytes]:
    pairs, quads = molecule.descriptors.pairs, molecule.descriptors.quads
    actions, features = Actions(molecule, ""), list(rows_of(model.features.terms))
    leading = len(features) - len(molecule.features.names)  # the states' functions come first
    others = features[:leading] + features[leading + len(pairs) + 2 * len(quads) :]
    labels = [*map(actions.measure, pairs + quads), *map(actions.write, others)]
    lines = [
        "# committor.node-0 is z. node-1 is sigmoid(z), which is q away from the states.",
        *actions.lines,
        f"committor: PYTORCH_MODEL FILE=plumed.ptc ARG={','.join(labels)}",
        "PRINT ARG=committor.node-0,committor.node-1 FILE=COLVAR STRIDE=100",
    ]
    module = _FromDescriptors(model, len(pairs), len(quads), leading).eval()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        content = torch.jit.trace(module, torch.zeros(1, len(labels))).save_to_buffer()
    return {
        "plumed.ptc": content,
        "plumed.dat": ("\n".join(lines) + "\n").encode(),
    } | actions.groups.files
