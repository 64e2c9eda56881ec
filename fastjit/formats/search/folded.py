"""A search-mode series as a cube that is folded whenever it is read."""

from __future__ import annotations

import dataclasses
import hashlib
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.core.cube import ROW_MULTIPLE, Calibration, Cube, Shape, cut, length, reused_buffer
from fastjit.formats.core.files import stamp
from fastjit.formats.search.series import Series
from fastjit.kernels.fold import TILE_BINS, Chunk, fold

_SLAB_VALUES = 2**22  # every slab reads all the channels' bytes, so slabs are wider than other cubes'
_FEWEST_SLAB_VALUES = 2**18  # fewer do not pay for a task
_CHUNK_VALUES = 2**18  # unpacked; they stay in cache
_CHUNK_BYTES = 2**22  # packed
_REACH = 2  # samples on either side of a bin that its cubic uses


@dataclass
class FoldedCube(Cube):
    """Each row holds one rotation in every channel, still rotated by its delay, as an archive's would be."""

    name: str
    shape: Shape
    dtype: np.dtype[Any]
    series: Series
    edges: NDArray[np.float64]  # (turn + 1,): where each starts at the highest frequency, in samples
    turn: NDArray[np.int64]  # (row,)
    limits: NDArray[np.int64]  # (row, 2): the unbroken samples around it
    lag: NDArray[np.int64]  # (channel,): how many bins later a rotation starts
    first: int = 0  # the row from which a section holds `turn` and `limits`

    @property
    def unread(self) -> tuple[str, ...]:
        unread = ("the time series itself, which was folded",)
        return (*unread, "all but total intensity") if self.series.packing.products > 1 else unread

    @property
    def slab_shape(self) -> tuple[int, int]:
        profiles = max(_SLAB_VALUES // self.shape.bins, ROW_MULTIPLE)
        bands = math.ceil(self.shape.channels * ROW_MULTIPLE / profiles)
        channels = math.ceil(self.shape.channels / bands)
        # The sweep is read anew for each slab; beyond that, short slabs make more tasks to share.
        wanted = max(4 * self._sweep, _FEWEST_SLAB_VALUES // (channels * self.shape.bins))
        rows = min(profiles // channels, wanted)
        return max(rows // ROW_MULTIPLE, 1) * ROW_MULTIPLE, channels

    def samples(self, rows: slice, polarisation: int, channels: slice) -> NDArray[Any]:
        out = reused_buffer("folded", (length(rows), length(channels), self.shape.bins), np.float32)
        out[...] = 0
        turn = self.turn[self._own(rows)]
        limits = self.limits[self._own(rows)]
        breaks = np.flatnonzero((np.diff(turn) > 1) | (np.diff(limits[:, 0]) > 0)) + 1
        with np.errstate(all="ignore"):
            for start, stop in itertools.pairwise([0, *breaks, len(turn)]):
                self._fold(int(turn[start]), limits[start], channels, out[start:stop])
        return out

    def calibration(self, rows: slice) -> Calibration:
        """A profile has the weight of its middle sample, unless any of its samples is zapped."""
        turn = self.turn[self._own(rows), None]
        limits = self.limits[self._own(rows)]
        middle = self._place((turn + 0.5) * self.shape.bins + self.lag).astype(np.int64)
        middle = np.clip(middle, limits[:, :1], limits[:, 1:] - 1)
        weight = np.zeros(middle.shape)
        for stretch, span in self.series.within(int(middle.min()), int(middle.max()) + 1):
            inside = (middle >= span.start) & (middle < span.stop)
            if inside.any():
                weight[inside] = stretch.weights(middle[inside], inside.nonzero()[1])
        ones = np.ones_like(weight[:, None])
        return Calibration(ones, 0 * ones, weight)

    def section(self, rows: slice) -> FoldedCube:
        turn = self.turn[self._own(rows)]
        limits = self.limits[self._own(rows)]
        edges = self.edges[turn[0] : turn[-1] + self._sweep + 3]
        return dataclasses.replace(self, edges=edges, turn=turn - turn[0], limits=limits, first=rows.start)

    def fingerprint(self) -> str:
        folding = hashlib.sha256(b"".join(part.tobytes() for part in (self.edges, self.turn, self.limits, self.lag)))
        paths = dict.fromkeys(path for stretch in self.series.stretches for path in stretch.paths)
        return f"{stamp(paths)} {self.series.packing} {self.shape} {folding.hexdigest()}"

    def file_of(self, row: int) -> str:
        start = max(int(self.edges[self.turn[row - self.first]]), int(self.limits[row - self.first, 0]))
        return next(self.series.within(start, start + 1))[0].path

    @property
    def _sweep(self) -> int:
        return int(self.lag.max()) // self.shape.bins

    def _own(self, rows: slice) -> slice:
        return slice(rows.start - self.first, rows.stop - self.first)

    def _place(self, bins: Any) -> Any:
        """The sample at which a bin starts, counting bins on through the turns."""
        turn = np.clip(bins // self.shape.bins, 0, len(self.edges) - 2).astype(np.int64)
        return self.edges[turn] + (bins / self.shape.bins - turn) * (self.edges[turn + 1] - self.edges[turn])

    def _fold(self, turn: int, limits: NDArray[np.int64], channels: slice, out: NDArray[np.float32]) -> None:
        """Fill (row, channel, bin) with consecutive turns."""
        packing = self.series.packing
        bins = self.shape.bins
        low, high = limits.tolist()
        lag = self.lag[channels] + turn * bins
        starts = np.floor(self._place(lag)) - _REACH  # (channel,)
        stops = np.ceil(self._place(lag + len(out) * bins)) + _REACH
        start = max(int(starts.min()), low)
        stop = min(int(stops.max()), high)
        level = self._level(start, channels)

        step = max(min(_CHUNK_VALUES // length(channels), 8 * _CHUNK_BYTES // packing.sample_bits), 16)
        for stretch, span in self.series.within(start, stop):
            for samples in cut(span, step):
                needed = np.flatnonzero((starts < samples.stop) & (stops > samples.start))
                if not needed.size:
                    continue
                first = int(needed[0])
                last = int(needed[-1]) + 1
                values = reused_buffer("unpacked", (length(samples), last - first), np.float32)
                stretch.read(packing, samples, slice(channels.start + first, channels.start + last), values)
                chunk = Chunk(values, samples.start, low, high - 1, level[first:last], lag[first:last], first)
                first_bin = max(self._bin_at(samples.start - _REACH) - 1, int(chunk.lag.min()))
                stop_bin = min(self._bin_at(samples.stop + _REACH) + 2, int(chunk.lag.max()) + len(out) * bins)
                tile = reused_buffer("fold tile", (TILE_BINS + 2, last - first), np.float32)
                fold(chunk, self.edges, first_bin, min(stop_bin, (len(self.edges) - 1) * bins), tile, out)
        out += level[:, None]

    def _level(self, sample: int, channels: slice) -> NDArray[np.float32]:
        """(channel,). Sums of differences from a level lose no digits, and leave a dead channel exactly constant."""
        level = np.zeros((1, length(channels)), np.float32)
        stretch, span = next(self.series.within(sample, sample + 1))
        stretch.read(self.series.packing, span, channels, level)
        return np.where(np.isfinite(level[0]), level[0], np.float32(0))

    def _bin_at(self, sample: int) -> int:
        turn = min(max(int(np.searchsorted(self.edges, sample)) - 1, 0), len(self.edges) - 2)
        return int((turn + (sample - self.edges[turn]) / (self.edges[turn + 1] - self.edges[turn])) * self.shape.bins)
