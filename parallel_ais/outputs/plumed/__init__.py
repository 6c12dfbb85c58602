"""These modules export a molecule's network to PLUMED, in stock actions and for LibTorch."""

import warnings
from pathlib import Path

from parallel_ais.compiler.graphs.expression import in_order
from parallel_ais.models.mlp import Perceptron
from parallel_ais.outputs.plumed.libtorch import libtorch_files
from parallel_ais.outputs.plumed.stock import STOCK, stock_files
from parallel_ais.problems.language.steinhardt import Bonds
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.states import margins_of
from parallel_ais.store import storage
from parallel_ais.training.objectives.base import Objective

__all__ = ["STOCK", "export_plumed"]


def _obstacle(molecule: Molecule, objective: Objective) -> str | None:
    features = objective.model.features
    if features.function is not None:
        return (
            "PLUMED cannot compute features.function, so nothing is written for it. Use "
            "features.formulas."
        )
    formulas = [term.expression for term in features.terms]
    formulas += margins_of(molecule.a.region, molecule.b.region)
    if any(part.op == "lookup" for part in in_order(formulas)):
        return (
            "A condition or a feature reads a table, which cannot be exported to PLUMED, so "
            "nothing is written for it. Write that function as a formula."
        )
    bodies = [part.args[0].value.body for part in in_order(formulas) if part.op == "sums"]
    if any(isinstance(body, Bonds) and not body.meets_one_image for body in bodies):
        return (
            "PLUMED sees only the nearest image, and the bonds of steinhardt reach beyond half of "
            "this box, so nothing is written for it. Use a larger box."
        )
    return None


def export_plumed(molecule: Molecule, objective: Objective, folder: Path) -> list[Path]:
    contents: dict[str, bytes] = {}
    if obstacle := _obstacle(molecule, objective):
        warnings.warn(obstacle, stacklevel=2)
    else:
        contents = libtorch_files(molecule, objective.model)
        if isinstance(objective.model.network, Perceptron):
            contents |= stock_files(molecule, objective)
        else:
            warnings.warn(
                f"PLUMED needs LibTorch for network.module, so there is no {STOCK}.", stacklevel=2
            )
    for name in {STOCK, "plumed.dat", "plumed.ptc"} - contents.keys():
        (folder / name).unlink(missing_ok=True)  # an earlier model must not pass for this one
    for name, content in contents.items():
        storage.write_bytes(folder / name, content)
    return [folder / name for name in contents]
