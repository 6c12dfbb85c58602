"""A molecule's network for PLUMED's PYTORCH_MODEL, with the input that feeds it."""

import copy
import warnings
from pathlib import Path

import torch
from torch import Tensor, nn

from parallel_ais.models.model import Model
from parallel_ais.outputs.finished import Run
from parallel_ais.problems.molecules.descriptors import Descriptors
from parallel_ais.store import storage


class _FromDescriptors(nn.Module):
    """From (1, distances + torsions) to (1, 2): z and sigmoid(z), all in float32."""

    def __init__(self, model: Model, distances: int) -> None:
        super().__init__()
        self.network, self.distances = copy.deepcopy(model.network).float(), distances
        self.centre, self.scale = model.centre.float(), model.scale.float()

    def forward(self, values: Tensor) -> Tensor:
        angles = values[:, self.distances :]
        features = torch.cat([values[:, : self.distances], angles.cos(), angles.sin()], dim=1)
        z = self.network((features - self.centre) / self.scale).reshape(-1, 1)
        return torch.cat([z, torch.sigmoid(z)], dim=1)


def export_plumed(run: Run, descriptors: Descriptors, folder: Path) -> list[Path]:
    rows = {f"d{n}": ("DISTANCE", atoms) for n, atoms in enumerate(descriptors.pairs, 1)}
    rows |= {f"t{n}": ("TORSION", atoms) for n, atoms in enumerate(descriptors.quads, 1)}
    lines = ["# committor.node-0 is z. node-1 is sigmoid(z), which is q away from the states."]
    for label, (action, atoms) in rows.items():
        lines.append(f"{label}: {action} ATOMS={','.join(str(atom + 1) for atom in atoms)}")
    lines.append(f"committor: PYTORCH_MODEL FILE=plumed.ptc ARG={','.join(rows)}")
    lines.append("PRINT ARG=committor.node-0,committor.node-1 FILE=COLVAR STRIDE=100")
    module = _FromDescriptors(run.objective.model, len(descriptors.pairs)).eval()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        content = torch.jit.trace(module, torch.zeros(1, len(rows))).save_to_buffer()
    storage.write_bytes(folder / "plumed.ptc", content)
    storage.write_bytes(folder / "plumed.dat", ("\n".join(lines) + "\n").encode())
    return [folder / "plumed.ptc", folder / "plumed.dat"]
