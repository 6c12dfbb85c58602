"""Named groups of settings, chosen by run.preset. The user's own settings win over them."""

from typing import Any

Preset = dict[str, dict[str, Any]]

# The paper gives no penalty, and a learning rate only for Allen-Cahn.
# Its 50 samples a window are 48.
_PAPER: Preset = {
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
_ONE_WINDOW: Preset = {
    **_PAPER,
    "windows": {"count": 1, "spacing": "linear"},
    "sampling": {"walkers": 160, "block_size": 160, "move": "langevin"},
}

PRESETS: dict[str, Preset] = {
    "default": {},
    "paper": _PAPER,
    "paper-control": _ONE_WINDOW,
    "paper-reweighting": {
        **_ONE_WINDOW,
        "objective": {"kind": "penalty", "reweight": True},
        "sampling": {"walkers": 160, "block_size": 160, "move": "random-walk"},
        "estimate": {"max_steps": 2e5},
    },
}
