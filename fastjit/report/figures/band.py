"""Across the band: correlations of TOAs, jitter against frequency, and DMs."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.analysis.frequency.correlation import column_phasors, usable_residuals
from fastjit.report.marks import GREEN, GREY, SKY, Axis, Figure, Image, Level, Line, Mark, Panel, Points
from fastjit.report.numbers import counted, with_error
from fastjit.report.source import MOST_CELLS, Source, known, thinned
from fastjit.results.estimate import Unsupported

_ONE_SUBBAND = Unsupported("there is only one subband")
_MOST_BARS, _SQUARE = 400, 318


def _matrix(source: Source, name: str, noun: str, title: str, span: float = 0.01) -> tuple[Panel, NDArray[Any], int]:
    """The panel of a correlation matrix, its values off the diagonal, and the step between those that it shows.

    Its colours span at least `span`, so that they do not make much of differences that are only noise.
    """
    step = source.step(name, MOST_CELLS)
    values = source.part(name, step, slice(None, None, step))
    places, axis = source.frequencies(noun)
    between = np.where(np.eye(len(values), dtype=bool), np.nan, values)
    image = Image.at(values, places[::step], places[::step], "Correlation")
    if known(between):
        low, high = np.clip([np.nanmin(between), np.nanmax(between)], -1, 1)
        image = dataclasses.replace(image, scale=Axis("Correlation", limits=(min(low, high - span), high)))
    return Panel(axis, axis, image=image, title=title, height=_SQUARE), between, step


def subbands(source: Source) -> Figure | Unsupported:
    summary = source.summary
    if source.length("subband_correlation") < 2:
        return _ONE_SUBBAND
    raw, between, step = _matrix(source, "subband_correlation", "subband", "As measured")
    if not (summary["min_subband_correlation"] and known(between)):
        return Unsupported(summary.why("min_subband_correlation", "too few subbands are bright enough to time"))
    pair = [int(index) * step for index in np.unravel_index(np.nanargmin(between), between.shape)]
    every = source.step("subband_toa")
    toa, strong = (
        source.part("subband_toa", every, pair),
        source.part("subband_snr", every, pair) >= summary["least_snr"],
    )
    toa = usable_residuals(toa, strong, np.angle(column_phasors(toa, strong)) / (2 * np.pi))
    factor, unit = source.toa_unit(toa)
    places, axis = source.frequencies("subband")
    names = [f"in subband {index}" if axis.whole else f"at {places[index]:.1f} MHz" for index in pair]
    reach = 1.08 * factor * float(np.max(abs(toa), where=np.isfinite(toa), initial=0))
    x, y = (Axis(f"TOA {name} ({unit})", limits=(-reach, reach)) for name in names)
    marks: list[Mark] = [
        Line([-reach, reach], [-reach, reach], colour=GREY, dashed=True, width=1),
        Points(factor * toa[:, 0], factor * toa[:, 1], size=3 if len(toa) > 300 else 5),
    ]
    panels = [
        Panel(x, y, marks, title=f"The least correlated pair: {np.nanmin(between):.3f}", height=raw.height),
        dataclasses.replace(raw, marks=[Points(places[pair[:1]], places[pair[1:]], colour=SKY, size=7)]),
    ]
    if "subband_correlation_corrected" in source:
        span = float(np.clip(1 - np.nanmin(between), 0.01, 1))
        corrected, between, _ = _matrix(source, "subband_correlation_corrected", "subband", "Less the noise", span)
        panels += [corrected] * known(between)
    return Figure(
        panels,
        f"TOAs of {counted(summary['group_pulses'] or summary['options']['group'], 'pulse')} in each subband; the dot "
        "marks the pair on the left. Jitter is shared between frequencies and noise is not, so a correlation near 1 "
        "means that jitter rules, and that one ECORR describes it. With the noise taken out, a fall away from the "
        "diagonal is the jitter itself decorrelating. Each matrix has a colour scale to suit its values off the "
        f"diagonal, and grey is too faint to tell.{thinned(step, 'subband')}{thinned(every, 'group')}",
    )


def channels(source: Source) -> Figure | Unsupported:
    if source.summary["channels"] == 1:
        return Unsupported("there is only one channel")
    if "channel_correlation" not in source:
        return Unsupported("it needs analyze --per-channel")
    panel, between, step = _matrix(source, "channel_correlation", "channel", "")
    if not known(between):
        return Unsupported("no two channels share enough TOAs that are bright enough to trust")
    return Figure(
        [panel],
        f"The correlation of the TOAs of single {source.summary.row}s between channels. Noise lowers it everywhere; a "
        f"dark cross is a faint channel, or one with interference.{thinned(step, 'channel')}",
    )


def jitter(source: Source) -> Figure | Unsupported:
    summary, step = source.summary, source.step("subband_jitter", _MOST_BARS)
    if source.length("subband_jitter") < 2:
        return _ONE_SUBBAND
    value, error = source["subband_jitter"], source["subband_jitter_error"]
    if not known(value, 2):
        return Unsupported("jitter stands above the noise in fewer than two subbands")
    (places, axis), (factor, unit) = source.frequencies("subband"), source.toa_unit(value)
    marks: list[Mark] = [Points(places[::step], factor * value[::step], "subband", error=factor * error[::step])]
    result = ""
    if (index := summary["jitter_frequency_index"]) and not axis.whole:
        seen = np.isfinite(value) & (error > 0)
        law = (places / places.mean()) ** index["value"]
        level = np.exp(np.average(np.log(value / law)[seen], weights=(value[seen] / error[seen]) ** 2))
        marks.insert(0, Line(places[::step], factor * level * law[::step], "power law", GREEN))
        result = f" The power law has an index of {with_error(index)}."
    return Figure(
        [Panel(axis, Axis(f"Jitter per pulse ({unit})"), marks)],
        "The scatter of each subband's TOAs, less radiometer noise and scaled to one pulse. The subbands see the same "
        f"pulses, so their errors move together.{result}{thinned(step, 'subband')}",
    )


def dispersion(source: Source) -> Figure | Unsupported:
    summary, step = source.summary, source.step("group_dm_offset", _MOST_BARS)
    number, offset, error, toa, toa_error = (
        source.part(f"group_{name}", step) for name in ("pulse_number", "dm_offset", "dm_error", "toa", "toa_error")
    )
    if not known(offset):
        return Unsupported(summary.why("dm_scatter_ratio"))
    axis, (factor, unit), size = Axis("Pulse number", whole=True), source.toa_unit(toa), 3 if len(toa) > 100 else 5
    ratio = summary["dm_scatter_ratio"]
    result = f" The DMs scatter by {with_error(ratio)} times their errors." if ratio else ""
    return Figure(
        [
            Panel(axis, Axis("DM offset (pc/cm³)"), [Level(0), Points(number, offset, error=error, size=size)]),
            Panel(axis, Axis(f"TOA ({unit})"), [Points(number, factor * toa, error=factor * toa_error, size=size)]),
        ],
        "A DM and a TOA fitted together to each group, against a template that varies with frequency. The bars hold "
        f"radiometer noise alone, so jitter shows as scatter beyond them.{result}{thinned(step, 'group')}",
    )
