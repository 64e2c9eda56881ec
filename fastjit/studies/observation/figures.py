"""The mean profile, beside the TOAs that it gives."""

import numpy as np

from fastjit.figures.marks import GREY, INK, RED, Axis, Figure, Level, Line, Mark, Panel, Points
from fastjit.figures.source import Source
from fastjit.figures.thinning import block_means, dot_size, known, thinned
from fastjit.results.common import MeanProfile
from fastjit.studies.study import figure
from fastjit.studies.toas.result import PulseToas

_MOST_PHASES = 1024
_MOST_MEANS = 64  # of TOAs, drawn over the single ones
_FEWEST_IN_MEAN = 5


@figure("profile", "Mean profile and TOAs", needs_pulse=False)
def profile(source: Source) -> Figure:
    view = source.whole_turn(_MOST_PHASES)
    mean = source.mean.profile / source.peak
    marks = [Line(view.phase, view(mean), "mean profile", INK)]
    if source.holds(MeanProfile.off_pulse):
        marks.append(Line(view.phase, view(np.where(source.mean.off_pulse, mean, np.nan)), "off the pulse", RED))
    panels = [Panel(view.axis, Axis(source.intensity), marks)]
    reading = "The mean profile, with the bins that give the baseline and the noise."

    toas = source.of(PulseToas)
    toa = np.where(toas.snr >= source.mean.least_snr, toas.residual, np.nan)
    if not known(toa, 2):
        return Figure(panels, reading)
    number = source.observation.pulse_number
    factor, unit = source.toa_unit(toa)
    step = source.step(PulseToas.residual)
    dots: list[Mark] = [
        Points(number[::step], factor * toa[::step], f"one {source.row}", GREY, size=dot_size(len(toa))),
        Level(0, colour=INK),
    ]
    size = source.step(PulseToas.residual, _MOST_MEANS)
    if size >= _FEWEST_IN_MEAN and known(toa, len(toa) // 2):
        dots.append(Points(block_means(number, size), factor * block_means(toa, size), f"mean of {size}", size=5))
    panels.append(Panel(Axis("Pulse number", whole=True), Axis(f"TOA residual ({unit})"), dots))
    reading += (
        " Beside it are the TOAs that are bright enough to trust, less the drift and positive when late; they "
        f"should scatter evenly about zero.{thinned(step, source.row)}"
    )
    return Figure(panels, reading)
