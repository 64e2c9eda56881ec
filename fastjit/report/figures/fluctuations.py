"""How brightness varies: the modulation index, the fluctuation spectra, and the pulses' energies."""

import numpy as np

from fastjit.report.marks import GREY, INK, RED, WHOLE, Axis, Figure, Image, Line, Mark, Panel, Points, Table
from fastjit.report.numbers import plain, with_error
from fastjit.report.source import Source, block_peaks, histogram, known
from fastjit.results.estimate import Unsupported

_LISTED, _MOST_BARS = 10, 200
_LARGEST_ERROR = 0.25  # of an index that is drawn, or that share of an index above 1


def modulation(source: Source) -> Figure | Unsupported:
    view, index, error = source.view, source["modulation_index"], source["modulation_index_error"]
    phase = view.unwrap(np.arange(len(index)) / len(index))
    inside = (phase >= view.phase[0]) & (phase <= view.phase[-1])
    drawn = np.flatnonzero(inside & (error < _LARGEST_ERROR * np.maximum(index, 1)))
    if not drawn.size:
        return Unsupported("the rows are too few or too faint to measure it at any phase")
    drawn = drawn[:: -(-len(drawn) // _MOST_BARS)]
    marks: list[Mark] = [
        Line(view.phase, view(source["mean_profile"]) / source.peak, "mean profile (peak = 1)", GREY),
        Points(phase[drawn], index[drawn], "modulation index", error=error[drawn], size=3.5),
    ]
    return Figure(
        [Panel(view.axis, Axis("Modulation index (rms ÷ mean)"), marks)],
        f"How much the intensity at each phase varies from {source.summary.row} to {source.summary.row}, less the "
        "noise, where that is well measured. Jitter in phase raises it at the edges of a component.",
    )


def spectra(source: Source) -> Figure | Unsupported:
    summary, lrfs, two_dfs = source.summary, source["lrfs"] / source.peak**2, source["two_dfs"] / source.peak**2
    if not (known(lrfs) and known(two_dfs)):
        return Unsupported(summary.why("modulation_period_pulses", "the rows are too few"))
    frequency, axis = source["fluctuation_frequency"], Axis("1 / P3 (cycles per pulse)")
    power = "Power (mean peak² = 1)"
    by_phase = Image.at(lrfs, source.view.unwrap(source["longitude"]), frequency, power)
    by_wave = Image.at(two_dfs, source["wave"], frequency, power, top=99.95)
    total = lrfs.mean(axis=1)
    marks: list[Mark] = [Line(frequency, total, colour=INK, width=1.2)]
    if p3 := summary["modulation_period_pulses"]:
        nearest = abs(frequency - 1 / p3["value"]).argmin()
        marks.append(Points([1 / p3["value"]], [total[nearest]], f"P3 = {with_error(p3)} pulses", RED))
    return Figure(
        [
            Panel(Axis("Phase (cycles)"), axis, image=by_phase, title="Longitude-resolved (LRFS)", height=300),
            Panel(Axis("1 / P2 (cycles per turn)"), axis, image=by_wave, title="Two-dimensional (2DFS)"),
            Panel(axis, Axis("Mean power of the LRFS", log=True), marks, width=WHOLE, height=150),
        ],
        "A horizontal band in the LRFS is a periodic modulation, at 1 / P3. In the 2DFS, power to one side of zero "
        "means that subpulses drift: to later phases if it is on the right. Power at the bottom is slow variation, "
        "such as nulls, modes or scintillation.",
    )


def energies(source: Source) -> Figure | Unsupported:
    on, off, row = source["on_energy"], source["off_energy"], source.summary.row
    if not known(on, 8):
        return Unsupported("there are too few rows")
    low, high = min(np.nanpercentile(off, 0.1), np.nanpercentile(on, 0.1)), np.nanpercentile(on, 99.9)
    edges = np.linspace(low, max(high, low + 1), int(np.clip(2 * np.isfinite(on).sum() ** 0.5, 12, 80)))
    (x, counts), noise = histogram(on, edges), histogram(off, edges)
    top = 1.1 * min(max(counts.max(), noise[1].max()), 2 * counts.max())
    number, drawn, brightest = source["pulse_number"], block_peaks(on), source["brightest_row"][:_LISTED]
    snr, energy = source["snr"], Axis("Energy (mean = 1)")
    lines = [Line(*noise, "off the pulse", GREY), Line(x, counts, "on the pulse")]
    dots = [
        Points(number[drawn], on[drawn], colour=GREY, size=2.5 if len(drawn) > 200 else 5),
        Points(number[brightest], on[brightest], "brightest, without interference", RED),
    ]
    table = Table(
        ["Row", "Pulse number", "Energy (mean = 1)", "S/N"],
        [[str(index), str(number[index]), plain(on[index]), plain(snr[index])] for index in brightest],
    )
    peaks = " Each dot is the brightest of its neighbours." if len(drawn) < len(on) else ""
    return Figure(
        [
            Panel(energy, Axis(f"{row.capitalize()}s", limits=(0, top), whole=True), lines),
            Panel(Axis("Pulse number", whole=True), energy, dots),
        ],
        "Off the pulse, the spread is noise alone, and its peak may run off the top. On the pulse, a second hump at "
        f"zero is nulling, and a long tail is giant pulses.{peaks}",
        table,
    )
