"""NumPy's .npy files, read a slab at a time."""

import math
import tokenize
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.arrays import BareCube, bare_observation, cube_shape
from fastjit.formats.core.cube import Shape, length, reused_buffer
from fastjit.formats.core.files import open_input, read_strided, stamp
from fastjit.formats.core.observation import Observation
from fastjit.formats.format import Format, Hints
from fastjit.limits import check_samples

MAGIC = b"\x93NUMPY"


class Layout(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]
    start: int  # of the values, in bytes


@dataclass
class NpyCube(BareCube):
    name: str
    shape: Shape
    dtype: np.dtype[Any]
    path: Path
    start: int
    fortran_order: bool

    def open(self) -> IO[bytes]:
        return open_input(self.path)

    def samples(self, rows: slice, polarisation: int, channels: slice) -> NDArray[Any]:
        if self.fortran_order:
            mapped = np.memmap(self.path, self.dtype, "r", self.start, self.shape, order="F")
            return np.ascontiguousarray(mapped[rows, 0, channels])
        profile = self.shape.bins * self.dtype.itemsize
        stride = self.shape.channels * profile
        raw = reused_buffer("npy", (length(rows), length(channels) * profile), np.uint8)
        with self.open() as file:
            read_strided(file, self.start + rows.start * stride + channels.start * profile, stride, raw)
        return raw.view(self.dtype).reshape(length(rows), length(channels), -1)

    def fingerprint(self) -> str:
        return f"{stamp([self.path])} {self.shape}"


def read_layout(name: str, file: IO[bytes]) -> Layout:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # NumPy and Python's parser remark on old or damaged headers
            version = np.lib.format.read_magic(file)
            read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
            return Layout(*read(file), file.tell())
    except (ValueError, SyntaxError, TypeError, MemoryError, tokenize.TokenError) as error:
        cause = str(error)[:80]
        raise InputError(f"{name}: its .npy header is cut short or damaged ({cause}); save it again.") from None


def checked_shape(name: str, layout: Layout, size: int, bins: int | None) -> Shape:
    """The cube in a file of `size` bytes. `bins` cuts an array of one dimension into rows."""
    if layout.dtype.hasobject:
        raise InputError(f"{name}: it holds pickled objects, which are unsafe to load; save an array of numbers.")
    shape = layout.shape
    if bins and len(shape) == 1:
        if shape[0] % bins:
            raise InputError(f"{name}: its {shape[0]} values do not make whole rows of {bins}; check --bins.")
        shape = shape[0] // bins, bins
    cube = cube_shape(name, shape)
    check_samples(name, shape, layout.dtype)
    promised, held = math.prod(shape) * layout.dtype.itemsize, size - layout.start
    if held < promised or min(shape) < 0:
        raise InputError(f"{name}: it is truncated, with {held} of the {promised} bytes of its array; copy it again.")
    return cube


def _open(paths: list[Path], name: str, hints: Hints) -> Observation:
    (path,) = paths
    bins = hints.bins
    with open_input(path) as file:
        layout = read_layout(str(path), file)
    shape = checked_shape(str(path), layout, path.stat().st_size, bins)
    return bare_observation(
        NpyCube(str(path), shape, layout.dtype, path.absolute(), layout.start, layout.fortran_order)
    )


NPY = Format(".npy", lambda _, head: head.startswith(MAGIC), _open, takes_axes=True)
