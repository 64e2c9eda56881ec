"""NumPy's .npy files, read a slab at a time."""

import itertools
import math
import tokenize
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.cube import length, reused_buffer
from fastjit.formats.core.files import open_input, read_strided, stamp
from fastjit.formats.core.observation import Observation
from fastjit.formats.format import Format, Hints
from fastjit.formats.plain.described import open_bundle
from fastjit.formats.plain.grids import Grid, Region
from fastjit.formats.plain.in_memory import open_records
from fastjit.formats.plain.tables import without_labels
from fastjit.formats.plain.variables import Bundle, Variable
from fastjit.naming import Meaning

MAGIC = b"\x93NUMPY"


class Layout(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]
    start: int  # of the values, in bytes


@dataclass
class NpyGrid(Grid):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    path: Path
    start: int
    fortran_order: bool

    def open(self) -> IO[bytes]:
        return open_input(self.path)

    def read(self, region: Region, buffer: str | None = None) -> NDArray[Any]:
        sizes = tuple(map(length, region))
        scattered = self.ndim > 1 and (self.fortran_order or (buffer is None and sizes[1:] != self.shape[1:]))
        if scattered and self.size:  # a system call for each small piece would cost more than mapping the file
            try:
                mapped = np.memmap(
                    self.path, self.dtype, "r", self.start, self.shape, order="F" if self.fortran_order else "C"
                )
            except (OSError, ValueError) as error:
                raise InputError(f"{self.path}: it cannot be read any more ({error}); copy it again.") from None
            return np.array(mapped[region], order="C")
        return self._read_in_order(self.shape, region, buffer)

    def _read_in_order(self, shape: tuple[int, ...], region: Region, buffer: str | None) -> NDArray[Any]:
        """A region of an array whose last axis varies fastest, as evenly spaced pieces that are each contiguous."""
        sizes = tuple(map(length, region))
        values = reused_buffer(f"npy {buffer}", sizes, self.dtype) if buffer else np.empty(sizes, self.dtype)
        if not values.size:
            return values
        strides = [math.prod(shape[axis + 1 :]) * self.dtype.itemsize for axis in range(len(shape))]
        first = self.start + sum(span.start * stride for span, stride in zip(region, strides, strict=True))
        last_cut = max((axis for axis, size in enumerate(sizes) if size < shape[axis]), default=0)
        outer = [axis for axis in range(last_cut) if sizes[axis] > 1]
        count = sizes[outer[-1]] if outer else 1
        step = strides[outer[-1]] if outer else 0
        outer = outer[:-1]
        pieces: NDArray[np.uint8] = values.reshape(-1).view(np.uint8)
        pieces = pieces.reshape(math.prod(sizes[axis] for axis in outer), count, -1)
        offsets = itertools.product(*(range(0, sizes[axis] * strides[axis], strides[axis]) for axis in outer))
        with self.open() as file:
            for target, offset in zip(pieces, offsets, strict=True):
                read_strided(file, first + sum(offset), step, target)
        return values

    def fingerprint(self) -> str:
        return f"{stamp([self.path])} {self.start}"


def read_layout(name: str, file: IO[bytes]) -> Layout:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # NumPy and Python's parser remark on old or damaged headers
            version = np.lib.format.read_magic(file)
            read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
            return Layout(*read(file), file.tell())
    except (ValueError, SyntaxError, TypeError, MemoryError, tokenize.TokenError) as error:
        cause = " ".join(str(error).split())[:80]
        raise InputError(f"{name}: its .npy header is cut short or damaged ({cause}); save it again.") from None


def check_size(name: str, layout: Layout, size: int) -> None:
    """Refuse a file of `size` bytes that does not hold just its array of plain values."""
    if layout.dtype.hasobject:
        raise InputError(f"{name}: it holds pickled objects, which are unsafe to load; save an array of numbers.")
    shape = layout.shape
    promised = math.prod(shape) * layout.dtype.itemsize
    held = size - layout.start
    if held < promised or min(shape, default=0) < 0:
        raise InputError(f"{name}: it is truncated, with {held} of the {promised} bytes of its array; copy it again.")
    if held > promised:
        raise InputError(
            f"{name}: it holds {held} bytes where its array needs {promised}; save just one, or copy it again."
        )


def rows_of(name: str, values: int, bins: int) -> tuple[int, int]:
    """The shape of one long series that is cut into rows."""
    if values % bins:
        raise InputError(f"{name}: its {values} values do not make whole rows of {bins}; check --bins.")
    return values // bins, bins


def _open(paths: list[Path], name: str, hints: Hints) -> Observation:
    (path,) = paths
    with open_input(path) as file:
        layout = read_layout(name, file)
    check_size(name, layout, path.stat().st_size)
    shape = layout.shape
    if hints.bins and len(shape) == 1 and not layout.dtype.names:
        shape = rows_of(name, shape[0], hints.bins)
    grid = NpyGrid(shape, layout.dtype, path.absolute(), layout.start, layout.fortran_order and len(layout.shape) > 1)
    if layout.dtype.names:
        return open_records(name, grid.loaded(name).array, hints)
    dimensions = None if shape == layout.shape else ("pulse", "bin")
    return open_bundle(without_labels(Bundle(name, Variable(Meaning(), grid, dimensions)), hints), hints)


NPY = Format(".npy", lambda _, head: head.startswith(MAGIC), _open, takes_axes=True)
