"""The scatter of the rows' TOAs in ranges of S/N. It is small enough to keep its result and figure beside it."""

import numpy as np
from numpy.typing import NDArray

from fastjit.figures.marks import GREY, Axis, Figure, Line, Mark, Panel, Points
from fastjit.figures.source import Source
from fastjit.figures.thinning import known
from fastjit.pulses.pulses import Pulses
from fastjit.results.declarations import variable
from fastjit.results.estimate import Unsupported
from fastjit.results.result import Result
from fastjit.results.units import CYCLES, NONE
from fastjit.studies.study import Topic, figure, study
from fastjit.studies.toas.result import PulseToas
from fastjit.studies.toas.scatter import scatter_of

_RANGES_PER_OCTAVE = 2
_FEWEST_TOAS = 16  # in a range, for a scatter that is good to a fifth


class ScatterAgainstSnr(Result, title="Scatter against S/N"):
    """One value for each range of S/N that holds enough trusted TOAs."""

    snr: NDArray[np.float64] = variable("snr_range", "snr_range", NONE, "median S/N of the rows in a range of S/N")
    toas: NDArray[np.int64] = variable("snr_range_toas", "snr_range", NONE, "rows in the range")
    scatter: NDArray[np.float64] = variable(
        "snr_range_scatter", "snr_range", CYCLES, "standard deviation of their TOAs"
    )
    scatter_error: NDArray[np.float64] = variable("snr_range_scatter_error", "snr_range", CYCLES, "its error")
    radiometer: NDArray[np.float64] = variable(
        "snr_range_radiometer", "snr_range", CYCLES, "the scatter that noise alone would give"
    )


@figure("snr", "Scatter against S/N")
def against_snr(source: Source) -> Figure | Unsupported:
    found = source.of(ScatterAgainstSnr)
    if not known(found.scatter):
        return Unsupported("no range of S/N holds enough TOAs that are bright enough to trust")
    factor, unit = source.toa_unit(found.scatter)
    noise: Mark = Line(found.snr, factor * found.radiometer, "noise alone", GREY, dashed=True)
    if len(found.snr) == 1:
        noise = Points(found.snr, factor * found.radiometer, "noise alone", GREY)
    measured = Points(found.snr, factor * found.scatter, "measured", error=factor * found.scatter_error)
    return Figure(
        [Panel(Axis(f"S/N of a {source.row}", log=True), Axis(f"TOA scatter ({unit})", log=True), [noise, measured])],
        "Radiometer noise falls as 1/(S/N). Where the points level off above it, jitter rules, and a more sensitive "
        "telescope would time no better.",
    )


@study(ScatterAgainstSnr, Topic.JITTER, [against_snr])
def scatter_against_snr(pulses: Pulses, toas: PulseToas) -> ScatterAgainstSnr:
    trusted = np.flatnonzero(toas.trusted & np.isfinite(toas.snr))
    label = np.floor(_RANGES_PER_OCTAVE * np.log2(toas.snr[trusted] / pulses.mean.least_snr))
    ranges = [trusted[label == value] for value in np.unique(label)]
    ranges = [rows for rows in ranges if len(rows) >= _FEWEST_TOAS]
    scatter = np.reshape([scatter_of(toas.residual[rows]) for rows in ranges], (-1, 2))
    return ScatterAgainstSnr(
        snr=np.array([np.median(toas.snr[rows]) for rows in ranges]),
        toas=np.array([len(rows) for rows in ranges], np.int64),
        scatter=scatter[:, 0],
        scatter_error=scatter[:, 1],
        radiometer=np.sqrt([np.mean(toas.radiometer_error[rows] ** 2) for rows in ranges]),
    )
