"""Measured figures lead to a verdict. A check that cannot be evaluated has failed."""

from collections.abc import Iterable
from dataclasses import replace

from parallel_ais.estimation.checks import network, sampling, shots, slow_coordinates
from parallel_ais.estimation.checks.check import Check, Figures, Finding
from parallel_ais.estimation.checks.network import LARGEST_TRUSTED_CHANGE

__all__ = [
    "CHECKS",
    "LARGEST_TRUSTED_CHANGE",
    "Figures",
    "Finding",
    "findings",
    "flaws_of_the_values",
    "network_findings",
    "rough_q",
    "sampling_findings",
]

_SAMPLING = sampling.WINDOWS + sampling.LADDER + sampling.MOVES + sampling.STATISTICS
_NETWORK = network.NETWORK + network.THIRD_BASIN + network.TAILS
CHECKS = _SAMPLING + shots.SHOTS + _NETWORK
_BEYOND_SHOTS = ("state_unvisited",)
"""Shots do not make up for this flaw, since the windows may miss a state's weight."""
_UNSETTLED_BASIN = 0.2
"""A basin is unsettled if the last cycle moved the populations by more than this share. Shots know
a basin by a narrow band of q. They correct a q that is a little off, but one that still moves by
about the band's width does not mark a basin."""

_UNEVEN_FLUX_FROM_NOISE = 10
"""Noise alone adds so many times the squared relative error to the figure `uneven_flux`."""


def _failed(checks: Iterable[Check], figures: Figures) -> list[Finding]:
    return [found for check in checks if (found := check(figures))]


def sampling_findings(figures: Figures) -> list[Finding]:
    """List the flaws of the equilibrium samples, which spoil all that is computed from them."""
    # One window has no ladder. Without weights there are no statistics, and `overlap` says so.
    skipped: tuple[Check, ...] = sampling.LADDER if figures["overlap"] == [] else ()
    skipped += () if figures["connected"] else sampling.STATISTICS
    return _failed((check for check in _SAMPLING if check not in skipped), figures)


def network_findings(figures: Figures) -> list[Finding]:
    """List the flaws of q, which spoil the rates that are computed from q alone."""
    noise = _UNEVEN_FLUX_FROM_NOISE * (figures["relative_error"] or 0.0) ** 2
    may_be_noise = (figures.get("uneven_flux") or 0.0) < noise
    return [
        replace(found, cured_by_time=may_be_noise) if found.code == "uneven_flux" else found
        for found in _failed(_NETWORK, figures)
    ]


def rough_q(figures: Figures) -> list[Finding]:
    """List the flaws of the network that shots have kept out of the rates."""
    if not figures.get("shots_gave_rates"):
        return []
    change, beyond = figures.get("population_change"), set(_BEYOND_SHOTS)
    if figures.get("pairs_ending_in_basins") and (change is None or not change <= _UNSETTLED_BASIN):
        beyond.add("populations")
    return [found for found in network_findings(figures) if found.code not in beyond]


def flaws_of_the_values(figures: Figures) -> list[str]:
    """List the codes of those flaws of q that show in its values at weighted samples."""
    known = {name: value for name, value in figures.items() if value is not None}
    return list(dict.fromkeys(f.code for f in _failed(network.VALUES, known)))


def findings(figures: Figures) -> list[Finding]:
    """List all flaws that bear on the rates. A run is trusted when there are none."""
    of_shots = _failed(shots.SHOTS, figures) if "pairs" in figures else []
    harmless = rough_q(figures)
    of_network = [found for found in network_findings(figures) if found not in harmless]
    return slow_coordinates.findings(figures) + sampling_findings(figures) + of_shots + of_network
