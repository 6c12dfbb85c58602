"""Draws the README's picture, from the run of docs/tutorials/surface.md.

python scripts/figures/hop.py runs/hop docs/figures/hop.svg
"""

import json
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

RADIUS = 0.12
"""Of a copper atom, in nm."""
TITLES = {"start": "leaving its site", "transition_state": "on the barrier", "end": "arriving"}


def draw(folder, file):
    escape = json.loads((Path(folder) / "result.json").read_text())["exits"][0]
    frames = np.reshape([escape[name] for name in TITLES], (len(TITLES), -1, 3))
    adatom = frames[0, :, 2].argmax()
    figure, panels = plt.subplots(1, len(TITLES), figsize=(7.5, 2.7), layout="constrained")
    for axes, atoms, title in zip(panels, frames, TITLES.values(), strict=True):
        for atom in np.argsort(atoms[:, 2]):
            colour = "#c8602a" if atom == adatom else "#ecd3bf"
            axes.add_patch(plt.Circle(atoms[atom, :2], RADIUS, fc=colour, ec="#6b4a35"))
        axes.update_datalim([frames.min((0, 1))[:2] - RADIUS, frames.max((0, 1))[:2] + RADIUS])
        axes.autoscale_view()
        axes.set(aspect="equal", title=title)
        axes.axis("off")
    figure.savefig(file, bbox_inches="tight", metadata={"Date": None})


if __name__ == "__main__":
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "hop"})
    draw(*sys.argv[1:])
