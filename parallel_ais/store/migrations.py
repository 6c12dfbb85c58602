"""This module brings stored trees of earlier formats up to date. No file is rewritten."""

from collections.abc import Callable
from typing import Any

from parallel_ais.definition.presets import pinned
from parallel_ais.loop.force_calls import EARLIER
from parallel_ais.store.storage import FORMAT_VERSION

Tree = dict[str, Any]
_RESTARTED = (
    "An earlier release began this run. Its network was kept, and the estimate was started again."
)


def _renamed(tree: Tree, **old_names: str) -> Tree:
    new_names = {old: new for new, old in old_names.items()}
    return {new_names.get(name, name): value for name, value in tree.items()}


def _plan_from_1(plan: Tree) -> Tree:
    return _renamed(plan, annealing="loss_heat")


def _from_1(tree: Tree) -> Tree:
    """Format 1 used the names that the code had then, and kept four choices among the scales."""
    scales = _renamed(
        {"heat": 1.0, "lowest_energy": 0.0, **tree["blueprint"]},
        thermal_widths="widths",
        feature_centre="centre",
        feature_scale="scale",
        distance_scales_a="ramp_a",
        distance_scales_b="ramp_b",
        tempering="heat",
    )
    choices = {name: scales.pop(name) for name in ("walkers", "block_size", "move", "tempering")}
    if "progress" not in tree:
        return {"scales": scales, "plan": _plan_from_1(tree["plan"])}
    progress = _renamed(tree["progress"], sums="accumulator", convergence="training")
    figures = _renamed(
        progress["convergence"], steps="iterations", plateau_flux="ripples", wall_iterations="walls"
    )
    choices["basin_depth"] = figures.pop("deep_basin", 0.0)
    choices["anneal_from"] = choices["tempering"] if choices["basin_depth"] else 1.0
    never_read = ("gradient_norm", "cycles")
    progress["convergence"] = {
        key: value for key, value in figures.items() if key not in never_read
    }
    progress["plan"] = _plan_from_1(progress["plan"])
    return {
        "scales": scales,
        "choices": choices,
        "progress": progress,
        "adopted": _plan_from_1(tree["adopted"]),
        "walkers": tree["walkers"],
        "round": tree["round"],
    }


def _from_2(tree: Tree) -> Tree:
    """Format 2 did not count force calls. The steps that it did count stand for them."""
    if "progress" not in tree:
        return tree
    progress = tree["progress"]
    shots = progress["shooting"]["ledger"]["steps"] if progress.get("shooting") else 0
    calls = {EARLIER: round(progress["walker_steps"] + shots)}
    return tree | {"progress": progress | {"force_calls": calls}}


def _from_3(tree: Tree) -> Tree:
    """Up to format 3, an engine's walkers followed the network through the loop of phases. Their
    sums mean nothing to the loop in epochs, so such a run keeps its network and begins again."""
    scales = {name: value for name, value in tree["scales"].items() if name != "landmarks"}
    if "progress" not in tree or tree["choices"]["move"] != "engine":
        return tree | {"scales": scales}
    progress, plan = tree["progress"], tree["progress"]["plan"]
    kept = ("history", "force_calls", "failed_calls", "last_failure")
    return {
        "scales": scales,
        "hidden": plan["hidden"],
        "weights": plan["weights"],
        "has_given_weights": True,
        "phase": "finished" if plan["phase"] == "finished" else "warm-up",
        "network_is_final": plan["phase"] == "finished" or progress.get("network_is_final", False),
        "training_steps": progress["convergence"]["steps"],
        "walker_steps": round(progress["walker_steps"]),
        "notes": [_RESTARTED],
        **{name: progress[name] for name in kept if name in progress},
    }


_STEPS: dict[int, Callable[[Tree], Tree]] = {1: _from_1, 2: _from_2, 3: _from_3}


def migrated(tree: Tree, version: int) -> Tree:
    """Bring the tree of a checkpoint or a model from format `version` up to the present one."""
    for step in range(version, FORMAT_VERSION):
        tree = _STEPS[step](tree)
    return tree


def migrated_document(stored: Tree) -> Tree:
    """Return the definition in a run.json, with the meaning that it had when it was written."""
    document = pinned(stored["definition"], stored.get("presets", 1))
    if stored["format_version"] < 3 and "molecule" in document:  # no structure fixed any atom
        return document | {"molecule": document["molecule"] | {"fixed": False}}
    return document
