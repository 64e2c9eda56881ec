"""Panels as inline SVG. Importing matplotlib alone would take longer than drawing the whole page does."""

import base64
from collections.abc import Iterator
from html import escape

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastjit.figures.marks import BLANK, HEAT, INK, Level, Line, Mark, Points, ramp
from fastjit.report import layout
from fastjit.report.layout import TEXT_DROP, Frame, LegendEntry
from fastjit.report.png import palette_png
from fastjit.report.scales import Scale

_SHADES = 96  # about what the eye tells apart; more would compress less
_PALETTE = ramp(HEAT, _SHADES).tobytes() + bytes.fromhex(BLANK[1:])
_FINE = 10  # marks are placed in whole tenths of a pixel, which are short to write
_FARTHEST = 20  # axis lengths: a mark that lies farther out is brought in, to keep its numbers short
# In line widths.
_DASH = 4
_DASH_GAP = 2.5
# In pixels, and from the axes or the colour bar.
_FRAME_WIDTH = 0.8
_TICK = 4
_BAR_TICK = 3
_X_TICK_BASELINE = 17
_X_LABEL_BASELINE = 36
_Y_TICK_GAP = 7
_BAR_TICK_GAP = 5
# From the panel's edges.
_Y_LABEL_BASELINE = 14
_BAR_LABEL_BASELINE = 16


def panel_svg(frame: Frame) -> str:
    panel = frame.panel
    width = frame.right - frame.left
    height = frame.bottom - frame.top
    name = escape(f"{panel.y.label} against {panel.x.label}")
    parts = [
        f'<svg viewBox="0 0 {panel.width} {frame.height}" width="{panel.width}" role="img" aria-label="{name}" '
        f'font-size="{layout.FONT}" fill="{INK}">',
        # An inner svg clips what it holds.
        f'<svg x="{frame.left}" y="{frame.top}" width="{width}" height="{height}" '
        f'viewBox="0 0 {width * _FINE} {height * _FINE}" fill="none" stroke-linejoin="round">',
        *_image(frame),
        *(_mark(frame, mark) for mark in panel.marks),
        "</svg>",
        *_axes(frame),
        *_colour_bar(frame),
        *map(_legend_entry, frame.legend),
    ]
    if panel.title:
        where = f'x="{frame.left}" y="{layout.TITLE_BASELINE}"'
        parts.append(f'<text {where} font-weight="600">{escape(panel.title)}</text>')
    return "".join(parts) + "</svg>"


def _place(frame: Frame, x: ArrayLike, y: ArrayLike) -> NDArray[np.float64]:
    """(2, point) places, from the top left of the axes."""
    fractions = np.clip([frame.x.fraction(x), 1 - frame.y.fraction(y)], -_FARTHEST, _FARTHEST)
    size = _FINE * np.array([frame.right - frame.left, frame.bottom - frame.top])
    return np.rint(fractions * size[:, None])


def _mark(frame: Frame, mark: Mark) -> str:
    if isinstance(mark, Points):
        return _error_bars(frame, mark) + _dots(frame, mark)
    if isinstance(mark, Level):
        ends = [frame.x.low, frame.x.high]
        mark = Line(ends, [mark.y, mark.y], colour=mark.colour, dashed=True, width=layout.LEVEL_WIDTH)
    return _line(frame, mark)


def _line(frame: Frame, line: Line) -> str:
    """In steps from each point to the next, and broken where a point is missing."""
    places = _place(frame, line.x, line.y)
    seen = np.isfinite(places[0] + places[1])
    follows_another = np.r_[False, seen[:-1]][seen]
    steps = np.diff(places[:, seen].astype(np.int64), prepend=0)
    moves = zip(follows_another.tolist(), steps.T.tolist(), strict=True)
    path = "".join(f"{' ' if joined else 'm'}{x} {y}" for joined, (x, y) in moves)
    return _stroke(path, line.colour, line.width * _FINE, line.dashed)


def _dots(frame: Frame, points: Points) -> str:
    """Each is a line of no length, with round ends."""
    places = _place(frame, points.x, points.y)
    path = "".join(f"M{x} {y}h0" for x, y in _finite_columns(places))
    return _stroke(path, points.colour, points.size * _FINE)


def _error_bars(frame: Frame, points: Points) -> str:
    if points.error is None:
        return ""
    across, lower = _place(frame, points.x, np.subtract(points.y, points.error))
    _, upper = _place(frame, points.x, np.add(points.y, points.error))
    path = "".join(f"M{x} {low}V{high}" for x, low, high in _finite_columns(np.array([across, lower, upper])))
    return _stroke(path, points.colour, layout.error_bar_width(points) * _FINE)


