"""A steady-state weighted ensemble by WESTPA's own w_init and w_run, with the compiled dynamics.

A walker's progress coordinate also carries its positions and velocities, so no restart files are
needed. Each iteration adds a line to flux.txt.
"""

import json
import math
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from flight import compile_flight
from systems import PROGRESS, SYSTEMS
from westpa.core.binning import FuncBinMapper
from westpa.core.propagators import WESTPropagator
from westpa.core.systems import WESTSystem

JOB = json.loads(Path("job.json").read_text())
OWN, START = JOB["weighted"], np.array(JOB["start"])
ARRIVED = 1e3
"""The progress of a walker that has reached B."""


def assign(coordinates: np.ndarray, mask: np.ndarray, bins: np.ndarray) -> None:
    bins[mask] = np.digitize(coordinates[mask, 0], [*OWN["edges"], ARRIVED / 2])


class System(WESTSystem):
    def initialize(self) -> None:
        self.pcoord_ndim, self.pcoord_dtype = 1 + 2 * len(START), np.float64
        self.bin_mapper = FuncBinMapper(assign, len(OWN["edges"]) + 2)
        self.bin_target_counts = [OWN["walkers"]] * self.bin_mapper.nbins


class Propagator(WESTPropagator):
    def __init__(self, rc: object = None) -> None:
        super().__init__(rc)
        self.fly, self.progress = compile_flight(JOB["problem"]), PROGRESS[JOB["problem"]]
        self.dynamics = JOB["time_step"], JOB["subcycles"], JOB["beta"], JOB["friction"]
        self.frames = np.empty((OWN["frames"] + 1, 2, len(START)))
        self.orders, self.rng = np.empty(len(self.frames)), np.random.default_rng(JOB["seed"])

    def get_pcoord(self, state: object) -> None:
        phase = np.array([START, 0 * START])
        state.pcoord = np.append(self.progress(phase, SYSTEMS[JOB["problem"]][1](START)), phase)

    def propagate(self, segments: list) -> list:
        frames, edge_of_b = self.frames, JOB["interfaces"][-1]
        arrived = weighted_steps = all_steps = 0.0
        for segment in segments:
            frames[0] = segment.pcoord[0, 1:].reshape(2, -1)
            if segment.parent_id < 0:  # it starts at the minimum, so all its heat is kinetic
                frames[0, 1] = self.rng.normal(0, math.sqrt(2 / JOB["beta"]), len(START))
            last = self.fly(frames, self.orders, -math.inf, edge_of_b, *self.dynamics, self.rng) - 1
            in_b, steps = self.orders[last] > edge_of_b, last * JOB["subcycles"]
            progress = ARRIVED if in_b else self.progress(frames[last], self.orders[last])
            segment.pcoord[1, 0], segment.pcoord[1, 1:] = progress, frames[last].ravel()
            segment.status = segment.SEG_STATUS_COMPLETE
            arrived += segment.weight * in_b
            weighted_steps += segment.weight * steps
            all_steps += steps
        with open("flux.txt", "a") as file:
            print(arrived, weighted_steps, all_steps, time.process_time(), file=file)
        return segments


def main() -> None:
    here, programs = str(Path(__file__).parent), Path(sys.executable).parent
    propagation = {"propagator": "weighted.Propagator", "block_size": 10**6, "gen_istates": False}
    propagation |= {"max_total_iterations": 10**6, "max_run_wallclock": int(JOB["seconds"])}
    west = {"system": {"driver": "weighted.System"}, "propagation": propagation}
    Path("west.cfg").write_text(
        json.dumps({"west": west | {"data": {"west_data_file": "west.h5"}}})
    )
    target = ",".join(map(str, ["B", ARRIVED, *np.zeros(2 * len(START))]))
    states = ["--bstate", "A,1", "--tstate", target, "--segs-per-state", str(OWN["walkers"])]
    environment = os.environ | {"PYTHONPATH": here, "WEST_SIM_ROOT": os.getcwd()}
    for program, *more in (["w_init", *states], ["w_run"]):
        command = [programs / program, "--serial", "--quiet", *more]
        subprocess.run(command, env=environment, check=True, stdout=sys.stderr)
    Path("west.h5").unlink()  # hundreds of megabytes


if __name__ == "__main__":
    main()
