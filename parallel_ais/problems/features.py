"""This module makes the network's inputs from the coordinates."""

import math
from collections.abc import Sequence

import numpy as np

from parallel_ais.compiler.backends.terms import Term
from parallel_ais.compiler.graphs.expression import node, parameter, variable
from parallel_ais.problems.problem import Features
from parallel_ais.problems.space import Space


def coordinate_features(names: Sequence[str], space: Space) -> Features:
    """Return the coordinates themselves, with a cosine and a sine in place of each periodic one."""
    plain, ring = np.flatnonzero(space.repeats == 0), np.flatnonzero(space.repeats)
    terms, labels = [], [names[index] for index in plain.tolist()]
    if len(plain):
        terms.append(Term.over(variable(0), plain[:, None]))
    if len(ring):
        frequency = 2 * math.pi / space.repeats[ring, None]
        for function in ("cos", "sin"):
            wave = node(function, variable(0) * parameter(0))
            terms.append(Term.over(wave, ring[:, None], frequency))
            labels += [f"{function}({names[index]})" for index in ring.tolist()]
    return Features(tuple(terms), tuple(labels))
