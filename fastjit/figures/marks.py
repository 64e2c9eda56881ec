"""A figure as plain data, which `svg` draws for the page and `publication` for a paper."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, RED, GREEN, PINK, ORANGE, SKY = SERIES = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"
INK, GREY, BLANK = "#1d2430", "#858c96", "#d9dce1"
HEAT = "#0b0a1f", "#35136b", "#80247c", "#c8405f", "#f47c3c", "#fcc35a", "#fffbd6"
ORDER = "#3b2a8c", "#1f77b4", "#1aa187", "#8fb32f", "#e69f00", "#d1342b"

HALF, WHOLE = 480, 960  # widths of a panel, in pixels
_UNEVEN_CELLS = 512


def ramp(colours: Sequence[str], count: int) -> NDArray[np.uint8]:
    """(count, rgb) even steps through some colours."""
    anchors = np.array([list(bytes.fromhex(colour[1:])) for colour in colours])
    steps = np.linspace(0, len(colours) - 1, count)
    return np.stack([np.interp(steps, range(len(colours)), part) for part in anchors.T], 1).round().astype(np.uint8)


@dataclass(frozen=True)
class Line:
    """NaN breaks it."""

    x: ArrayLike
    y: ArrayLike
    label: str = ""
    colour: str = BLUE
    dashed: bool = False
    width: float = 1.6


@dataclass(frozen=True)
class Points:
    x: ArrayLike
    y: ArrayLike
    label: str = ""
    colour: str = BLUE
    error: ArrayLike | None = None  #: of y
    size: float = 6.0


@dataclass(frozen=True)
class Level:
    """A dashed line across the whole panel."""

    y: float
    label: str = ""
    colour: str = GREY


Mark = Line | Points | Level


@dataclass(frozen=True)
class Axis:
    label: str
    log: bool = False
    limits: tuple[float, float] | None = None  #: by default, those of the marks
    whole: bool = False  #: whether only whole numbers make sense as ticks


@dataclass(frozen=True)
class Image:
    """(y, x) cells of one size, which fill the rectangle from (x[0], y[0]) to (x[1], y[1]). NaN is blank."""

    values: NDArray[Any]
    x: tuple[float, float]
    y: tuple[float, float]
    scale: Axis  #: of the colours

    @classmethod
    def at(cls, values: NDArray[Any], x: ArrayLike, y: ArrayLike, label: str, top: float = 99.8) -> Image:
        """From the cells' centres, in any order and with any gaps. Colours end at the percentile `top`."""
        (columns, across), (rows, up) = _cells(x), _cells(y)
        finite = values[np.isfinite(values)]
        low, high = np.percentile(finite, [min(100 - top, 1), top]) if finite.size else (0, 1)
        padded = np.pad(values.astype(np.float64), (0, 1), constant_values=np.nan)
        return cls(padded[np.ix_(rows, columns)], across, up, Axis(label, limits=(float(low), float(high))))


def _cells(centres: ArrayLike) -> tuple[NDArray[np.int64], tuple[float, float]]:
    """Which of `centres` each cell of an even grid shows, −1 in a gap, and the ends of that grid."""
    places, order = np.unique(np.asarray(centres, np.float64), return_index=True)
    step = float(np.median(np.diff(places))) if len(places) > 1 else 1.0
    ends = float(places[0] - step / 2), float(places[-1] + step / 2)
    if np.allclose(places, np.linspace(places[0], places[-1], len(places)), rtol=0, atol=step / 4):
        return order, ends
    grid = np.linspace(*ends, 2 * _UNEVEN_CELLS + 1)[1::2]
    nearest = np.searchsorted((places[1:] + places[:-1]) / 2, grid)
    reach = max(0.76 * step, grid[1] - grid[0])
    return np.where(abs(grid - places[nearest]) <= reach, order[nearest], -1), ends


@dataclass(frozen=True)
class Panel:
    x: Axis
    y: Axis
    marks: Sequence[Mark] = ()
    image: Image | None = None
    title: str = ""
    width: int = HALF
    height: int = 270  #: of the axes alone; the tallest in a row sets that of all


@dataclass(frozen=True)
class Table:
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Figure:
    panels: Sequence[Panel]  #: they fill rows from the left
    reading: str  #: how to read it
    table: Table | None = None  #: on the page only
