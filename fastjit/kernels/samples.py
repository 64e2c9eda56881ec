"""Profiles of any real type, as the bytes of int16 or float32 that the kernels read.

Passing bytes and a flag means that each kernel compiles once, whatever the input.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from fastjit.kernels.compiler import kernel


class Samples(NamedTuple):
    """A (row, channel, bin) array whose bins are adjacent in memory. Strides are in bytes."""

    memory: NDArray[np.uint8]
    is_float: bool
    rows: int
    channels: int
    row_stride: int
    channel_stride: int


def batch_rows(array: NDArray[Any]) -> int:
    """How many rows to give `as_samples` at once: all, unless it must copy them, and then what stays in cache."""
    in_place = array.dtype in (np.int16, np.float32) and array.strides[-1] == array.itemsize and min(array.strides) >= 0
    return len(array) + 16 if in_place else 2**19 // array.shape[-1]


def as_samples(array: NDArray[Any]) -> tuple[Samples, NDArray[np.float64] | float, NDArray[np.float64] | float]:
    """Prepare a non-empty (row, channel, bin) array; native int16 and float32 are not copied.

    Returns the samples, and a scale and an offset (scalars, or of shape (row, channel)) such that
    array = samples * scale + offset.
    """
    scale: Any = 1.0
    offset: Any = 0.0
    if np.can_cast(array.dtype, np.float32):
        array = array.astype(np.int16 if np.can_cast(array.dtype, np.int16) else np.float32, copy=False)
        if array.strides[2] != array.itemsize or min(array.strides) < 0:
            array = np.ascontiguousarray(array)
    else:
        wide = np.ascontiguousarray(array, np.float64).reshape(-1, array.shape[2])
        wide.flags.writeable = False
        offset = wide[:, 0].reshape(array.shape[:2])
        scale, array = np.empty(array.shape[:2]), np.empty(array.shape, np.float32)
        _narrow(wide, array.reshape(wide.shape), scale.reshape(-1))
    rows, channels, _ = array.shape
    extent = sum((length - 1) * stride for length, stride in zip(array.shape, array.strides, strict=True))
    first_profile = array[0, 0].view(np.uint8)
    memory = as_strided(first_profile, (extent + array.itemsize,), (1,), writeable=False)
    return Samples(memory, array.dtype == np.float32, rows, channels, *array.strides[:2]), scale, offset


@kernel
def _narrow(wide: NDArray[np.float64], narrow: NDArray[np.float32], scale: NDArray[np.float64]) -> None:
    """Take out each profile's level and size first, so that float32 loses neither digits nor range."""
    for row in range(wide.shape[0]):
        first = wide[row, 0]
        largest: Any = 0
        for index in range(wide.shape[1]):
            # Magnitudes sort as their bits do, and LLVM vectorises an integer maximum.
            largest = max(largest, np.float64(abs(wide[row, index] - first)).view(np.int64))
        scale[row] = max(np.int64(largest).view(np.float64), 1e-300)
        gain = 1 / scale[row]
        for index in range(wide.shape[1]):
            narrow[row, index] = (wide[row, index] - first) * gain
