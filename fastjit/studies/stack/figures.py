"""The data themselves: single pulses, and the waterfall."""

import numpy as np

from fastjit.figures.marks import INK, Axis, Figure, Image, Line, Panel
from fastjit.figures.source import Source, frequency_axis
from fastjit.figures.thinning import MOST_CELLS, thinned
from fastjit.results.estimate import Unsupported
from fastjit.studies.stack.result import PulseStack
from fastjit.studies.study import figure
from fastjit.studies.subbands.result import SubbandToas

_TRACES = 32


@figure("stack", "Pulse stack", needs_pulse=False)
def stack(source: Source) -> Figure | Unsupported:
    view = source.view
    rows = view(source.of(PulseStack).first_pulses) / source.peak
    if len(rows) < 2:
        return Unsupported("there is only one row")
    traces = rows[:_TRACES]
    spacing = float(np.percentile(traces.max(axis=1), 75)) / 2 or 1.0
    lines = [Line(view.phase, index + trace / spacing, colour=INK, width=0.8) for index, trace in enumerate(traces)]
    label = source.row.capitalize()
    image = Image.at(rows, view.phase, range(len(rows)), source.intensity)
    return Figure(
        [
            Panel(view.axis, Axis(label, limits=(-1.5, len(traces) + 2.5), whole=True), lines, height=380),
            Panel(view.axis, Axis(label, whole=True), image=image),
        ],
        f"The first {source.row}s that are not zapped, summed over the band and with the drift taken out: "
        f"{len(traces)} as traces on one scale, and {len(rows)} as an image. Changes from one to the next cause "
        "jitter; slanted bands are drifting subpulses, and empty rows are nulls.",
    )


@figure("waterfall", "Waterfall", needs_pulse=False)
def waterfall(source: Source) -> Figure | Unsupported:
    view = source.whole_turn()
    stacked = source.of(PulseStack)
    panels = []

    starts = stacked.subintegration_row
    if len(starts) > 1:
        middles = starts + (np.median(np.diff(starts)) - 1) / 2
        image = Image.at(view(stacked.subintegrations) / source.peak, view.phase, middles, source.intensity)
        panels.append(Panel(view.axis, Axis("Row", whole=True), image=image, title="Against time", height=320))

    step = source.step(SubbandToas.profile, MOST_CELLS)
    if source.subbands > 1:
        places, axis = frequency_axis(source.of(SubbandToas).frequency, source.subbands, "subband")
        profiles = view(source.part(SubbandToas.profile, step)) / source.peak
        image = Image.at(profiles, view.phase, places[::step], source.intensity)
        panels.append(Panel(view.axis, axis, image=image, title="Against frequency", height=320))

    if not panels:
        return Unsupported("there is only one row and one subband")
    return Figure(
        panels,
        "The whole observation over the whole profile, dedispersed and with the drift taken out. The pulse should "
        "stand upright: a bend with time is a poor ephemeris, and one with frequency a wrong DM. Grey is zapped or "
        f"missing.{thinned(step, 'subband')}",
    )
