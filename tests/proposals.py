"""The walkers' jumps, which only compiled code can call, for tests in Python."""

import numba

from parallel_ais.movers.jumps import propose


@numba.njit
def jump_from_python(x, stream, jumps, bounds):
    propose(x, stream, jumps, bounds)
