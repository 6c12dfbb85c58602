"""A molecule's network as input for PLUMED: in its stock actions, and for its LibTorch module."""

import warnings
from pathlib import Path

from parallel_ais.models.mlp import Perceptron
from parallel_ais.outputs.plumed.libtorch import libtorch_files
from parallel_ais.outputs.plumed.stock import stock_input
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.store import storage
from parallel_ais.training.objectives.base import Objective

STOCK = "committor.dat"


def export_plumed(molecule: Molecule, objective: Objective, folder: Path) -> list[Path]:
    contents: dict[str, bytes] = {}
    if objective.model.features.function is not None:
        warnings.warn(
            "PLUMED cannot compute features.function, so nothing is written for it. Use "
            "features.formulas.",
            stacklevel=2,
        )
    else:
        contents = libtorch_files(molecule, objective.model)
        if isinstance(objective.model.network, Perceptron):
            contents[STOCK] = stock_input(molecule, objective).encode()
        else:
            warnings.warn(
                f"PLUMED needs LibTorch for network.module, so there is no {STOCK}.", stacklevel=2
            )
    for name in {STOCK, "plumed.dat", "plumed.ptc"} - contents.keys():
        (folder / name).unlink(missing_ok=True)  # or an earlier model would pass for this one
    for name, content in contents.items():
        storage.write_bytes(folder / name, content)
    return [folder / name for name in contents]
