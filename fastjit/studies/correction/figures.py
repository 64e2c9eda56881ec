"""What the correction gains."""

from collections.abc import Iterator

import numpy as np

from fastjit.figures.findings import Finding, finding, why, with_error
from fastjit.figures.marks import GREY, Axis, Figure, Level, Line, Mark, Panel, Points
from fastjit.figures.source import Source
from fastjit.figures.thinning import histogram, known
from fastjit.results.estimate import Unsupported
from fastjit.studies.averaging.figures import AVERAGED
from fastjit.studies.averaging.result import ScatterCurves
from fastjit.studies.correction.result import FittedCorrection
from fastjit.studies.study import figure
from fastjit.studies.toas.result import PulseToas
from fastjit.wording import counted

_SHOWN_PERCENT = 99  # of the TOAs, so that a few strays do not squeeze the histogram
_MARGIN = 1.2
_FEWEST_STEPS = 12  # that show a histogram's shape
_MOST_STEPS = 60  # that a panel resolves


def findings(source: Source) -> Iterator[Finding]:
    fitted = source.of(FittedCorrection)
    plain = finding(source, FittedCorrection.ratio)
    if not fitted.ratio:
        yield plain
    elif not fitted.components:
        yield plain.reworded("no gain", f"Correcting the TOAs of single {source.row}s by shape gains nothing.")
    else:
        leaves = f"leaves {with_error(fitted.ratio)} of the scatter"
        shapes = counted(fitted.components, "component")
        yield plain.reworded(leaves, f"Correcting by shape, with {shapes}, {leaves} of held-out TOAs.")


@figure("correction", "Shape correction")
def correction(source: Source) -> Figure | Unsupported:
    fitted = source.of(FittedCorrection)
    if not known(fitted.ratio_by_size):
        return why(fitted.ratio, "too few averages could be timed")
    if not fitted.components_by_size.any():
        return Unsupported("shapes predict nothing of held-out TOAs at any size of average, so none is corrected")
    sizes = source.of(ScatterCurves).pulses_averaged
    marks: list[Mark] = [
        Level(1, "no gain"),
        Points(sizes, fitted.ratio_by_size, "held out", error=fitted.ratio_by_size_error),
    ]
    panels = [Panel(AVERAGED, Axis("Scatter after ÷ before"), marks)]

    toas = source.of(PulseToas)
    trusted = toas.snr >= source.mean.least_snr
    if fitted.components and trusted.any():
        before = toas.residual[trusted]
        after = fitted.toa_corrected[trusted]
        reach = _MARGIN * np.nanpercentile(abs(before), _SHOWN_PERCENT)
        steps = int(np.clip(len(before) ** 0.5, _FEWEST_STEPS, _MOST_STEPS))
        edges = np.linspace(-reach, reach, steps)
        factor, unit = source.toa_unit(edges)
        lines = [
            Line(*histogram(factor * before, factor * edges), "before", GREY),
            Line(*histogram(factor * after, factor * edges), "after"),
        ]
        panels.append(Panel(Axis(f"TOA residual ({unit})"), Axis(f"{source.row.capitalize()}s", whole=True), lines))
    return Figure(
        panels,
        "Each TOA's error is predicted from its profile's shape, by a fit that never saw that profile. Below 1 is a "
        "gain; at exactly 1 there was none to be had, and no correction is applied.",
    )
