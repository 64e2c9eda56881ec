"""Scatter and mismatch against N, and whether shuffling changes them."""

import math
from collections.abc import Iterator

import numpy as np

from fastjit.figures.findings import Finding, finding, with_error
from fastjit.figures.marks import GREEN, GREY, ORANGE, RED, Axis, Figure, Line, Mark, Panel, Points
from fastjit.figures.source import Source
from fastjit.figures.thinning import known
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.studies.averaging.result import PowerLaw, ScatterCurves
from fastjit.studies.jitter.result import Jitter
from fastjit.studies.study import figure

AVERAGED = Axis("Pulses averaged, N", log=True)
_SIGNIFICANT = 3  # standard deviations
_NOTABLE_SHARE = 0.1  # of the averages: if more are too faint to time, the caption says so


def findings(source: Source) -> Iterator[Finding]:
    ratio = source.of(ScatterCurves).shuffled_ratio
    if not isinstance(ratio, Estimate):
        return
    shows = ratio.value > 0 and abs(math.log(ratio.value)) > _SIGNIFICANT * ratio.error / ratio.value
    verdict = "neighbouring pulses are not independent" if shows else "no correlation between pulses is significant"
    sentence = "Long averages scatter {value} times as much in order as when shuffled: " + verdict + "."
    yield finding(source, ScatterCurves.shuffled_ratio, sentence)


@figure("averaging", "Scatter and mismatch against averaging")
def averaging(source: Source) -> Figure | Unsupported:
    curves = source.of(ScatterCurves)
    if not known(curves.toa_scatter, 2):
        return Unsupported("fewer than two sizes of average could be timed")
    pulses = curves.pulses_averaged
    factor, unit = source.toa_unit(curves.toa_scatter)

    shuffled_error = factor * curves.toa_scatter_shuffled_error
    scatter: list[Mark] = [
        Line(pulses, factor * curves.toa_scatter_radiometer, "noise alone", GREY, dashed=True),
        Line(pulses, factor * curves.toa_scatter_fit, "fit", GREEN),
        Points(pulses, factor * curves.toa_scatter_shuffled, "shuffled", ORANGE, shuffled_error, size=8),
        Points(pulses, factor * curves.toa_scatter, "in order", error=factor * curves.toa_scatter_error, size=5.5),
    ]
    jitter = source.of(Jitter).per_pulse
    if isinstance(jitter, Estimate):
        scatter.insert(0, Line(pulses, factor * jitter.value / np.sqrt(pulses), "jitter ÷ √N", RED, dashed=True))
    mismatch: list[Mark] = [
        Line(pulses, curves.mean_mismatch_radiometer, "noise alone", GREY, dashed=True),
        Line(pulses, curves.mean_mismatch_fit, "fit", GREEN),
        Points(pulses, curves.mean_mismatch_shuffled, "shuffled", ORANGE, size=8),
        Points(pulses, curves.mean_mismatch, "in order", error=curves.mean_mismatch_error, size=5.5),
    ]

    faint = curves.toas_set_aside > _NOTABLE_SHARE * curves.toas_used
    bias = f" Up to N = {pulses[faint].max():.0f}, only the brighter averages could be timed." if faint.any() else ""
    slopes = _slopes(curves.scatter_law, "scatter") + _slopes(curves.mismatch_law, "mismatch")
    return Figure(
        [
            Panel(AVERAGED, Axis(f"TOA scatter ({unit})", log=True), _with_values(scatter)),
            Panel(AVERAGED, Axis("Mean mismatch", log=True), _with_values(mismatch)),
        ],
        "Long averages scatter by the jitter and the noise, added in quadrature. Independent pulses give slopes of "
        "−0.5 and −1. A departure that the shuffled pulses share comes from a heavy tail or from faint pulses; one "
        f"that they do not share is a correlation from pulse to pulse.{bias}{slopes}",
    )


def _with_values(marks: list[Mark]) -> list[Mark]:
    return [mark for mark in marks if known(np.asarray(mark.y))]


def _slopes(law: PowerLaw, name: str) -> str:
    if not law.low_slope:
        return ""
    beyond = f" up to N = {with_error(law.break_at)}, and {with_error(law.high_slope)} beyond" if law.break_at else ""
    return f" The {name} has a slope of {with_error(law.low_slope)}{beyond}."