def _finite_columns(places: NDArray[np.float64]) -> list[list[int]]:
    seen = np.isfinite(places).all(axis=0)
    return places[:, seen].astype(np.int64).T.tolist()


def _stroke(path: str, colour: str, width: float, dashed: bool = False) -> str:
    if not path:
        return ""
    style = f'stroke-dasharray="{_DASH * width:g} {_DASH_GAP * width:g}"' if dashed else 'stroke-linecap="round"'
    return f'<path d="{path}" stroke="{colour}" stroke-width="{width:g}" {style}/>'


def _text(x: float, y: float, text: str, anchor: str = "middle", upright: bool = False) -> str:
    where = f'transform="translate({x:.1f} {y:.1f})rotate(-90)"' if upright else f'x="{x:.1f}" y="{y:.1f}"'
    return f'<text {where} text-anchor="{anchor}">{escape(text)}</text>'


def _ticks(scale: Scale, start: float, stop: float) -> Iterator[tuple[float, str]]:
    for tick, text in scale.ticks.items():
        yield start + (stop - start) * float(scale.fraction(tick)), text


def _axes(frame: Frame) -> Iterator[str]:
    path = f"M{frame.left} {frame.top}H{frame.right}V{frame.bottom}H{frame.left}Z"
    for x, text in _ticks(frame.x, frame.left, frame.right):
        path += f"M{x:.1f} {frame.bottom}v{_TICK}"
        yield _text(x, frame.bottom + _X_TICK_BASELINE, text)
    for y, text in _ticks(frame.y, frame.bottom, frame.top):
        path += f"M{frame.left} {y:.1f}h-{_TICK}"
        yield _text(frame.left - _Y_TICK_GAP, y + TEXT_DROP, text, "end")
    yield f'<path d="{path}" fill="none" stroke="{INK}" stroke-width="{_FRAME_WIDTH}"/>'
    yield _text((frame.left + frame.right) / 2, frame.bottom + _X_LABEL_BASELINE, frame.x.label)
    yield _text(_Y_LABEL_BASELINE, (frame.top + frame.bottom) / 2, frame.y.label, upright=True)


def _legend_entry(entry: LegendEntry) -> str:
    mark = entry.mark
    if isinstance(mark, Points):
        path = f"M{entry.left + layout.SAMPLE_DOT_PLACE:.1f} {entry.middle}h0"
        sample = _stroke(path, mark.colour, layout.SAMPLE_DOT_SIZE)
    else:
        path = f"M{entry.left:.1f} {entry.middle}h{layout.SAMPLE_LENGTH}"
        sample = _stroke(path, mark.colour, layout.SAMPLE_WIDTH, dashed=isinstance(mark, Level) or mark.dashed)
    return sample + _text(entry.left + layout.LABEL_START, entry.middle + TEXT_DROP, mark.label, "start")


def _image(frame: Frame) -> Iterator[str]:
    if (image := frame.panel.image) and frame.colours:
        (left, right), (bottom, top) = _place(frame, image.x, image.y)
        yield _picture(frame.colours.fraction(image.values), left, top, right - left, bottom - top)


def _colour_bar(frame: Frame) -> Iterator[str]:
    if not frame.colours:
        return
    left = frame.right + layout.BAR_GAP
    right = left + layout.BAR_WIDTH
    yield _picture(np.linspace(0, 1, _SHADES)[:, None], left, frame.top, layout.BAR_WIDTH, frame.bottom - frame.top)
    for y, text in _ticks(frame.colours, frame.bottom, frame.top):
        yield _stroke(f"M{right} {y:.1f}h{_BAR_TICK}", INK, _FRAME_WIDTH)
        yield _text(right + _BAR_TICK_GAP, y + TEXT_DROP, text, "start")
    middle = (frame.top + frame.bottom) / 2
    yield _text(frame.panel.width - _BAR_LABEL_BASELINE, middle, frame.colours.label, upright=True)


def _picture(fractions: NDArray[np.float64], x: float, y: float, width: float, height: float) -> str:
    """(y, x) values of 0 to 1, lowest row first, as an embedded PNG. NaN is blank."""
    shades = np.clip(fractions[::-1] * _SHADES, 0, _SHADES - 1)
    pixels = np.nan_to_num(shades, nan=_SHADES).astype(np.uint8)
    encoded = base64.b64encode(palette_png(pixels, _PALETTE)).decode()
    return (
        f'<image x="{x:g}" y="{y:g}" width="{width:g}" height="{height:g}" preserveAspectRatio="none" '
        f'href="data:image/png;base64,{encoded}"/>'
    )
