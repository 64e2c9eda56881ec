"""Figures as PDF or PNG files for a paper, drawn by matplotlib in the page's layout."""

import io
from dataclasses import dataclass
from typing import Any

import matplotlib.figure
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D

from fastjit.figures.marks import BLANK, HEAT, Figure, Image, Level, Line, Mark, Points, ramp
from fastjit.report import layout
from fastjit.report.layout import Frame, LegendEntry, lay_out
from fastjit.report.scales import Scale

_POINTS = 0.54  # in a pixel of the page: its full width becomes 7.2 inches, that of two columns of a journal
_POINTS_AN_INCH = 72
_DOTS_AN_INCH = 300  # which journals ask for
_SHADES = 256
_STYLE = {
    "font.size": (layout.FONT - 0.5) * _POINTS,  # matplotlib's font is wider than the page's
    "text.parse_math": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "axes.linewidth": 0.5,
    "axes.labelpad": 2,
    "xtick.major.width": 0.5,
    "ytick.major.width": 0.5,
    "xtick.major.size": 2,
    "ytick.major.size": 2,
    "xtick.major.pad": 1.5,
    "ytick.major.pad": 1.5,
    "xtick.minor.width": 0.3,
    "ytick.minor.width": 0.3,
    "xtick.minor.size": 1.2,
    "ytick.minor.size": 1.2,
}
_UNDATED: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "png": {}}


def figure_file(figure: Figure, kind: str) -> bytes:
    """The contents of a "pdf" or "png" file."""
    frames = lay_out(figure)
    width = max(frame.corner[0] + frame.panel.width for frame in frames)
    height = max(frame.corner[1] + frame.height for frame in frames)
    inches = width * _POINTS / _POINTS_AN_INCH, height * _POINTS / _POINTS_AN_INCH
    file = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]):
        sheet = matplotlib.figure.Figure(inches)
        for frame in frames:
            _PlacedFrame(sheet, width, height, frame).draw()
        sheet.savefig(file, format=kind, dpi=_DOTS_AN_INCH, metadata=_UNDATED[kind])
    return file.getvalue()


@dataclass(frozen=True)
class _PlacedFrame:
    """One panel on a sheet that is so many of the page's pixels wide and high."""

    sheet: matplotlib.figure.Figure
    width: int
    height: int
    frame: Frame

    def draw(self) -> None:
        frame = self.frame
        axes = self._add_axes(frame.left, frame.right)
        if frame.panel.image and frame.colours:
            self._draw_image(axes, frame.panel.image, frame.colours)
        for mark in frame.panel.marks:
            _draw_mark(axes, mark)
        _set_scale(axes, "x", frame.x)
        _set_scale(axes, "y", frame.y)
        self.sheet.text(*self._on_sheet(frame.left, layout.TITLE_BASELINE), frame.panel.title, weight="bold")
        for entry in frame.legend:
            self._draw_legend_entry(entry)

    def _draw_image(self, axes: Axes, image: Image, colours: Scale) -> None:
        style: dict[str, Any] = {
            "cmap": ListedColormap(ramp(HEAT, _SHADES) / np.iinfo(np.uint8).max).with_extremes(bad=BLANK),
            "vmin": 0,
            "vmax": 1,
            "origin": "lower",
            "aspect": "auto",
            "interpolation": "nearest",
        }
        axes.imshow(colours.fraction(image.values), extent=(*image.x, *image.y), **style)
        left = self.frame.right + layout.BAR_GAP
        bar = self._add_axes(left, left + layout.BAR_WIDTH)
        bar.imshow(np.linspace(0, 1, _SHADES)[:, None], extent=(0, 1, colours.low, colours.high), **style)
        bar.set_xticks([])
        bar.yaxis.tick_right()
        bar.yaxis.set_label_position("right")
        _set_scale(bar, "y", colours)

    def _draw_legend_entry(self, entry: LegendEntry) -> None:
        offsets = [layout.SAMPLE_DOT_PLACE] if isinstance(entry.mark, Points) else [0, layout.SAMPLE_LENGTH]
        across, up = np.transpose([self._on_sheet(entry.left + offset, entry.middle) for offset in offsets])
        style = _style(entry.mark)
        style["markersize"] = layout.SAMPLE_DOT_SIZE * _POINTS
        style["linewidth"] = layout.SAMPLE_WIDTH * _POINTS
        self.sheet.add_artist(Line2D(across, up, **style))
        start = self._on_sheet(entry.left + layout.LABEL_START, entry.middle + layout.TEXT_DROP)
        self.sheet.text(*start, entry.mark.label)

    def _on_sheet(self, x: float, y: float) -> tuple[float, float]:
        """A place in the frame, as fractions of the sheet from its bottom left."""
        across, down = self.frame.corner
        return (across + x) / self.width, 1 - (down + y) / self.height

    def _add_axes(self, left: float, right: float) -> Axes:
        x0, y0 = self._on_sheet(left, self.frame.bottom)
        x1, y1 = self._on_sheet(right, self.frame.top)
        return self.sheet.add_axes((x0, y0, x1 - x0, y1 - y0))


def _style(mark: Mark) -> dict[str, Any]:
    if isinstance(mark, Points):
        dots = {"marker": "o", "markersize": mark.size * _POINTS, "markeredgewidth": 0}
        return {"color": mark.colour, "linestyle": "none", **dots}
    dashed = isinstance(mark, Level) or mark.dashed
    width = mark.width if isinstance(mark, Line) else layout.LEVEL_WIDTH
    return {"color": mark.colour, "linestyle": "--" if dashed else "-", "linewidth": width * _POINTS}


def _draw_mark(axes: Axes, mark: Mark) -> None:
    if isinstance(mark, Level):
        axes.axhline(mark.y, **_style(mark))
        return
    if isinstance(mark, Points) and mark.error is not None:
        lower = np.subtract(mark.y, mark.error)
        upper = np.add(mark.y, mark.error)
        axes.vlines(mark.x, lower, upper, color=mark.colour, linewidth=layout.error_bar_width(mark) * _POINTS)
    axes.plot(mark.x, mark.y, **_style(mark))


def _set_scale(axes: Axes, name: str, scale: Scale) -> None:
    """`name` is "x" or "y"."""
    axes.set(**{f"{name}lim": (scale.low, scale.high), f"{name}label": scale.label})
    axes.set(**{f"{name}scale": "log" if scale.log else "linear"})
    axis = getattr(axes, f"{name}axis")
    axis.set_ticks(list(scale.ticks), list(scale.ticks.values()))
    axis.set_minor_formatter("")
