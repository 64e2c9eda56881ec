"""The two ACFs, one over the other."""

import numpy as np

from fastjit.figures.findings import why, with_error
from fastjit.figures.marks import RED, Axis, Figure, Line, Panel
from fastjit.figures.source import Source
from fastjit.figures.thinning import MOST_CELLS, known
from fastjit.results.estimate import Unsupported
from fastjit.studies.acf.result import AcfComparison
from fastjit.studies.study import figure

_FEWEST_LAGS = 6


@figure("acf", "Autocorrelations")
def autocorrelations(source: Source) -> Figure | Unsupported:
    acfs = source.of(AcfComparison)
    bins = source.observation.bins
    found = acfs.jitter_parameter
    if source.observation.rows < 2 or not (known(acfs.single) and known(acfs.average)):
        return why(found, "noise hides them")

    count = round((acfs.largest_lag or 0.5) * bins) + 1
    count = min(max(count, _FEWEST_LAGS), bins // 2 + 1)
    lags = np.arange(0, count, -(-count // MOST_CELLS))
    lags = np.r_[-lags[:0:-1], lags]
    marks = [
        Line(lags / bins, acfs.single[abs(lags)], f"single {source.row}s"),
        Line(lags / bins, acfs.average[abs(lags)], "mean profile", RED, dashed=True),
    ]
    outcome = (
        f"No f: {found.reason}" if isinstance(found, Unsupported) else f"Their widths give f = {with_error(found)}"
    )
    return Figure(
        [Panel(Axis("Lag (cycles)"), Axis("Autocorrelation (1 at lag 0)"), marks)],
        "Both have their noise taken out. Pulses that move about in phase make the mean profile's ACF wider than "
        f"their own. {outcome}.",
    )
