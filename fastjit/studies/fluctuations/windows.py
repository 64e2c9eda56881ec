"""Half-overlapping Hann windows on an even grid of slots, of which gaps leave some empty."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_FEWEST_ROWS = 16  # in a window: fewer make no spectrum
_FILLED = 0.9  # a run fills a window if it spans this much of it, since the taper leaves little at the ends
_MOST_ROWS = 0.7  # the share of the rows that must lie in such runs, if their spectrum is to speak for all


@dataclass(frozen=True)
class Window:
    rows: slice  # those that lie in it
    place: NDArray[np.int64]  # (row,): the slot of each within it
    taper: NDArray[np.float32]  # (length,); 0 in the empty slots
    hann: NDArray[np.float32]  # the taper without gaps

    def tapered(self, series: NDArray[Any]) -> NDArray[Any]:
        """(length, column): its share of a real or complex (row, column) series, less their mean."""
        values = series[self.rows]
        if len(self.place) < len(self.taper) or not self.taper.all():
            values = np.zeros((len(self.taper), series.shape[1]), series.dtype)
            values[self.place] = series[self.rows]
        real = values.view(np.float32)
        real = real - self.taper @ real / self.taper.sum()
        real *= self.taper[:, None]
        return real.view(series.dtype)

    @property
    def unevenness(self) -> NDArray[np.floating]:
        """(length,): how the taper departs from that of a window whose gaps are spread evenly."""
        filling = (self.taper @ self.hann) / (self.hann @ self.hann)
        return self.taper - filling * self.hann


def windows_over(slot: NDArray[np.int64], length: int) -> Iterator[Window]:
    """Windows spread evenly over each run of rows. A long gap ends a run, and a short run is centred in one."""
    hann = (np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2).astype(np.float32)
    long_gaps = np.flatnonzero(np.diff(slot) > length // 2)
    for run in np.split(slot, long_gaps + 1):
        for start in _starts(run, length):
            first, stop = np.searchsorted(slot, [start, start + length])
            if stop - first < _FEWEST_ROWS:
                continue
            place = slot[first:stop] - start
            taper = np.zeros(length, np.float32)
            taper[place] = hann[place]
            yield Window(slice(first, stop), place, taper, hann)


def runs_between_gaps(slot: NDArray[Any], length: int) -> tuple[NDArray[np.int64], NDArray[Any]]:
    """The rows in each run, and the slots that it spans. A gap of over half a window's `length` ends a run."""
    steps = np.diff(slot, prepend=-np.inf, append=np.inf)
    edges = np.flatnonzero(steps > length // 2)
    spans = slot[edges[1:] - 1] - slot[edges[:-1]] + 1
    return np.diff(edges), spans


def filled_span(slot: NDArray[Any], length: int) -> float:
    """The slots spanned by the runs that can fill a window of this length; 0 unless most rows lie in them."""
    rows, spans = runs_between_gaps(slot, length)
    filled = spans >= _FILLED * length
    return float(spans[filled].sum()) if rows[filled].sum() >= _MOST_ROWS * len(slot) else 0.0


def _starts(run: NDArray[np.int64], length: int) -> list[int]:
    if len(run) < _FEWEST_ROWS:
        return []
    spare = int(run[-1] + 1 - run[0]) - length
    count = round(2 * spare / length) + 1
    offsets = np.linspace(0, spare, count) if count > 1 else np.array([spare // 2])
    return (run[0] + offsets).astype(int).tolist()
