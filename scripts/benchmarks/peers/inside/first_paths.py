"""A valid first path for each ensemble. The warm-up forgets how they were made."""

import math

import numpy as np
from engine import Engine, Frame
from infretis.classes.path import Path


def first_paths(engine: Engine, start: list[float], interfaces: list[float]) -> list[Path]:
    edge, goal = interfaces[0], interfaces[-1]

    def flight(frame: Frame, low: float, high: float, reverse: bool = False) -> list[Frame]:
        path = Path()
        engine.propagate(path, {"interfaces": (low, low, high)}, frame, reverse)
        return path.phasepoints

    at_rest = Frame(np.array([start, np.zeros(len(start))]), [math.nan], False)
    crossing = flight(at_rest, -math.inf, edge)[-2:]
    in_a = flight(crossing[0], -math.inf, edge, reverse=True)[::-1] + crossing[1:]
    climb, chosen = crossing[:1] + flight(crossing[1], edge, goal), [in_a]
    for interface in interfaces[:-1]:
        while True:
            top = int(np.argmax([frame.order[0] for frame in climb]))
            if climb[top].order[0] > interface:
                break
            kicked = climb[top].copy()
            engine.modify_velocities(kicked)
            climb = climb[:top] + flight(kicked, edge, goal)
        chosen.append(climb)
    paths = [Path() for _ in chosen]
    for number, (path, frames) in enumerate(zip(paths, chosen, strict=True)):
        path.phasepoints, path.path_number = list(frames), number
    return paths
