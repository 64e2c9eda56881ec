"""NumPy's .npy files, read a slab at a time."""

import math
import tokenize
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.arrays import BareCube, bare_observation, cube_shape
from fastjit.formats.cube import Shape, length, reused_buffer
from fastjit.formats.files import open_input, read_strided, stamp
from fastjit.formats.observation import Observation
from fastjit.limits import check_samples

MAGIC = b"\x93NUMPY"


@dataclass
class NpyCube(BareCube):
    name: str
    shape: Shape
    dtype: np.dtype[Any]
    path: Path
    start: int
    fortran_order: bool

    def samples(self, rows: slice, polarisation: int, channels: slice) -> NDArray[Any]:
        if self.fortran_order:
            mapped = np.memmap(self.path, self.dtype, "r", self.start, self.shape, order="F")
            return np.ascontiguousarray(mapped[rows, 0, channels])
        profile = self.shape.bins * self.dtype.itemsize
        stride = self.shape.channels * profile
        raw = reused_buffer("npy", (length(rows), length(channels) * profile), np.uint8)
        with open_input(self.path) as file:
            read_strided(file, self.start + rows.start * stride + channels.start * profile, stride, raw)
        return raw.view(self.dtype).reshape(length(rows), length(channels), -1)

    def fingerprint(self) -> str:
        return stamp([self.path])


def open_npy(path: Path) -> Observation:
    with open_input(path) as file:
        try:
            version = np.lib.format.read_magic(file)
            read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
            shape, fortran_order, dtype = read(file)
        except (ValueError, SyntaxError, TypeError, tokenize.TokenError) as error:
            raise InputError(f"{path}: its .npy header is cut short or damaged ({error}); save it again.") from None
        start = file.tell()
    if dtype.hasobject:
        raise InputError(f"{path}: it holds pickled objects, which are unsafe to load; save an array of numbers.")
    cube = NpyCube(str(path), cube_shape(str(path), shape), dtype, path.absolute(), start, fortran_order)
    check_samples(cube.name, shape, dtype)
    promised, held = math.prod(shape) * dtype.itemsize, path.stat().st_size - start
    if held < promised or min(shape) < 0:
        raise InputError(f"{path}: it is truncated, with {held} of the {promised} bytes of its array; copy it again.")
    return bare_observation(cube)
