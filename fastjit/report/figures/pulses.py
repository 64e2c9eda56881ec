"""The data themselves: single pulses, the waterfall, the mean profile and the TOAs."""

import numpy as np

from fastjit.report.marks import GREY, INK, RED, Axis, Figure, Image, Level, Line, Panel, Points
from fastjit.report.source import MOST_CELLS, Source, block_means, known, thinned
from fastjit.results.estimate import Unsupported

_TRACES = 32


def stack(source: Source) -> Figure | Unsupported:
    view, row = source.view, source.summary.row
    rows = view(source["first_pulses"]) / source.peak
    if len(rows) < 2:
        return Unsupported("there is only one row")
    traces = rows[:_TRACES]
    height = float(np.percentile(traces.max(axis=1), 75)) / 2 or 1.0
    lines = [Line(view.phase, index + trace / height, colour=INK, width=0.8) for index, trace in enumerate(traces)]
    count = Axis(row.capitalize(), whole=True)
    image = Image.at(rows, view.phase, range(len(rows)), source.intensity)
    return Figure(
        [
            Panel(view.axis, Axis(count.label, limits=(-1.5, len(traces) + 2.5), whole=True), lines, height=380),
            Panel(view.axis, count, image=image),
        ],
        f"The first {row}s that are not zapped, summed over the band and with the drift taken out: {len(traces)} as "
        f"traces on one scale, and {len(rows)} as an image. Changes from one to the next cause jitter; slanted "
        "bands are drifting subpulses, and empty rows are nulls.",
    )


def waterfall(source: Source) -> Figure | Unsupported:
    view, panels = source.whole(), []
    parts, starts = view(source["subintegration_profile"]) / source.peak, source["subintegration_row"]
    if len(parts) > 1:
        middles = starts + (np.median(np.diff(starts)) - 1) / 2
        image = Image.at(parts, view.phase, middles, source.intensity)
        panels.append(Panel(view.axis, Axis("Row", whole=True), image=image, title="Against time", height=320))
    step = source.step("subband_profile", MOST_CELLS)
    if source.length("subband_profile") > 1:
        places, axis = source.frequencies("subband")
        bands = view(source.part("subband_profile", step)) / source.peak
        image = Image.at(bands, view.phase, places[::step], source.intensity)
        panels.append(Panel(view.axis, axis, image=image, title="Against frequency", height=320))
    if not panels:
        return Unsupported("there is only one row and one subband")
    return Figure(
        panels,
        "The whole observation over the whole profile, dedispersed and with the drift taken out. The pulse should "
        "stand upright: a bend with time is a poor ephemeris, and one with frequency a wrong DM. Grey is zapped or "
        f"missing.{thinned(step, 'subband')}",
    )


def profile(source: Source) -> Figure:
    summary, view = source.summary, source.whole(1024)
    mean, off = source["mean_profile"] / source.peak, source["off_pulse"]
    marks = [Line(view.phase, view(mean), "mean profile", INK)]
    if off.any():
        marks.append(Line(view.phase, view(np.where(off, mean, np.nan)), "off the pulse", RED))
    panels = [Panel(view.axis, Axis(source.intensity), marks)]
    reading = "The mean profile, with the bins that give the baseline and the noise."
    toa = np.where(source["snr"] >= summary["least_snr"], source["toa_residual"], np.nan)
    if known(toa, 2):
        number, step, size = source["pulse_number"], source.step("toa_residual"), source.step("toa_residual", 64)
        factor, unit = source.toa_unit(toa)
        dots: list[Points | Level] = [
            Points(
                number[::step], factor * toa[::step], f"one {summary.row}", GREY, size=2.5 if known(toa, 300) else 5
            ),
            Level(0, colour=INK),
        ]
        if size > 4 and known(toa, len(toa) // 2):
            dots.append(Points(block_means(number, size), factor * block_means(toa, size), f"mean of {size}", size=5))
        panels.append(Panel(Axis("Pulse number", whole=True), Axis(f"TOA residual ({unit})"), dots))
        reading += (
            " Beside it are the TOAs that are bright enough to trust, less the drift and positive when late; they "
            f"should scatter evenly about zero.{thinned(step, summary.row)}"
        )
    return Figure(panels, reading)
