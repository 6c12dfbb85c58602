"""Redraws the paper's figures from real runs, and prints the tables of docs/paper.md.

python scripts/paper [PART ...] [--figures docs/figures]
"""

import argparse
from pathlib import Path

import allen_cahn
import muller_brown
import objectives
import one_dimension

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument(
    "parts", nargs="*", metavar="PART", help="1d muller-brown rates causes allen-cahn objectives"
)
parser.add_argument("--out", type=Path, default=Path("runs/paper"))
parser.add_argument("--figures", type=Path, default=Path("runs/paper"))
parser.add_argument("--muller-brown-seeds", type=int, default=5)
parser.add_argument("--allen-cahn-steps", type=int, default=5000)
parser.add_argument("--allen-cahn-seeds", type=int, default=10)
arguments = parser.parse_args()
out, figures = arguments.out, arguments.figures
parts = {
    "1d": lambda: one_dimension.main(out, figures),
    "muller-brown": lambda: muller_brown.main(out, figures, arguments.muller_brown_seeds),
    "rates": lambda: muller_brown.rates(out),
    "causes": lambda: muller_brown.causes(out),
    "allen-cahn": lambda: allen_cahn.main(
        out, figures, arguments.allen_cahn_steps, arguments.allen_cahn_seeds
    ),
    "objectives": lambda: objectives.main(out),
}
if unknown := set(arguments.parts) - set(parts):
    parser.error(f"unknown parts: {', '.join(unknown)}")
for folder in (out, figures):
    folder.mkdir(parents=True, exist_ok=True)
for part in arguments.parts or parts:
    parts[part]()
