"""run.preset chooses one of these named groups of settings. The user's own win over them.

A run folder names its preset and not the values, so these never change: new values get a new
version. docs/paper.md gives the source of each.
"""

from typing import Any

Preset = dict[str, dict[str, Any]]

_FIRST_PAPER: Preset = {
    "objective": {"kind": "penalty"},
    "network": {"hidden": [100], "activation": "relu", "bypass": False},
    "windows": {"count": 10, "spacing": "linear", "steepness": 100.0},
    "sampling": {"walkers": 16, "move": "langevin"},
    "training": {
        "optimiser": "sgd",
        "learning_rate": 0.05,
        "decay": False,
        "limit_step": False,
        "iterations": 1000,
        "rounds": 3,
        "gradient_tolerance": 1e-6,
    },
    "estimate": {"max_steps": 5e6},
}
_FIRST_CONTROL: Preset = {
    **_FIRST_PAPER,
    "windows": {"count": 1, "spacing": "linear"},
    "sampling": {"walkers": 160, "block_size": 160, "move": "langevin"},
}
_FIRST: dict[str, Preset] = {
    "default": {},
    "paper": _FIRST_PAPER,
    "paper-control": _FIRST_CONTROL,
    "paper-reweighting": {
        **_FIRST_CONTROL,
        "objective": {"kind": "penalty", "reweight": True},
        "sampling": {"walkers": 160, "block_size": 160, "move": "random-walk"},
        "estimate": {"max_steps": 2e5},
    },
}

_PAPER: Preset = {
    "objective": {"kind": "penalty", "penalty": 25.0, "boundary_samples": 100},
    "network": {"hidden": [100], "activation": "relu", "bypass": False, "inputs": "centred"},
    # Algorithm 1 bridges no gaps. This floor only keeps the weights finite.
    "windows": {"count": 10, "spacing": "linear", "steepness": 100.0, "least_overlap": 1e-30},
    "sampling": {"walkers": 16, "move": "langevin", "leapfrog_steps": 4},
    "training": {
        "start": "line",
        "optimiser": "sgd",
        "learning_rate": 0.2,
        "decay": False,
        "limit_step": False,
        "iterations": 1000,
        "rounds": 4,
        "samples": 50,
    },
    "estimate": {"max_steps": 5e6},
}
_CONTROL: Preset = {
    **_PAPER,
    "windows": {"count": 1, "spacing": "linear"},
    # With as many rounds as samples, all come from one walker.
    "training": {**_PAPER["training"], "iterations": 10_000, "rounds": 50, "learning_rate": 0.06},
}

_SECOND: dict[str, Preset] = {**_FIRST, "paper": _PAPER, "paper-control": _CONTROL}


def _with_one_step_a_sample(preset: Preset, learning_rate: float) -> Preset:
    return {
        **preset,
        "sampling": {**preset["sampling"], "leapfrog_steps": 1},
        "training": {**preset["training"], "learning_rate": learning_rate},
    }


PRESETS: dict[str, Preset] = {
    **_SECOND,
    "paper": _with_one_step_a_sample(_PAPER, 0.14),
    "paper-control": _with_one_step_a_sample(_CONTROL, 0.006),
}
PRESET_VERSIONS = {1: _FIRST, 2: _SECOND, 3: PRESETS}
NEWEST_PRESETS = max(PRESET_VERSIONS)


def pinned(document: dict[str, Any], version: int) -> dict[str, Any]:
    """Make a document that was stored under this version of the presets keep its meaning."""
    run = document.get("run", {})
    name = run.get("preset", "default")
    if PRESET_VERSIONS.get(version, {}).get(name) == PRESETS.get(name) or name == "default":
        return document
    return {**document, "run": {"preset_version": version, **run}}
