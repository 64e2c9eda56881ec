"""What the study gives, and the names under which it is stored."""

import numpy as np
from numpy.typing import NDArray

from fastjit.results.declarations import Shown, estimate, value, variable
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.results.result import Result
from fastjit.results.units import CYCLES, NONE


class AcfComparison(Result, title="Autocorrelations"):
    """ACFs at lags of 0 to bins // 2 bins, without their noise and scaled to 1 at lag 0."""

    jitter_parameter: Estimate | Unsupported = estimate(
        "acf_jitter_parameter",
        NONE,
        "f, the rms shift of a pulse in units of its width, from the widths of the two ACFs; only for single pulses",
        label="Jitter parameter f",
        sentence="The widths of the ACFs give a jitter parameter of {value}.",
        shown=Shown.HEADLINE,
    )
    single_width: float = value("acf_single_width", CYCLES, "the rms width of `acf_single`")
    average_width: float = value("acf_average_width", CYCLES, "the rms width of `acf_average`")
    largest_lag: float = value("acf_largest_lag", CYCLES, "the largest lag that enters those widths")

    lag: NDArray[np.float64] = variable("lag", "lag", CYCLES, "lag of an autocorrelation")
    single: NDArray[np.float64] = variable("acf_single", "lag", NONE, "mean ACF of the rows, less its noise")
    average: NDArray[np.float64] = variable("acf_average", "lag", NONE, "ACF of the mean profile, less its noise")
    row_width: NDArray[np.float64] = variable(
        "acf_width", "pulse", CYCLES, "half width at half maximum of the row's ACF, over sqrt(2 ln 2)"
    )

    lags: int  #: how many lags, from 0, hold signal and enter the widths
