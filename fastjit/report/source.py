"""Saved results as the figures need them: thinned, zoomed on the pulse, and in readable units."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.outputs.results import Results
from fastjit.formats.outputs.variables import Variables
from fastjit.report.marks import Axis
from fastjit.report.numbers import time_unit
from fastjit.report.summary import Summary

MOST_POINTS, MOST_CELLS = 2500, 256  # in a panel, and along one side of an image
_MOST_PHASES = 384
_FAINTEST = 0.01  # of the peak: fainter emission does not widen the view


class Source:
    """`source["toa"]` is a variable, read anew each time; one that the results lack is empty."""

    def __init__(self, results: Results) -> None:
        self.summary = Summary(results.summary)
        self._variables = Variables(results)
        self._shapes = self._variables.shapes

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.part(name)

    def __contains__(self, name: str) -> bool:
        return name in self._shapes

    def part(self, name: str, step: int = 1, columns: Any = ...) -> NDArray[Any]:
        """Every `step`-th row, and of each only `columns`."""
        return self._variables.read(name, step, columns) if name in self._shapes else np.empty(0)

    def length(self, name: str) -> int:
        return self._shapes.get(name, (0,))[0]

    def step(self, name: str, most: int = MOST_POINTS) -> int:
        """The step that leaves at most so many rows."""
        return max(-(-self.length(name) // most), 1)

    def frequencies(self, noun: str) -> tuple[NDArray[Any], Axis]:
        """The place of each "subband" or "channel" on an axis: its MHz, or else its number."""
        values = self["frequency" if noun == "channel" else "subband_frequency"]
        if values.size and len(np.unique(values)) == len(values):
            return values, Axis("Frequency (MHz)")
        count = self.summary["channels"] if noun == "channel" else self.summary["options"]["subbands"]
        return np.arange(count), Axis(noun.capitalize(), whole=True)

    def toa_unit(self, values: NDArray[Any]) -> tuple[float, str]:
        """A factor that takes cycles to a unit that suits these values, and that unit."""
        finite, cycle = abs(values[np.isfinite(values)]), self.summary.cycle
        if not (cycle and finite.size):
            return 1.0, "cycles"
        name, size = time_unit(float(finite.max()) * cycle / 3)
        return cycle / size, name

    @functools.cached_property
    def peak(self) -> float:
        """What intensities are divided by: the mean profile's peak, or 1 if there is no pulse."""
        top = float(np.max(self["mean_profile"]))
        return top if self.summary.has_pulse and top > 0 else 1.0

    @property
    def intensity(self) -> str:
        return "Intensity (mean peak = 1)" if self.summary.has_pulse else "Intensity (input units)"

    def whole(self, most: int = _MOST_PHASES) -> View:
        return View(self.summary["bins"], 0, self.summary["bins"], most)

    @functools.cached_property
    def view(self) -> View:
        """The phases that hold the pulse, with a margin."""
        profile, off, bins = self["mean_profile"], self["off_pulse"], self.summary["bins"]
        on = np.flatnonzero((profile > _FAINTEST * self.peak) & (~off if off.size else True))
        if not (self.summary.has_pulse and on.size):
            return self.whole()
        gaps = np.diff(on, append=on[0] + bins)
        first, span = int(on[(gaps.argmax() + 1) % len(on)]), bins - int(gaps.max()) + 1
        margin = max(span // 4, 6)
        first -= bins * (first + span // 2 >= bins)
        margin = min(margin, (bins - span) // 2)
        return View(bins, first - margin, span + 2 * margin)


class View:
    """A run of `count` phase bins, which may wrap round the turn, averaged down to at most `most` phases."""

    def __init__(self, bins: int, first: int, count: int, most: int = _MOST_PHASES) -> None:
        self._bins, self._size = first + np.arange(count), -(-count // most)
        self._index = self._bins % bins
        self.phase = block_means(self._bins / bins, self._size)
        self.axis = Axis("Phase (cycles)", limits=(self.phase[0], self.phase[-1]))

    def __call__(self, profiles: NDArray[Any]) -> NDArray[np.float64]:
        """(..., bin) to (..., phase)."""
        return block_means(profiles[..., self._index], self._size)

    def unwrap(self, phase: NDArray[Any]) -> NDArray[Any]:
        """Phases, moved by whole turns to lie about this view."""
        return phase - np.round(phase - self.phase.mean())


def block_means(values: NDArray[Any], size: int) -> NDArray[np.float64]:
    """Means of `size` neighbours along the last axis, leaving out NaN."""
    known, starts = np.isfinite(values), np.arange(0, values.shape[-1], size)
    count = np.add.reduceat(known, starts, -1, np.int64)
    return np.add.reduceat(np.where(known, values, 0), starts, -1, np.float64) / np.where(count, count, np.nan)


def block_peaks(values: NDArray[Any], most: int = MOST_POINTS) -> NDArray[np.int64]:
    """The index of the highest value in each of at most so many runs, so that thinning loses no spike."""
    size = -(-len(values) // most)
    padded = np.pad(np.nan_to_num(values, nan=-np.inf), (0, -len(values) % size), constant_values=-np.inf)
    return padded.reshape(-1, size).argmax(axis=1) + np.arange(0, len(values), size)


def histogram(values: NDArray[Any], edges: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The x and y of the outline of a histogram with even bins."""
    counts = np.histogram(values[np.isfinite(values)], len(edges) - 1, (edges[0], edges[-1]))[0]
    return np.repeat(edges, 2), np.r_[0, np.repeat(counts, 2), 0]


def known(values: NDArray[Any], least: int = 1) -> bool:
    """Whether at least so many values are numbers."""
    return int(np.isfinite(values).sum()) >= least


def thinned(step: int, noun: str) -> str:
    """What a caption must add when only some points are drawn."""
    return f" One {noun} in {step} is drawn." if step > 1 else ""
