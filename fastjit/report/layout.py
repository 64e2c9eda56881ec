"""Where everything in a figure goes, and how large it is, in pixels from the top left."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.figures.marks import WHOLE, Axis, Figure, Level, Mark, Panel, Points
from fastjit.report.scales import Scale

FONT = 12
TEXT_DROP = 4  # from the middle of a line of text to its baseline
TITLE_BASELINE = 19
_LINE = 18  # the height of a line of text
_LETTER = 6.9  # the mean width of one, since the page's font is not known

# Around the axes, with room for ticks and labels.
_LEFT = 70
_RIGHT = 14
_RIGHT_OF_IMAGE = 92
_TOP = 10
_BOTTOM = 48
# The least room for a tick's label.
_TICK_WIDTH = 52
_TICK_HEIGHT = 36
_FEWEST_TICKS = 4  # that are asked for, so that at least two remain once the step is rounded

BAR_GAP = 8  # between the axes and the colour bar
BAR_WIDTH = 10

# A legend's entry is a sample of its mark, and then its label.
SAMPLE_LENGTH = 20
SAMPLE_WIDTH = 1.6
SAMPLE_DOT_PLACE = 12
SAMPLE_DOT_SIZE = 6
LABEL_START = 26
_ENTRY_GAP = 12
_LEGEND_RISE = 12.0  # of its last line, above the axes

LEVEL_WIDTH = 1.2
_BOLDEST_ERROR_BAR = 1.2
_ERROR_BARS_A_DOT = 5  # in width, so that small dots are not lost in their bars


@dataclass(frozen=True)
class LegendEntry:
    left: float
    middle: float
    mark: Mark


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
    legend: list[LegendEntry]


def error_bar_width(points: Points) -> float:
    return min(points.size / _ERROR_BARS_A_DOT, _BOLDEST_ERROR_BAR)


def rows_of_panels(panels: Sequence[Panel]) -> list[list[Panel]]:
    """Panels fill rows from the left."""
    rows: list[list[Panel]] = []
    for panel in panels:
        if not rows or sum(other.width for other in rows[-1]) + panel.width > WHOLE:
            rows.append([])
        rows[-1].append(panel)
    return rows


def lay_out(figure: Figure) -> list[Frame]:
    """The axes of the panels in one row are level with each other."""
    frames = []
    down = 0
    for row in rows_of_panels(figure.panels):
        top = _TOP + _LINE * max(map(_lines_above, row))
        bottom = top + max(panel.height for panel in row)
        across = 0
        for panel in row:
            frames.append(_frame(panel, (across, down), top, bottom))
            across += panel.width
        down += bottom + _BOTTOM
    return frames


def _frame(panel: Panel, corner: tuple[int, int], top: int, bottom: int) -> Frame:
    right = panel.width - (_RIGHT_OF_IMAGE if panel.image else _RIGHT)
    ticks_across = max((right - _LEFT) // _TICK_WIDTH, _FEWEST_TICKS)
    ticks_up = max((bottom - top) // _TICK_HEIGHT, _FEWEST_TICKS)
    if image := panel.image:
        no_values = np.empty(0)
        x = Scale.of(_spanning(panel.x, image.x), no_values, ticks_across)
        y = Scale.of(_spanning(panel.y, image.y), no_values, ticks_up)
        colours = Scale.of(image.scale, no_values, ticks_up)
    else:
        x_values, y_values = _values_to_show(panel)
        x = Scale.of(panel.x, x_values, ticks_across)
        y = Scale.of(panel.y, y_values, ticks_up)
        colours = None
    return Frame(panel, corner, bottom + _BOTTOM, _LEFT, top, right, bottom, x, y, colours, _legend(panel, top))


def _spanning(axis: Axis, ends: tuple[float, float]) -> Axis:
    """An image's axis, which is never logarithmic."""
    return dataclasses.replace(axis, log=False, limits=axis.limits or ends)


def _values_to_show(panel: Panel) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The finite x and y values that the axes must span, with the ends of error bars."""
    x_parts = [np.empty(0)]
    y_parts = [np.empty(0)]
    for mark in panel.marks:
        y = np.asarray(mark.y, np.float64).reshape(-1)
        seen = np.isfinite(y)
        if panel.y.log:
            seen &= y > 0
        y_parts.append(y[seen])
        if not isinstance(mark, Level):
            x_parts.append(np.asarray(mark.x, np.float64)[seen])
        if isinstance(mark, Points) and mark.error is not None:
            error = np.asarray(mark.error, np.float64)
            lower = y - error
            if panel.y.log:  # a bar that reaches towards 0 would stretch the axis without end
                lower = np.maximum(lower, y / 2)
            y_parts += [y + error, lower]
    x_values = np.concatenate(x_parts)
    y_values = np.concatenate(y_parts)
    return x_values[np.isfinite(x_values)], y_values[np.isfinite(y_values)]


def _lines_above(panel: Panel) -> int:
    return bool(panel.title) + len(_legend_lines(panel))


def _legend(panel: Panel, top: int) -> list[LegendEntry]:
    """It stands above the axes, where it hides no data."""
    lines = _legend_lines(panel)
    entries = []
    for index, line in enumerate(lines):
        lines_below = len(lines) - 1 - index
        middle = top - _LEGEND_RISE - _LINE * lines_below
        entries += [LegendEntry(left, middle, mark) for left, mark in line]
    return entries


def _legend_lines(panel: Panel) -> list[list[tuple[float, Mark]]]:
    """The labelled marks, broken into lines, each with its left edge."""
    lines: list[list[tuple[float, Mark]]] = []
    left = float(_LEFT)
    for mark in panel.marks:
        if not mark.label:
            continue
        width = LABEL_START + _LETTER * len(mark.label)
        if not lines or left + width > panel.width:
            lines.append([])
            left = _LEFT
        lines[-1].append((left, mark))
        left += width + _ENTRY_GAP
    return lines
