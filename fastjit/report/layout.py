"""Where everything in a figure goes: axes, limits, ticks and legends, in pixels from the top left."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastjit.figures.marks import WHOLE, Axis, Figure, Level, Mark, Panel, Points

FONT, LINE, KEY = 12, 18, 26  # the size of text, the height of a line of it, and the width of a legend's sample
BAR_GAP, BAR_WIDTH = 8, 10  # of the colour bar
_LEFT, _RIGHT, _RIGHT_OF_IMAGE, _BOTTOM, _LETTER = 70, 14, 92, 48, 6.9
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Scale:
    label: str
    log: bool
    low: float
    high: float
    ticks: dict[float, str]

    @classmethod
    def of(cls, axis: Axis, values: NDArray[np.float64], most_ticks: int) -> Scale:
        low, high = _limits(axis, values)
        if axis.log:
            return cls(axis.label, True, low, high, _log_ticks(low, high, most_ticks))
        size = math.floor(math.log10(max(abs(low), abs(high))))
        power = 0 if -3 < size < 5 else size
        ticks = _even_ticks(low, high, most_ticks, axis.whole, power)
        return cls(f"{axis.label}  [× {_ten_to(power)}]" if power else axis.label, False, low, high, ticks)

    def fraction(self, values: ArrayLike) -> NDArray[np.float64]:
        """How far along the axis each value lies. On a logarithmic one, 0 or less lies far below."""
        values = np.asarray(values, np.float64)
        if self.log:
            return np.log(np.maximum(values / self.low, 1e-30)) / math.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)


def _limits(axis: Axis, values: NDArray[np.float64]) -> tuple[float, float]:
    if axis.limits and axis.limits[1] - axis.limits[0] > 1e-6 * abs(axis.limits[1]):
        return float(axis.limits[0]), float(axis.limits[1])
    values = np.array(axis.limits) if axis.limits else values
    values = np.log10(values[values > 0]) if axis.log else values
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    if axis.log:
        margin = max(0.05 * (high - low), (0.8 - (high - low)) / 2)
        return 10 ** (low - margin), 10 ** (high + margin)
    margin = 0.05 * (high - low if high - low > 1e-6 * abs(high) else abs(high) or 10)
    return low - margin, high + margin


def _ten_to(power: int) -> str:
    return "10" + str(power).translate(_SUPERSCRIPTS)


def _even_ticks(low: float, high: float, most: int, whole: bool, power: int) -> dict[float, str]:
    least = max((high - low) / most, float(whole))
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(size * decade for size in (1, 2, 5, 10) if size * decade >= least)
    digits = max(power - math.floor(math.log10(step) + 1e-9), 0)
    places = (index * step for index in range(math.ceil(low / step), math.floor(high / step) + 1))
    return {place: f"{place / 10.0**power:.{digits}f}".replace("-", "−") for place in places}


def _log_ticks(low: float, high: float, most: int) -> dict[float, str]:
    decades = math.log10(high / low)
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1, math.ceil(decades / most))
    short = low > 1e-4 and high < 1e5
    return {
        place: f"{place:g}" if short else (f"{size}×" if size > 1 else "") + _ten_to(power)
        for power in powers
        for size in ((1, 2, 5) if decades < 2.2 else (1,))
        if low <= (place := size * 10.0**power) <= high
    }


@dataclass(frozen=True)
class Frame:
    """One panel, laid out. All but `corner` count from its own top left."""

    panel: Panel
    corner: tuple[int, int]
    height: int
    left: int
    top: int
    right: int
    bottom: int
    x: Scale
    y: Scale
    colours: Scale | None
    legend: list[tuple[float, float, Mark]]  #: the left and middle of each entry


def rows_of_panels(panels: Sequence[Panel]) -> list[list[Panel]]:
    """Panels fill rows from the left."""
    rows: list[list[Panel]] = []
    for panel in panels:
        if not rows or sum(other.width for other in rows[-1]) + panel.width > WHOLE:
            rows.append([])
        rows[-1].append(panel)
    return rows


def lay_out(figure: Figure) -> list[Frame]:
    frames, down = [], 0
    for row in rows_of_panels(figure.panels):
        legends = [_legend(panel) for panel in row]
        lines = [
            bool(panel.title) + (legend[-1][1] + 1 if legend else 0) for panel, legend in zip(row, legends, strict=True)
        ]
        top, across = 10 + LINE * max(lines), 0
        bottom = top + max(panel.height for panel in row)
        for panel, legend in zip(row, legends, strict=True):
            right = panel.width - (_RIGHT_OF_IMAGE if panel.image else _RIGHT)
            x, y, colours = _scales(panel, right - _LEFT, bottom - top)
            placed = [(start, top - 12.0 - LINE * (legend[-1][1] - line), mark) for start, line, mark in legend]
            frames.append(
                Frame(panel, (across, down), bottom + _BOTTOM, _LEFT, top, right, bottom, x, y, colours, placed)
            )
            across += panel.width
        down += bottom + _BOTTOM
    return frames


def _legend(panel: Panel) -> list[tuple[float, int, Mark]]:
    """The start and line of each entry. They stand above the axes, where they hide no data."""
    entries, start, line = [], float(_LEFT), 0
    for mark in panel.marks:
        if mark.label:
            width = KEY + _LETTER * len(mark.label)
            if start > _LEFT and start + width > panel.width:
                start, line = _LEFT, line + 1
            entries.append((start, line, mark))
            start += width + 12
    return entries


def _scales(panel: Panel, width: int, height: int) -> tuple[Scale, Scale, Scale | None]:
    across, up = max(width // 52, 4), max(height // 36, 4)
    if image := panel.image:
        x, y = (
            Axis(axis.label, limits=axis.limits or ends, whole=axis.whole)
            for axis, ends in ((panel.x, image.x), (panel.y, image.y))
        )
        nothing = np.empty(0)
        return Scale.of(x, nothing, across), Scale.of(y, nothing, up), Scale.of(image.scale, nothing, up)
    xs: list[Any] = [[]]
    ys: list[Any] = [[]]
    for mark in panel.marks:
        values = np.asarray(mark.y, np.float64).reshape(-1)
        seen = np.isfinite(values) & ((values > 0) | (not panel.y.log))
        ys.append(values[seen])
        if not isinstance(mark, Level):
            xs.append(np.asarray(mark.x, np.float64)[seen])
        if isinstance(mark, Points) and mark.error is not None:
            error = np.asarray(mark.error, np.float64)
            ys += [values + error, np.maximum(values - error, values / 2) if panel.y.log else values - error]
    x_values, y_values = (joined[np.isfinite(joined)] for joined in map(np.concatenate, (xs, ys)))
    return Scale.of(panel.x, x_values, across), Scale.of(panel.y, y_values, up), None
