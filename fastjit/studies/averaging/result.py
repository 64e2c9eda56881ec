"""What the study gives, and the names under which it is stored."""

import numpy as np
from numpy.typing import NDArray

from fastjit.results.declarations import Shown, estimate, part, variable
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.results.result import Record, Result
from fastjit.results.units import CYCLES, NONE, PULSES
from fastjit.studies.averaging.averages import TimedAverages

Curve = NDArray[np.float64]
_SIZE = "pulses_averaged"


class PowerLaw(Record):
    """A power law in the number of pulses averaged. Without a break, its two slopes are the same."""

    low_slope: Estimate | Unsupported = estimate("{law}_low_slope", NONE, "the slope of `{of}` below any break")
    high_slope: Estimate | Unsupported = estimate("{law}_high_slope", NONE, "its slope above the break")
    break_at: Estimate | Unsupported = estimate("{law}_break", PULSES, "the N at which it breaks")

    curve: Curve  #: the fit at each size


class ScatterCurves(Result, title="Averaging"):
    """Each array has one value for each size of average; NaN where too few averages were bright enough to time."""

    scatter_law: PowerLaw = part(PowerLaw, law="scatter", of="toa_scatter")
    shuffled_law: PowerLaw = part(PowerLaw, law="shuffled", of="toa_scatter_shuffled")
    mismatch_law: PowerLaw = part(PowerLaw, law="mismatch", of="mean_mismatch")
    shuffled_ratio: Estimate | Unsupported = estimate(
        "scatter_over_shuffled",
        NONE,
        "the scatter of long averages in order over that when shuffled; above 1 if neighbouring pulses are correlated",
        label="Scatter over shuffled",
        shown=Shown.IF_MEASURED,
    )

    pulses_averaged: Curve = variable(_SIZE, _SIZE, NONE, "pulses in each average")
    toas_used: NDArray[np.int64] = variable("toas_used", _SIZE, NONE, "averages that are bright enough to trust")
    toas_set_aside: NDArray[np.int64] = variable("toas_set_aside", _SIZE, NONE, "averages that are not")
    toa_scatter: Curve = variable("toa_scatter", _SIZE, CYCLES, "standard deviation of the trusted TOAs")
    toa_scatter_error: Curve = variable("toa_scatter_error", _SIZE, CYCLES, "its error")
    toa_scatter_fit: Curve = variable("toa_scatter_fit", _SIZE, CYCLES, "the power law, perhaps broken, fitted to it")
    toa_scatter_shuffled: Curve = variable(
        "toa_scatter_shuffled", _SIZE, CYCLES, "the scatter with the rows in random order"
    )
    toa_scatter_shuffled_error: Curve = variable("toa_scatter_shuffled_error", _SIZE, CYCLES, "its error")
    toa_scatter_radiometer: Curve = variable(
        "toa_scatter_radiometer", _SIZE, CYCLES, "the scatter that noise alone would give"
    )
    mean_mismatch: Curve = variable("mean_mismatch", _SIZE, NONE, "mean mismatch of the trusted averages")
    mean_mismatch_error: Curve = variable("mean_mismatch_error", _SIZE, NONE, "its error")
    mean_mismatch_fit: Curve = variable("mean_mismatch_fit", _SIZE, NONE, "the power law, perhaps broken, fitted to it")
    mean_mismatch_shuffled: Curve = variable(
        "mean_mismatch_shuffled", _SIZE, NONE, "the mismatch with the rows in random order"
    )
    mean_mismatch_radiometer: Curve = variable(
        "mean_mismatch_radiometer", _SIZE, NONE, "the mismatch that noise alone would give"
    )

    in_order: list[TimedAverages]  #: the averages of each size, in order of time
