"""What the study gives, and the names under which it is stored."""

import numpy as np
from numpy.typing import NDArray

from fastjit.results.declarations import Shown, estimate, records, value, variable
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.results.result import Record, Result
from fastjit.results.units import CYCLES, MHZ, NONE, SECONDS

_PAIRS = "subband subband_b"


class JitterAtFrequency(Record):
    """One line of the table of jitter against frequency."""

    frequency: float = value("frequency_mhz", MHZ, "the subband's frequency")
    one_hour: Estimate | Unsupported = estimate("jitter_one_hour_s", SECONDS, "the jitter of an hour's TOA there")
    upper_limit: float | None = value("upper_limit_s", SECONDS, "its 98% upper limit, where it is not significant")


class SubbandComparison(Result, title="Across the band"):
    """The jitter in each subband, and how far the subbands share it."""

    weakest_correlation: Estimate | Unsupported = estimate(
        "min_subband_correlation",
        NONE,
        "the least entry of `subband_correlation`",
        label="Weakest correlation",
        sentence="The weakest correlation between the TOAs of two subbands is {value}.",
    )
    decorrelation: Estimate | Unsupported = estimate(
        "decorrelation_mhz",
        MHZ,
        "the scale ν_d of a correlation of the jitter that falls as exp(−Δν² / 2ν_d²)",
        label="Decorrelation scale",
        sentence="The jitter decorrelates over {value}.",
        shown=Shown.IF_MEASURED,
    )
    index: Estimate | Unsupported = estimate(
        "jitter_frequency_index",
        NONE,
        "the power of frequency that the jitter follows",
        label="Frequency index",
        sentence="Jitter goes as frequency to the power {value}.",
        shown=Shown.IF_MEASURED,
    )
    rank_two: bool | Unsupported = value(
        "rank_two_needed", NONE, "whether one shared term fails to explain the correlations between subbands"
    )

    by_frequency: tuple[JitterAtFrequency, ...] = records(
        "jitter_by_frequency", JitterAtFrequency, "the jitter of each subband, if the frequencies and period are known"
    )

    second_frequency: NDArray[np.float64] | None = variable(
        "subband_b_frequency", "subband_b", MHZ, "subband_frequency again", optional=True, coordinate=True
    )
    correlation: NDArray[np.float64] = variable(
        "subband_correlation", _PAIRS, NONE, "Pearson correlation of subband_toa"
    )
    corrected_correlation: NDArray[np.float64] = variable(
        "subband_correlation_corrected", _PAIRS, NONE, "the same with the radiometer noise taken out"
    )
    jitter: NDArray[np.float64] = variable(
        "subband_jitter", "subband", CYCLES, "scatter of subband_toa less radiometer noise, scaled to one pulse"
    )
    jitter_error: NDArray[np.float64] = variable("subband_jitter_error", "subband", CYCLES, "its error")
    jitter_limit: NDArray[np.float64] = variable(
        "subband_jitter_limit", "subband", CYCLES, "its 98% upper limit, where it is not significant"
    )
