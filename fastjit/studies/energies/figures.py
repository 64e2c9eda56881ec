"""The distribution of energies, and the brightest pulses."""

import numpy as np

from fastjit.figures.marks import GREY, RED, Axis, Figure, Line, Panel, Points, Table
from fastjit.figures.source import Source
from fastjit.figures.thinning import block_peaks, dot_size, histogram, known
from fastjit.results.estimate import Unsupported
from fastjit.results.numbers import plain
from fastjit.studies.energies.result import Energies
from fastjit.studies.study import figure
from fastjit.studies.toas.result import PulseToas

_FEWEST_ROWS = 8
_LISTED = 10


@figure("energies", "Energies and the brightest pulses")
def energies(source: Source) -> Figure | Unsupported:
    found = source.of(Energies)
    on = found.on
    off = found.off
    if not known(on, _FEWEST_ROWS):
        return Unsupported("there are too few rows")

    low = min(np.nanpercentile(off, 0.1), np.nanpercentile(on, 0.1))
    high = max(np.nanpercentile(on, 99.9), low + 1)
    edges = np.linspace(low, high, int(np.clip(2 * np.isfinite(on).sum() ** 0.5, 12, 80)))
    outline, on_counts = histogram(on, edges)
    _, off_counts = histogram(off, edges)
    top = 1.1 * np.clip(off_counts.max(), on_counts.max(), 2 * on_counts.max())
    lines = [Line(outline, off_counts, "off the pulse", GREY), Line(outline, on_counts, "on the pulse")]

    number = source.observation.pulse_number
    drawn = block_peaks(on)
    brightest = found.brightest_row[:_LISTED]
    dots = [
        Points(number[drawn], on[drawn], colour=GREY, size=dot_size(len(drawn))),
        Points(number[brightest], on[brightest], "brightest, without interference", RED),
    ]
    snr = source.of(PulseToas).snr
    table = Table(
        ["Row", "Pulse number", "Energy (mean = 1)", "S/N"],
        [[str(row), str(number[row]), plain(on[row]), plain(snr[row])] for row in brightest],
    )
    energy = Axis("Energy (mean = 1)")
    peaks = " Each dot is the brightest of its neighbours." if len(drawn) < len(on) else ""
    return Figure(
        [
            Panel(energy, Axis(f"{source.row.capitalize()}s", limits=(0, top), whole=True), lines),
            Panel(Axis("Pulse number", whole=True), energy, dots),
        ],
        "Off the pulse, the spread is noise alone, and its peak may run off the top. On the pulse, a second hump at "
        f"zero is nulling, and a long tail is giant pulses.{peaks}",
        table,
    )
