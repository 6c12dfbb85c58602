"""A field is the one contract between the kernels and all that they evaluate.

A field is a scalar function of position with its gradient: a potential, a network, a distance
to a state. Kernels know only its address, so they are compiled once for all problems, and a
Python function takes the place of machine code without a second sampler.
"""

import contextlib
import ctypes
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from parallel_ais.arrays import Array

LANES = 16
"""Compiled fields take points in multiples of this number."""

_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 3, ctypes.c_int64)


class Field:
    """It is `int f(x[d, n], value[n], gradient[d, n], n)` at an address. f returns 0 on success."""

    compiled = True

    def __init__(self, address: int, dimension: int, owner: Any) -> None:
        self.address, self.dimension, self.owner = address, dimension, owner
        self._function = _SIGNATURE(address)
        self.calls = 0
        """It has been evaluated at so many points. Lanes that only fill a vector do not count, so
        the number does not depend on how the work is shared among ranks."""
        # A field may keep scratch memory, or wrap a user's function that does. Kernels call the
        # address from one thread, and pay for no lock.
        self._in_use = threading.RLock()
        self._this_thread = threading.local()

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """Return the values (n,) and gradients (d, n) at x[d, n]. Any thread may call it."""
        if x.ndim != 2 or len(x) != self.dimension:
            raise ValueError(f"expected shape ({self.dimension}, n), got {x.shape}")
        count = x.shape[1]
        if self.compiled and count % LANES:
            # np.pad would take longer than a small field does.
            x = np.concatenate([x, x[:, -1:].repeat(-count % LANES, axis=1)], axis=1)
        x = np.ascontiguousarray(x, dtype=np.float64)
        value, gradient = np.empty(x.shape[1]), np.empty_like(x)
        self.fill(x, value, gradient)
        self.count(count)
        return value[:count], gradient[:, :count]

    def count(self, points: int) -> None:
        """A caller that hands the address to a kernel says here what the kernel has asked for."""
        self.calls += points

    @contextlib.contextmanager
    def uncounted(self) -> Iterator[None]:
        """Count no calls in here. Work that each process repeats would make the counts differ."""
        calls = self.calls
        yield
        self.calls = calls

    def fill(self, x: Array, value: Array, gradient: Array) -> None:
        """Call the function directly, on contiguous arrays x[d, n], value[n], gradient[d, n]."""
        with self._in_use:
            self._function(_address(x), _address(value), _address(gradient), x.shape[1])
        self.raise_failure()

    def filler(self, x: Array, value: Array, gradient: Array) -> Callable[[], None]:
        """Bind `fill` to arrays that are used again and again. The caller keeps them alive."""
        arguments = _address(x), _address(value), _address(gradient), x.shape[1]

        def fill() -> None:
            with self._in_use:
                self._function(*arguments)
            self.raise_failure()

        return fill

    def run(self, kernel: Callable[..., None], *arguments: Any) -> None:
        """Call a kernel whose first argument is this field's address. Any thread may do so."""
        with self._in_use:
            kernel(self.address, *arguments)
        self.raise_failure()

    def raise_failure(self) -> None:
        """Raise what a Python function raised: exceptions cannot cross compiled frames."""
        failure = vars(self._this_thread).pop("failure", None)
        if failure is not None:
            raise failure


def run_with(fields: Sequence[Field], kernel: Callable[..., None], *arguments: Any) -> None:
    """Call a kernel as `Field.run` does, but with the addresses of several compiled fields."""
    with contextlib.ExitStack() as stack:
        for field in sorted(fields, key=id):  # one order for all threads
            stack.enter_context(field._in_use)
        kernel(tuple(field.address for field in fields), *arguments)


class PythonField(Field):
    """A batched Python function computes this field, from x[d, n] to (value[n], gradient[d, n])."""

    compiled = False

    def __init__(self, function: Callable[[Array], tuple[Array, Array]], dimension: int) -> None:
        def callback(x: int, value: int, gradient: int, count: int) -> int:
            self.calls += count
            try:
                values, gradients = function(_view(x, dimension, count).copy())
                _view(value, 1, count)[:] = values
                _view(gradient, dimension, count)[:] = gradients
            except BaseException as error:
                self._this_thread.failure = error
                return 1
            return 0

        pointer = _SIGNATURE(callback)
        super().__init__(ctypes.cast(pointer, ctypes.c_void_p).value or 0, dimension, pointer)

    def count(self, points: int) -> None:
        """Do nothing. The callback counts every point itself: Python gets no lane for free."""


def _address(array: Array) -> int:
    """Return an array's address. This is several times faster than `array.ctypes.data`, which can
    cost as much as a small field."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
    except (TypeError, ValueError):  # it is read-only, or empty
        return array.ctypes.data


def _view(address: int, rows: int, columns: int) -> Array:
    buffer = (ctypes.c_double * (rows * columns)).from_address(address)
    return np.frombuffer(memoryview(buffer)).reshape(rows, columns)
