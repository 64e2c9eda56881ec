"""What every format gives the pipeline: samples that can be read a region at a time."""

from __future__ import annotations

import abc
import itertools
import math
import threading
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

#: Slabs and chunks are about this large: big enough to read quickly, and small enough to stay in cache.
SLAB_BYTES = 4 * 2**20
#: The kernels take this many rows at once, or a divisor of it.
ROW_MULTIPLE = 16
PAGE = 4096

_buffers = threading.local()


class Shape(NamedTuple):
    rows: int
    polarisations: int
    channels: int
    bins: int


@dataclass(frozen=True)
class Calibration:
    """For some rows, value = sample · scale + offset. A weight of 0 marks a zapped profile."""

    scale: NDArray[Any]  # (row, polarisation, channel)
    offset: NDArray[Any]  # (row, polarisation, channel)
    weight: NDArray[Any]  # (row, channel)
    frequency: NDArray[np.float64] | None = None  # (row, channel) in MHz, where rows have their own


class Cube(abc.ABC):
    """Lazy (row, polarisation, channel, bin) samples. A cube pickles as paths and ranges, never as data."""

    name: str
    shape: Shape
    dtype: np.dtype[Any]

    @property
    def unread(self) -> tuple[str, ...]:
        """What the source holds that no observation keeps."""
        return ()

    @property
    def has_weights(self) -> bool:
        """Whether the weights alone tell which profiles are zapped."""
        return True

    @property
    def stored(self) -> bool:
        """Whether reading it waits on a disk or a network."""
        return True

    @property
    def lazy(self) -> bool:
        """Whether Dask must compute a whole section before it can be read."""
        return False

    @property
    def slab_shape(self) -> tuple[int, int]:
        """The rows and channels that are best read at once."""
        return slab_shape(self.shape, self.dtype)

    @abc.abstractmethod
    def samples(self, rows: slice, polarisation: int, channels: slice) -> NDArray[Any]:
        """(row, channel, bin) samples, valid until this thread next reads that polarisation."""

    @abc.abstractmethod
    def calibration(self, rows: slice) -> Calibration:
        """The scales and weights of all the channels of these rows."""

    def section(self, rows: slice) -> Cube:
        """A cube that can read these rows, by the same numbers, and is cheap to send to a worker."""
        return self

    def arrays_to_compute(self) -> list[Any]:
        """The arrays that Dask must compute if the cube is `lazy`."""
        return []

    def with_computed(self, *arrays: Any) -> Cube:
        """The same cube, with these in place of its `arrays_to_compute`."""
        return self

    def prefetch(self, rows: slice, polarisation: int, channels: slice) -> None:  # noqa: B027
        """Start to read a region that will soon be wanted."""

    def file_of(self, row: int) -> str:
        """The file that holds a row."""
        return self.name

    def fingerprint(self) -> str | None:
        """Text that changes when the data do, or None if there is no telling."""
        return None


def slab_shape(shape: Shape, dtype: np.dtype[Any]) -> tuple[int, int]:
    """Rows and channels that make about SLAB_BYTES, with the channels divided evenly."""
    profiles = max(SLAB_BYTES // (shape.bins * dtype.itemsize), 1)
    parts = math.ceil(shape.channels / max(profiles // ROW_MULTIPLE, 1))
    channels = math.ceil(shape.channels / parts)
    return max(profiles // channels // ROW_MULTIPLE, 1) * ROW_MULTIPLE, channels


def cut(span: slice, step: int, origin: int = 0) -> list[slice]:
    """Cut a range wherever it is a multiple of `step` from `origin`."""
    edges = [span.start, *range(span.start + step - (span.start - origin) % step, span.stop, step), span.stop]
    return [slice(*pair) for pair in itertools.pairwise(edges)]


def within(inner: slice, outer: slice) -> slice:
    """A range, counted from the start of another."""
    return slice(inner.start - outer.start, inner.stop - outer.start)


def length(span: slice) -> int:
    return span.stop - span.start


def reused_buffer(purpose: str, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Page-aligned memory that this thread keeps, since fresh pages cost more than reading into them."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = getattr(_buffers, purpose, None)
    if memory is None or len(memory) < size:
        memory = np.empty(size + PAGE, np.uint8)
        memory = memory[-memory.ctypes.data % PAGE :]
        setattr(_buffers, purpose, memory)
    return memory[:size].view(dtype).reshape(shape)
