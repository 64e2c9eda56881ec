"""How TOAs scatter: against averaging and S/N, as the ACFs show it, and after correction by shape."""

import numpy as np

from fastjit.report.marks import GREEN, GREY, ORANGE, RED, Axis, Figure, Level, Line, Mark, Panel, Points
from fastjit.report.numbers import with_error
from fastjit.report.source import Source, histogram, known
from fastjit.report.summary import Summary
from fastjit.results.estimate import Unsupported

_AVERAGED = Axis("Pulses averaged, N", log=True)


def averaging(source: Source) -> Figure | Unsupported:
    summary, pulses, scatter = source.summary, source["pulses_averaged"], source["toa_scatter"]
    if not known(scatter, 2):
        return Unsupported("fewer than two sizes of average could be timed")
    factor, unit = source.toa_unit(scatter)

    def panel(name: str, label: str, scale: float) -> Panel:
        shuffled_error = scale * source[f"{name}_shuffled_error"]
        marks: list[Mark] = [
            Line(pulses, scale * source[f"{name}_radiometer"], "noise alone", GREY, dashed=True),
            Line(pulses, scale * source[f"{name}_fit"], "fit", GREEN),
            Points(
                pulses,
                scale * source[f"{name}_shuffled"],
                "shuffled",
                ORANGE,
                shuffled_error if shuffled_error.size else None,
                size=8,
            ),
            Points(pulses, scale * source[name], "in order", error=scale * source[f"{name}_error"], size=5.5),
        ]
        return Panel(_AVERAGED, Axis(label, log=True), [mark for mark in marks if known(np.asarray(mark.y))])

    faint = source["toas_set_aside"] > 0.1 * source["toas_used"]
    bias = f" Up to N = {pulses[faint].max():.0f}, only the brighter averages could be timed." if faint.any() else ""
    return Figure(
        [panel("toa_scatter", f"TOA scatter ({unit})", factor), panel("mean_mismatch", "Mean mismatch", 1)],
        "Jitter is the height above the dashed line. Independent pulses give slopes of −0.5 and −1. A departure that "
        "the shuffled pulses share comes from a heavy tail or from faint pulses; one that they do not share is a "
        f"correlation from pulse to pulse.{bias}{_slopes(summary, 'scatter')}{_slopes(summary, 'mismatch')}",
    )


def _slopes(summary: Summary, name: str) -> str:
    low, high, knee = (summary[f"{name}_{part}"] for part in ("low_slope", "high_slope", "break"))
    rest = f" up to N = {with_error(knee)}, and {with_error(high)} beyond" if knee else ""
    return f" The {name} has a slope of {with_error(low)}{rest}." if low else ""


def against_snr(source: Source) -> Figure | Unsupported:
    snr, scatter = source["snr_range"], source["snr_range_scatter"]
    if not known(scatter):
        return Unsupported("no range of S/N holds enough TOAs that are bright enough to trust")
    factor, unit = source.toa_unit(scatter)
    noise = factor * source["snr_range_radiometer"]
    marks = [
        Line(snr, noise, "noise alone", GREY, dashed=True) if len(snr) > 1 else Points(snr, noise, "noise alone", GREY),
        Points(snr, factor * scatter, "measured", error=factor * source["snr_range_scatter_error"]),
    ]
    return Figure(
        [Panel(Axis(f"S/N of a {source.summary.row}", log=True), Axis(f"TOA scatter ({unit})", log=True), marks)],
        "Radiometer noise falls as 1/(S/N). Where the points level off above it, jitter rules, and a more sensitive "
        "telescope would time no better.",
    )


def autocorrelations(source: Source) -> Figure | Unsupported:
    summary, single, average = source.summary, source["acf_single"], source["acf_average"]
    if summary["pulses"] < 2 or not (known(single) and known(average)):
        return Unsupported(summary.why("acf_jitter_parameter", "noise hides them"))
    count = min(max(round((summary["acf_largest_lag"] or 0.5) * summary["bins"]) + 1, 6), len(single))
    lags = np.arange(0, count, -(-count // 256))
    lags = np.r_[-lags[:0:-1], lags]
    marks = [
        Line(lags / summary["bins"], single[abs(lags)], f"single {summary.row}s"),
        Line(lags / summary["bins"], average[abs(lags)], "mean profile", RED, dashed=True),
    ]
    found = summary["acf_jitter_parameter"]
    result = f"Their widths give f = {with_error(found)}" if found else f"No f: {summary.why('acf_jitter_parameter')}"
    return Figure(
        [Panel(Axis("Lag (cycles)"), Axis("Autocorrelation (1 at lag 0)"), marks)],
        "Both have their noise taken out. Pulses that move about in phase make the mean profile's ACF wider than "
        f"their own. {result}.",
    )


def correction(source: Source) -> Figure | Unsupported:
    summary, ratio = source.summary, source["corrected_ratio"]
    if not known(ratio):
        return Unsupported(summary.why("correction_ratio"))
    if not source["corrected_components"].any():
        return Unsupported("shapes predict nothing of held-out TOAs at any size of average, so none is corrected")
    marks: list[Mark] = [
        Level(1, "no gain"),
        Points(source["pulses_averaged"], ratio, "held out", error=source["corrected_ratio_error"]),
    ]
    panels = [Panel(_AVERAGED, Axis("Scatter after ÷ before"), marks)]
    strong = source["snr"] >= summary["least_snr"]
    if summary["correction_components"] and strong.any():
        before, after = source["toa_residual"][strong], source["toa_corrected"][strong]
        edges = np.linspace(-1, 1, int(np.clip(len(before) ** 0.5, 12, 60))) * np.nanpercentile(abs(before), 99) * 1.2
        factor, unit = source.toa_unit(edges)
        lines = [
            Line(*histogram(factor * before, factor * edges), "before", GREY),
            Line(*histogram(factor * after, factor * edges), "after"),
        ]
        panels.append(Panel(Axis(f"TOA residual ({unit})"), Axis(f"{summary.row.capitalize()}s", whole=True), lines))
    return Figure(
        panels,
        "Each TOA's error is predicted from its profile's shape, by a fit that never saw that profile. Below 1 is a "
        "gain; at exactly 1 there was none to be had, and no correction is applied.",
    )
