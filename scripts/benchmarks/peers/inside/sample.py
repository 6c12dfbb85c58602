"""Run infretis on the job.json of the current folder, and write what it cost to sampled.json.

Its own scheduler polls a worker process and sleeps 50 ms for each move, which is far longer than a
move takes here. This loop makes the same calls in one process.
"""

import json
import logging
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from engine import LONGEST, Engine
from exchange import Exchange, swap_probabilities
from first_paths import first_paths
from infretis.core import tis
from infretis.setup import setup_config

WARM_UP_MOVES = 100
"""For each ensemble. They are neither used nor charged."""


def configure(job: dict[str, Any]) -> dict[str, Any]:
    interfaces = job["interfaces"]
    simulation = {
        "interfaces": interfaces,
        "shooting_moves": ["sh", "sh"] + [job["move"]] * (len(interfaces) - 2),
        "tis_set": {"maxlength": LONGEST, "n_jumps": job["jumps"], "interface_cap": job["cap"]},
        "seed": job["seed"],
        "steps": 10**12,
        "load_dir": "unused",
    }
    settings = {
        "simulation": simulation,
        "runner": {"workers": 1},
        "engine": {"class": "in-memory"},
        "output": {"data_dir": ".", "screen": 0},
    }
    Path("infretis.toml").write_text(tomli_w.dumps(settings))
    return setup_config("infretis.toml")


def sample(job: dict[str, Any], engine: Engine) -> dict[str, Any]:
    state = Exchange(configure(job), minus=True)
    tis.ENGINES, state.engine_occ = {"engine": [engine]}, {"engine": [-1]}
    state.initiate_ensembles()
    state.load_paths(first_paths(engine, job["start"], job["interfaces"]))
    swap_probabilities(np.eye(2))  # compiled before the clock starts
    work = {"mc_moves": state.mc_moves, "interfaces": state.interfaces, "cap": state.cap}
    while state.initiate():
        state.prep_md_items(work)

    def move() -> None:
        state.loop()
        state.prep_md_items(state.treat_output(tis.run_md(work)))

    for _ in range(WARM_UP_MOVES * len(job["interfaces"])):
        move()
    Path(state.data_file).write_text("")
    steps, moves, began = engine.steps, state.cstep, time.process_time()
    while time.process_time() - began < job["seconds"]:
        move()
    return {
        "version": version("infretis"),
        "data_file": state.data_file,
        "moves": state.cstep - moves,
        "steps": engine.steps - steps,
        "uncharged_steps": steps,
        "seconds": time.process_time() - began,
    }


def main(engine_class: type[Engine] = Engine) -> None:
    logging.disable()
    job = json.loads(Path("job.json").read_text())
    Path("sampled.json").write_text(json.dumps(sample(job, engine_class(job))))


if __name__ == "__main__":
    main()
