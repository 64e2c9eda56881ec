"""Panels as inline SVG. Importing matplotlib alone would take longer than drawing the whole page does."""

import base64
import struct
import zlib
from collections.abc import Iterator
from html import escape

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastjit.figures.marks import BLANK, HEAT, INK, Level, Line, Mark, Points, ramp
from fastjit.report.layout import BAR_GAP, BAR_WIDTH, FONT, KEY, Frame, Scale

_SHADES = 96
_FINE = 10  # marks are placed in whole tenths of a pixel, which are short to write
_PALETTE = ramp(HEAT, _SHADES).tobytes() + bytes.fromhex(BLANK[1:])


def panel_svg(frame: Frame) -> str:
    panel, width, height = frame.panel, frame.right - frame.left, frame.bottom - frame.top
    name = escape(f"{panel.y.label} against {panel.x.label}")
    parts = [
        f'<svg viewBox="0 0 {panel.width} {frame.height}" width="{panel.width}" role="img" aria-label="{name}" '
        f'font-size="{FONT}" fill="{INK}">',
        # An inner svg clips what it holds.
        f'<svg x="{frame.left}" y="{frame.top}" width="{width}" height="{height}" '
        f'viewBox="0 0 {width * _FINE} {height * _FINE}" fill="none" stroke-linejoin="round">',
        *_image(frame),
        *(_mark(frame, mark) for mark in panel.marks),
        "</svg>",
        *_axes(frame),
        *_colour_bar(frame),
        *(_legend_entry(*entry) for entry in frame.legend),
    ]
    if panel.title:
        parts.append(f'<text x="{frame.left}" y="19" font-weight="600">{escape(panel.title)}</text>')
    return "".join(parts) + "</svg>"


def _place(frame: Frame, x: ArrayLike, y: ArrayLike) -> NDArray[np.float64]:
    """(2, point) places inside the axes. Those that lie far outside are brought nearer."""
    fractions = np.clip([frame.x.fraction(x), 1 - frame.y.fraction(y)], -20, 20)
    return np.rint(fractions * [[_FINE * (frame.right - frame.left)], [_FINE * (frame.bottom - frame.top)]])


def _mark(frame: Frame, mark: Mark) -> str:
    if isinstance(mark, Level):
        mark = Line([frame.x.low, frame.x.high], [mark.y] * 2, colour=mark.colour, dashed=True, width=1.2)
    places = _place(frame, mark.x, mark.y)
    seen = np.isfinite(places[0] + places[1])
    if isinstance(mark, Line):
        starts = (seen & ~np.r_[False, seen[:-1]])[seen].tolist()
        steps = np.diff(places[:, seen].astype(np.int64), prepend=0).tolist()
        path = "".join(f"{'m' if start else ' '}{x} {y}" for start, x, y in zip(starts, *steps, strict=True))
        return _stroke(path, mark.colour, mark.width * _FINE, mark.dashed)
    dots = "".join(f"M{x} {y}h0" for x, y in places[:, seen].astype(np.int64).T.tolist())
    bars = ""
    if mark.error is not None:
        low, high = (_place(frame, mark.x, np.add(mark.y, sign * np.asarray(mark.error))) for sign in (-1, 1))
        ends = np.vstack([low, high[1]])
        bars = "".join(f"M{x} {a}V{b}" for x, a, b in ends[:, np.isfinite(ends).all(axis=0)].astype(int).T.tolist())
    return _stroke(bars, mark.colour, min(mark.size / 5, 1.2) * _FINE) + _stroke(dots, mark.colour, mark.size * _FINE)


def _stroke(path: str, colour: str, width: float, dashed: bool = False) -> str:
    style = f'stroke-dasharray="{4 * width:g} {2.5 * width:g}"' if dashed else 'stroke-linecap="round"'
    return f'<path d="{path}" stroke="{colour}" stroke-width="{width:g}" {style}/>' if path else ""


def _text(x: float, y: float, text: str, anchor: str = "middle", upright: bool = False) -> str:
    where = f'transform="translate({x:.1f} {y:.1f})rotate(-90)"' if upright else f'x="{x:.1f}" y="{y:.1f}"'
    return f'<text {where} text-anchor="{anchor}">{escape(text)}</text>'


def _ticks(scale: Scale, start: float, stop: float) -> list[tuple[float, str]]:
    return [(start + (stop - start) * float(scale.fraction(tick)), text) for tick, text in scale.ticks.items()]


def _axes(frame: Frame) -> Iterator[str]:
    left, top, right, bottom = frame.left, frame.top, frame.right, frame.bottom
    path = f"M{left} {top}H{right}V{bottom}H{left}Z"
    for x, text in _ticks(frame.x, left, right):
        path += f"M{x:.1f} {bottom}v4"
        yield _text(x, bottom + 17, text)
    for y, text in _ticks(frame.y, bottom, top):
        path += f"M{left} {y:.1f}h-4"
        yield _text(left - 7, y + 4, text, "end")
    yield f'<path d="{path}" fill="none" stroke="{INK}" stroke-width=".8"/>'
    yield _text((left + right) / 2, bottom + 36, frame.x.label)
    yield _text(14, (top + bottom) / 2, frame.y.label, upright=True)


def _legend_entry(x: float, y: float, mark: Mark) -> str:
    if isinstance(mark, Points):
        sample = _stroke(f"M{x + 12:.1f} {y}h0", mark.colour, 6)
    else:
        sample = _stroke(f"M{x:.1f} {y}h{KEY - 6}", mark.colour, 1.6, isinstance(mark, Level) or mark.dashed)
    return sample + _text(x + KEY, y + 4, mark.label, "start")


def _image(frame: Frame) -> Iterator[str]:
    if (image := frame.panel.image) and frame.colours:
        (left, right), (bottom, top) = _place(frame, image.x, image.y)
        yield _picture(frame.colours.fraction(image.values), left, top, right - left, bottom - top)


def _colour_bar(frame: Frame) -> Iterator[str]:
    if frame.colours:
        left = frame.right + BAR_GAP
        yield _picture(np.linspace(0, 1, _SHADES)[:, None], left, frame.top, BAR_WIDTH, frame.bottom - frame.top)
        for y, text in _ticks(frame.colours, frame.bottom, frame.top):
            yield _stroke(f"M{left + BAR_WIDTH} {y:.1f}h3", INK, 0.8)
            yield _text(left + BAR_WIDTH + 5, y + 4, text, "start")
        yield _text(frame.panel.width - 16, (frame.top + frame.bottom) / 2, frame.colours.label, upright=True)


def _picture(fractions: NDArray[np.float64], x: float, y: float, width: float, height: float) -> str:
    """(y, x) values of 0 to 1, lowest row first, as an embedded PNG."""
    shades = np.nan_to_num(np.clip(fractions[::-1] * _SHADES, 0, _SHADES - 1), nan=_SHADES).astype(np.uint8)
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", *shades.shape[::-1], 8, 3, 0, 0, 0),  # 8 bits a pixel, from a palette
        b"PLTE" + _PALETTE,
        b"IDAT" + zlib.compress(np.pad(shades, ((0, 0), (1, 0))).tobytes(), 4),  # each row starts with its filter, 0
        b"IEND",
    )
    png = b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks
    )
    return (
        f'<image x="{x:g}" y="{y:g}" width="{width:g}" height="{height:g}" preserveAspectRatio="none" '
        f'href="data:image/png;base64,{base64.b64encode(png).decode()}"/>'
    )
