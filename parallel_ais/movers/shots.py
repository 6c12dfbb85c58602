"""A shot is a row of numbers, and a few frames of its trajectory may be kept beside it.

The row has the columns named below, then x[d], and then whatever else its mover needs.
"""

import numpy as np

from parallel_ais.arrays import Array

END, STEPS, SEEN_AT, FLAW, POSITION = range(5)
"""END holds the state reached or BETWEEN, STEPS the steps taken, SEEN_AT the level at the last
look, and FLAW one of the values below. The coordinates begin at POSITION."""
SOUND, UNSTABLE, LOST, ABANDONED = range(4)
"""An unstable step is taken back, and the shot goes on. It cannot go on once it is lost."""
FRAMES = 32
"""A recording keeps at most this many frames, evenly spaced in time. A long one has over half."""


def new_shots(levels: Array, x: Array, states: Array) -> Array:
    """Return two shots for each row of x[n, d], which differ in their rows of states[2 n, :]."""
    columns = np.zeros((len(x), POSITION))
    columns[:, SEEN_AT] = levels
    return np.hstack([np.hstack([columns, x]).repeat(2, axis=0), states])


def record_frame(frames: Array, look: int, x: Array) -> None:
    """Offer x[d] at this look to a shot's frames[FRAMES, d]. Kernels need the plain loops."""
    every = 1
    while look >= FRAMES * every:
        every *= 2
    if every > 1 and 2 * look == FRAMES * every:
        for frame in range(FRAMES // 2):
            for axis in range(len(x)):
                frames[frame, axis] = frames[2 * frame, axis]
    if look % every == 0:
        for axis in range(len(x)):
            frames[look // every, axis] = x[axis]


def recorded_frames(shot: Array, frames: Array, steps_per_look: int) -> Array:
    """Return the frames of a shot that has arrived. Each row is the steps taken, and then x[d]."""
    last_look = (int(shot[STEPS]) - 1) // steps_per_look
    looks = np.arange(0, last_look + 1, 1 << (last_look // FRAMES).bit_length())
    x = np.vstack([frames[: len(looks)], shot[POSITION : POSITION + frames.shape[1]]])
    return np.column_stack([np.append(looks * steps_per_look, shot[STEPS]), x])
