"""Figures as PDF or PNG files for a paper, drawn by matplotlib in the page's layout."""

import io
from typing import Any

import matplotlib.figure
import matplotlib.style
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D

from fastjit.figures.marks import BLANK, HEAT, Figure, Level, Line, Mark, Points, ramp
from fastjit.report.layout import BAR_GAP, BAR_WIDTH, FONT, KEY, Frame, Scale, lay_out

_POINTS = 0.54  # in a pixel of the page: its full width becomes 7.2 inches, that of two columns of a journal
_STYLE = {
    "font.size": (FONT - 0.5) * _POINTS,
    "text.parse_math": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "axes.linewidth": 0.5,
    **{f"{axis}tick.major.{name}": size for axis in "xy" for name, size in (("width", 0.5), ("size", 2), ("pad", 1.5))},
    **{f"{axis}tick.minor.{name}": size for axis in "xy" for name, size in (("width", 0.3), ("size", 1.2))},
}
_UNDATED: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "png": {}}


def figure_file(figure: Figure, kind: str) -> bytes:
    """The contents of a "pdf" or "png" file."""
    frames = lay_out(figure)
    size = np.max([np.add(frame.corner, (frame.panel.width, frame.height)) for frame in frames], axis=0)
    with matplotlib.style.context(["default", _STYLE]):
        sheet = matplotlib.figure.Figure(tuple(size * _POINTS / 72))
        for frame in frames:
            _Painter(sheet, size, frame).paint()
        sheet.savefig(file := io.BytesIO(), format=kind, dpi=300, metadata=_UNDATED[kind])
    return file.getvalue()


class _Painter:
    def __init__(self, sheet: matplotlib.figure.Figure, size: Any, frame: Frame) -> None:
        self._sheet, self._size, self._frame = sheet, size, frame

    def paint(self) -> None:
        frame, image = self._frame, self._frame.panel.image
        axes = self._axes(frame.left, frame.right)
        if image and frame.colours:
            colours = ListedColormap(ramp(HEAT, 256) / 255).with_extremes(bad=BLANK)
            style = {"cmap": colours, "vmin": 0, "vmax": 1, "origin": "lower", "aspect": "auto"}
            style["interpolation"] = "nearest"
            axes.imshow(frame.colours.fraction(image.values), extent=(*image.x, *image.y), **style)
            bar = self._axes(frame.right + BAR_GAP, frame.right + BAR_GAP + BAR_WIDTH)
            bar.imshow(np.linspace(0, 1, 256)[:, None], extent=(0, 1, frame.colours.low, frame.colours.high), **style)
            bar.set_xticks([])
            bar.yaxis.tick_right()
            bar.yaxis.set_label_position("right")
            _set_scale(bar, "y", frame.colours)
        for mark in frame.panel.marks:
            _draw(axes, mark)
        _set_scale(axes, "x", frame.x)
        _set_scale(axes, "y", frame.y)
        self._sheet.text(*self._at(frame.left, 19), frame.panel.title, weight="bold")
        for x, y, mark in frame.legend:
            ends = [x + 12] if isinstance(mark, Points) else [x, x + KEY - 6]
            across, up = np.transpose([self._at(end, y) for end in ends])
            sample: dict[str, Any] = _style(mark) | {"markersize": 6 * _POINTS, "linewidth": 1.6 * _POINTS}
            self._sheet.add_artist(Line2D(across, up, **sample))
            self._sheet.text(*self._at(x + KEY, y + 4), mark.label)

    def _at(self, x: float, y: float) -> tuple[float, float]:
        across, down = np.add(self._frame.corner, (x, y)) / self._size
        return across, 1 - down

    def _axes(self, left: float, right: float) -> Any:
        (x0, y0), (x1, y1) = self._at(left, self._frame.bottom), self._at(right, self._frame.top)
        return self._sheet.add_axes((x0, y0, x1 - x0, y1 - y0))


def _style(mark: Mark) -> dict[str, Any]:
    if isinstance(mark, Points):
        dots = {"marker": "o", "markersize": mark.size * _POINTS, "markeredgewidth": 0}
        return {"color": mark.colour, "linestyle": "none", **dots}
    dashed, width = (mark.dashed, mark.width) if isinstance(mark, Line) else (True, 1.2)
    return {"color": mark.colour, "linestyle": "--" if dashed else "-", "linewidth": width * _POINTS}


def _draw(axes: Any, mark: Mark) -> None:
    if isinstance(mark, Level):
        axes.axhline(mark.y, **_style(mark))
        return
    if isinstance(mark, Points) and mark.error is not None:
        ends = np.subtract(mark.y, mark.error), np.add(mark.y, mark.error)
        axes.vlines(mark.x, *ends, color=mark.colour, linewidth=min(mark.size / 5, 1.2) * _POINTS)
    axes.plot(mark.x, mark.y, **_style(mark))


def _set_scale(axes: Any, name: str, scale: Scale) -> None:
    axes.set(**{f"{name}lim": (scale.low, scale.high), f"{name}label": scale.label})
    axes.set(**{f"{name}scale": "log" if scale.log else "linear"})
    axis = getattr(axes, f"{name}axis")
    axis.set_ticks(list(scale.ticks), list(scale.ticks.values()))
    axis.set_minor_formatter("")
    axis.labelpad = 2
