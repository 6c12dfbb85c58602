"""The rate and its error from infretis's table of paths, which it leaves to the user to analyse.

The ensembles are joined by weighted histograms, as in its companion package, inftools.
"""

from pathlib import Path

import numpy as np

BLOCKS = 40
"""Long enough to be independent, and enough of them to give the error to about 11% of itself."""


def read_paths(file: Path) -> np.ndarray:
    """A row per path: number, frames, highest order, then visits and biases for each ensemble."""
    return np.loadtxt(file.read_text().replace("----", "0").splitlines())


def flux_and_crossings(paths: np.ndarray, interfaces: list[float]) -> tuple[float, np.ndarray]:
    """Exits from A per frame, and the chance that one gets as far as each interface."""
    frames, highest = paths[:, 1], paths[:, 2]
    visits, biases = np.hsplit(paths[:, 3:], 2)
    weights = np.divide(visits, biases, out=np.zeros_like(visits), where=biases > 0)
    totals = visits.sum(axis=0)
    weights *= totals / weights.sum(axis=0)
    inside, outside = weights[:, 0], weights[:, 1:]  # the first ensemble's paths stay in A
    chances, densities = [1.0], []
    for below, interface in enumerate(interfaces[1:], start=1):
        densities.append(totals[below] / chances[-1])
        chances.append(outside[highest > interface, :below].sum() / sum(densities))
    last_crossed = np.searchsorted(interfaces[1:-1], highest)
    unbiased = outside.sum(axis=1) / np.cumsum(densities)[last_crossed]
    # Each path's two end frames lie beyond the first interface, and belong to its neighbours.
    period = np.average(frames, weights=inside) + np.average(frames, weights=unbiased) - 4
    return 1 / period, np.array(chances)


def rate_and_error(
    paths: np.ndarray, interfaces: list[float], frame_time: float, blocks: int = BLOCKS
) -> tuple[float, float]:
    """The relative error is a jackknife over stretches of the run, so it has all correlations."""

    def rate(rows: np.ndarray) -> float:
        flux, chances = flux_and_crossings(rows, interfaces)
        return flux * chances[-1] / frame_time

    stretches = np.array_split(np.arange(len(paths)), blocks)
    without = [rate(np.delete(paths, stretch, axis=0)) for stretch in stretches]
    return rate(paths), float(np.std(np.log(without)) * np.sqrt(blocks - 1))
