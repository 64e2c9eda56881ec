"""Figures on matplotlib's own axes, with the user's colours, fonts, ticks and layout."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fastjit.errors import InputError
from fastjit.figures.marks import INK, SERIES, WHOLE, Axis, Figure, Level, Line, Mark, Panel, Points
from fastjit.report.layout import rows_of_panels

_PANEL_SHARE = 0.8  # of the style's own figure size, for each panel of a figure that has several


def plot(figure: Figure, ax: Any, only: int | None, options: dict[str, Any]) -> matplotlib.figure.Figure:
    """The arguments are those of `Results.plot`."""
    panels = list(figure.panels)
    if only is not None:
        if only not in range(len(panels)):
            raise InputError(f"panel is {only}; this figure has the panels 0 to {len(panels) - 1}.")
        panels = [panels[only]]
    axes = _new_axes(panels, options) if ax is None else _given_axes(panels, list(np.ravel(ax)))
    for panel, own in zip(panels, axes, strict=True):
        _draw_panel(own, panel)
    sheet: Any = axes[0].figure
    return sheet.figure  # the whole figure, if that was a subfigure


def _new_axes(panels: list[Panel], options: dict[str, Any]) -> list[Axes]:
    from matplotlib import pyplot

    rows = rows_of_panels(panels)
    width, height = matplotlib.rcParams["figure.figsize"]
    if len(panels) > 1:
        width *= _PANEL_SHARE * max(map(len, rows))
        height *= _PANEL_SHARE * sum(_heights(rows)) / max(_heights(rows))
    defaults: dict[str, Any] = {"figsize": (width, height), "layout": "constrained"}
    sheet = pyplot.figure(**defaults | options)
    return _fill(sheet, sheet.add_gridspec(1, 1)[0], rows)


def _given_axes(panels: list[Panel], given: list[Axes]) -> list[Axes]:
    if len(given) == len(panels):
        return given
    place = given[0].get_subplotspec() if len(given) == 1 else None
    if place is None:
        raise InputError(f"This figure has {len(panels)} panels; give as many axes, or choose one with panel=.")
    # The user's axes shrink to hold the first panel, and the others join it in the place that it had.
    return _fill(given[0].figure, place, rows_of_panels(panels), first=given[0])


def _fill(sheet: Any, place: Any, rows: list[list[Panel]], first: Axes | None = None) -> list[Axes]:
    columns = max(map(len, rows))
    grid = place.subgridspec(len(rows), columns, height_ratios=_heights(rows))
    cells = [
        grid[down, :] if panel.width == WHOLE else grid[down, across]
        for down, row in enumerate(rows)
        for across, panel in enumerate(row)
    ]
    if first is None:
        return [sheet.add_subplot(cell) for cell in cells]
    first.set_subplotspec(cells[0])
    return [first, *(sheet.add_subplot(cell) for cell in cells[1:])]


def _heights(rows: list[list[Panel]]) -> list[int]:
    return [max(panel.height for panel in row) for row in rows]


def _draw_panel(axes: Axes, panel: Panel) -> None:
    if image := panel.image:
        low, high = image.scale.limits or (None, None)
        drawn = axes.imshow(
            image.values,
            extent=(*image.x, *image.y),
            origin="lower",
            aspect="auto",
            interpolation="nearest",
            vmin=low,
            vmax=high,
        )
        axes.figure.colorbar(drawn, ax=axes, label=image.scale.label)
    for mark in panel.marks:
        _draw_mark(axes, mark)
    _set_axis(axes, "x", panel.x)
    _set_axis(axes, "y", panel.y)
    if panel.title:
        axes.set_title(panel.title)
    if any(mark.label for mark in panel.marks):
        axes.legend(fontsize="small")


def _draw_mark(axes: Axes, mark: Mark) -> None:
    """Sizes are scaled so that a mark of the usual size has the style's."""
    style: dict[str, Any] = {"color": _colour(mark.colour), "label": mark.label or None}
    line_width = matplotlib.rcParams["lines.linewidth"]
    if isinstance(mark, Level):
        axes.axhline(mark.y, linestyle="--", linewidth=0.75 * line_width, **style)
    elif isinstance(mark, Line):
        dashes = "--" if mark.dashed else "-"
        axes.plot(mark.x, mark.y, linestyle=dashes, marker="", linewidth=line_width * mark.width / Line.width, **style)
    else:
        size = 0.8 * matplotlib.rcParams["lines.markersize"] * mark.size / Points.size
        axes.errorbar(mark.x, mark.y, mark.error, fmt="o", markersize=size, markeredgewidth=0, **style)


def _colour(ours: str) -> Any:
    """The style's own colour for the same part."""
    if ours == INK:
        return matplotlib.rcParams["text.color"]
    series: Sequence[str] = SERIES
    return f"C{series.index(ours)}" if ours in series else ours


def _set_axis(axes: Axes, name: str, axis: Axis) -> None:
    axes.set(**{f"{name}label": axis.label})
    if axis.log:
        axes.set(**{f"{name}scale": "log"})
    elif axis.whole:
        getattr(axes, f"{name}axis").set_major_locator(MaxNLocator("auto", integer=True))
    if axis.limits and axis.limits[0] < axis.limits[1]:
        axes.set(**{f"{name}lim": axis.limits})
