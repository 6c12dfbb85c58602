"""This pipeline makes numba use a CPU's widest vectors, and aligned arrays make those pay.

LLVM keeps to 256 bits unless it is told otherwise, lest a rare wide loop slow a core's clock.
Here the fields use 512 all the time.
"""

import math
from typing import Any

import numpy as np
from numba.core import compiler, compiler_machinery, lowering, typed_passes

from parallel_ais.arrays import Array

LINE = 64
"""A line of the cache has so many bytes. A vector that lies across two lines takes twice as long to
load or store."""


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.float64) -> Array:
    """Return zeros that start on a line of the cache."""
    padded = np.zeros((size := math.prod(shape)) + LINE, dtype)
    return padded[-padded.ctypes.data % LINE // padded.itemsize :][:size].reshape(shape)


class _Lower(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        # llvmlite's own `add` knows only the attributes that have no value.
        set.add(self.builder.function.attributes, '"prefer-vector-width"="512"')


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "lowering_with_wide_vectors"
    lowering_class = _Lower


class Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_Lowering if each is typed_passes.NativeLowering else each, description)
            for each, description in manager.passes
        ]
        manager.finalize()
        return [manager]
