"""The modulation index, and the fluctuation spectra."""

import numpy as np
from numpy.typing import NDArray

from fastjit.figures.findings import why, with_error
from fastjit.figures.marks import BLUE, GREY, INK, RED, SKY, WHOLE, Axis, Figure, Image, Line, Mark, Panel, Points
from fastjit.figures.source import Source
from fastjit.figures.thinning import known
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.studies.fluctuations.result import Fluctuations
from fastjit.studies.study import figure

_MOST_BARS = 200
_LARGEST_ERROR = 0.25  # of an index that is drawn, or that share of an index above 1


@figure("modulation", "Modulation index")
def modulation(source: Source) -> Figure | Unsupported:
    found = source.of(Fluctuations)
    index = found.modulation_index
    error = found.modulation_index_error
    view = source.view
    phase = view.unwrap(np.arange(len(index)) / len(index))
    inside = (phase >= view.phase[0]) & (phase <= view.phase[-1])
    drawn = np.flatnonzero(inside & (error < _LARGEST_ERROR * np.maximum(index, 1)))
    if not drawn.size:
        return Unsupported("the rows are too few or too faint to measure it at any phase")
    drawn = drawn[:: -(-len(drawn) // _MOST_BARS)]
    marks: list[Mark] = [
        Line(view.phase, view(source.mean.profile) / source.peak, "mean profile (peak = 1)", GREY),
        Points(phase[drawn], index[drawn], "modulation index", error=error[drawn], size=3.5),
    ]
    return Figure(
        [Panel(view.axis, Axis("Modulation index (rms ÷ mean)"), marks)],
        f"How much the intensity at each phase varies from {source.row} to {source.row}, less the "
        "noise, where that is well measured. Jitter in phase raises it at the edges of a component.",
    )


@figure("spectra", "Fluctuation spectra")
def spectra(source: Source) -> Figure | Unsupported:
    found = source.of(Fluctuations)
    lrfs = found.lrfs / source.peak**2
    two_dfs = found.two_dfs / source.peak**2
    if not (known(lrfs) and known(two_dfs)):
        return why(found.p3, "the rows are too few")
    frequency = found.frequency
    axis = Axis("1 / P3 (cycles per pulse)")
    power = "Power (mean peak² = 1)"
    by_phase = Image.at(lrfs, source.view.unwrap(found.phase), frequency, power)
    by_wave = Image.at(two_dfs, found.wave, frequency, power, top=99.95)

    total = lrfs.mean(axis=1)
    features = found.features
    peaks: list[Mark] = [Line(frequency, total, colour=INK, width=1.2), *_marked(found, frequency, total)]
    places: list[Mark] = []
    if features:
        waves = [1 / feature.p2.value if isinstance(feature.p2, Estimate) else 0 for feature in features]
        places.append(Points(waves, [1 / feature.p3.value for feature in features], colour=SKY, size=4))
    return Figure(
        [
            Panel(Axis("Phase (cycles)"), axis, image=by_phase, title="Longitude-resolved (LRFS)", height=300),
            Panel(Axis("1 / P2 (cycles per turn)"), axis, places, image=by_wave, title="Two-dimensional (2DFS)"),
            Panel(axis, Axis("Mean power of the LRFS", log=True), peaks, width=WHOLE, height=150),
        ],
        "A horizontal band in the LRFS is a periodic modulation, at 1 / P3. In the 2DFS, power to one side of zero "
        "means that subpulses drift: to later phases if it is on the right. Power at the bottom is slow variation, "
        "such as nulls, modes or scintillation. Dots mark the significant features.",
    )


def _marked(found: Fluctuations, frequency: NDArray[np.float64], power: NDArray[np.float64]) -> list[Mark]:
    """Dots on a spectrum, for the P3 of the summary, for the other fundamentals, and for the harmonics."""
    if not isinstance(found.p3, Estimate):
        return []
    others = [feature.p3.value for feature in found.features if feature.harmonic == 1][1:]
    harmonics = [feature.p3.value for feature in found.features if feature.harmonic > 1]
    groups = (
        ([found.p3.value], f"P3 = {with_error(found.p3)} pulses", RED),
        (others, "weaker periods", BLUE),
        (harmonics, "harmonics", GREY),
    )
    marks: list[Mark] = []
    for periods, label, colour in groups:
        if periods:
            at = np.reciprocal(periods)
            marks.append(Points(at, np.interp(at, frequency, power), label, colour))
    return marks
