"""What a coarse fold of the first rows shows: where the pulse is, and whether it is dispersed as the header says."""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.core.cube import cut
from fastjit.formats.core.row_edges import emitting_bins
from fastjit.formats.search.folded import FoldedCube
from fastjit.profiles.offpulse import running_mean
from fastjit.reducers.resampling import MAD_TO_SIGMA

LOOK_BINS = 128
_MOST_ROWS = 256
_MOST_VALUES = 2**27  # a fraction of a second's folding
_FEWEST_ROWS = 3  # fewer cannot tell a pulse from a burst of interference
_LOUD = 3  # times the median channel's noise; louder channels are turned down
_CLEARANCE = 0.05  # turns between the pulse and a row's edge
_WIDTHS = (1, 3, 7, 15)  # bins, of the boxcars that measure a pulse
#: To be preferred, an alignment must raise the S/N by more than the profile's change with frequency could, and
#: by more than noise could.
_LEAST_GAIN = 1.1
_LEAST_SIGMA = 5
_PARTS = 4  # of the rows; a pulsar shows in most of them, and a burst in one


@dataclass(frozen=True)
class Look:
    """The sum of the first rows. With too few rows it is all zeros, and shows nothing."""

    cube: FoldedCube
    sums: NDArray[np.float64]  # (channel, bin), less their means and not dedispersed

    @classmethod
    def at(cls, cube: FoldedCube) -> Look:
        return cls(cube, _sum_rows(cube, slice(0, _row_count(cube))))

    @functools.cached_property
    def profile(self) -> NDArray[np.float64]:
        """(bin,), dedispersed."""
        return self._aligned(self.sums, self.cube.lag)

    def prefers(self, lag: NDArray[np.int64]) -> bool:
        """Whether a pulse stands out clearly better if the channels lag by these bins than by the cube's own."""
        if np.array_equal(lag, self.cube.lag):
            return False
        other = self._aligned(self.sums, lag)
        if not emitting_bins(other).any():
            return False
        height, noise = _best_boxcar(other)
        return height > _LEAST_GAIN * _best_boxcar(self.profile)[0] + _LEAST_SIGMA * noise

    def pulse_persists(self) -> bool:
        """Whether most parts of the rows hold the pulse that their sum shows."""
        pulse = emitting_bins(self.profile)
        if not pulse.any():
            return False
        rows = max(_row_count(self.cube), _FEWEST_ROWS)
        ends = np.linspace(0, rows, min(_PARTS, rows) + 1).astype(int).tolist()
        fluxes = []
        for start, stop in itertools.pairwise(ends):
            profile = self._aligned(_sum_rows(self.cube, slice(start, stop)), self.cube.lag)
            fluxes.append(profile[pulse].mean() - np.median(profile))
        return bool(np.sort(fluxes)[1] > np.mean(fluxes) / _PARTS)  # one part may be a null

    def share_in(self, other: Look) -> float | None:
        """How much of the pulse another product holds, as a fraction of this one's; None if this shows no pulse."""
        profile = self.profile
        pulse = emitting_bins(profile)
        if not pulse.any():
            return None
        second = self._aligned(other.sums, self.cube.lag)
        return float((second[pulse].mean() - np.median(second)) / (profile[pulse].mean() - np.median(profile)))

    def row_start(self) -> float:
        """The phase at which rows should start: 0, unless the pulse is there and there is a better place."""
        bins = self.cube.shape.bins
        emitting = np.flatnonzero(emitting_bins(self.profile))
        if not emitting.size:
            return 0.0
        offsets = (np.arange(bins)[:, None] - (emitting + 0.5)) / bins
        clearance = abs(offsets - np.rint(offsets)).min(axis=1)
        if clearance[0] >= min(_CLEARANCE, clearance.max() / 2):
            return 0.0
        return float(clearance.argmax() / bins)

    @functools.cached_property
    def _weight(self) -> NDArray[np.float64]:
        """(channel,): 1, except where interference would drown the other channels."""
        noise = np.diff(self.sums, axis=1).std(axis=1)
        loudest = _LOUD * np.median(noise[noise > 0]) if noise.any() else 1.0
        return (loudest / np.maximum(noise, loudest)) ** 2

    def _aligned(self, sums: NDArray[np.float64], lag: NDArray[np.int64]) -> NDArray[np.float64]:
        bins = sums.shape[1]
        return self._weight @ np.take_along_axis(sums, (np.arange(bins) + lag[:, None]) % bins, axis=1)


def _row_count(cube: FoldedCube) -> int:
    if cube.shape.rows < _FEWEST_ROWS:
        return 0
    row_values = float(np.diff(cube.edges).mean()) * cube.shape.channels
    return int(np.clip(_MOST_VALUES // row_values, 1, min(_MOST_ROWS, cube.shape.rows)))


def _sum_rows(cube: FoldedCube, rows: slice) -> NDArray[np.float64]:
    """(channel, bin), less their means, and without zapped profiles."""
    _, _, channels, bins = cube.shape
    sums = np.zeros((channels, bins))
    if rows.start == rows.stop:
        return sums
    slab_rows, slab_channels = cube.slab_shape
    for some_rows in cut(rows, slab_rows):
        for band in cut(slice(0, channels), slab_channels):
            slab = cube.samples(some_rows, 0, band)
            with np.errstate(all="ignore"):
                slab[~np.isfinite(slab.sum(axis=2))] = 0
            sums[band] += slab.sum(axis=0, dtype=np.float64)
    return sums - sums.mean(axis=1, keepdims=True)


def _best_boxcar(profile: NDArray[np.float64]) -> tuple[float, float]:
    """The highest sum under a boxcar, and its noise, both over the root of the boxcar's width."""
    widths = [width for width in _WIDTHS if 4 * width <= len(profile)]
    smooth = np.array([np.sqrt(width) * running_mean(profile, width) for width in widths])
    smooth -= np.median(smooth, axis=1, keepdims=True)
    best = smooth[smooth.max(axis=1).argmax()]
    return float(best.max()), float(MAD_TO_SIGMA * np.median(abs(best)))
