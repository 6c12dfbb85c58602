"""Other random numbers from the same seeds, for `pytest --reseed N`.

A seed makes a test repeatable, but does not make a lucky test sound. Tests and runs draw all their
numbers through numpy's and torch's seeding, so patching those moves them all. A run in another
process is not moved, so a test that compares one bit for bit cannot be marked statistical.
"""

import numpy as np


def shift_seeds(shift, patches):
    import torch

    default_rng, manual_seed = np.random.default_rng, torch.manual_seed

    def shifted(seed):
        if isinstance(seed, int | np.integer):
            return [shift, seed]
        return [shift, *seed] if isinstance(seed, list | tuple | np.ndarray) else seed

    class ShiftedSequence(np.random.SeedSequence):
        def __init__(self, entropy=None, **keywords):
            super().__init__(shifted(entropy), **keywords)

    patches.setattr(np.random, "SeedSequence", ShiftedSequence)
    patches.setattr(np.random, "default_rng", lambda seed=None: default_rng(shifted(seed)))
    # torch's generator reads only the low 32 bits of a seed.
    patches.setattr(torch, "manual_seed", lambda seed: manual_seed(seed + (shift << 16)))
