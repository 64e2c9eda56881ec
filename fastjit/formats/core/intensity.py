"""Total intensity from a cube's polarisation products."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.core.cube import Cube, reused_buffer


def intensity_dtype(cube: Cube, products: int) -> np.dtype[Any]:
    return cube.dtype if products == 1 else np.result_type(cube.dtype, np.float32)


def read_intensity(
    cube: Cube, products: int, rows: slice, channels: slice, scale: NDArray[Any]
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The sum of the first one or two products, given their (row, polarisation, channel) scales.

    Returns (row, channel, bin) samples and the (row, channel) scale that they still need. Offsets are not added.
    """
    first = cube.samples(rows, 0, channels)
    if products == 1:
        return first, scale[:, 0]
    dtype = intensity_dtype(cube, products)
    total, part = (reused_buffer(purpose, first.shape, dtype) for purpose in ("intensity", "product"))
    with np.errstate(invalid="ignore", over="ignore"):
        np.multiply(first, scale[:, 0, :, None].astype(dtype), out=total)
        total += np.multiply(cube.samples(rows, 1, channels), scale[:, 1, :, None].astype(dtype), out=part)
    return total, np.ones(total.shape[:2])
