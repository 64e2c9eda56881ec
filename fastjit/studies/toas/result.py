"""What the study gives, and the names under which it is stored."""

import numpy as np
from numpy.typing import NDArray

from fastjit.results.declarations import Shown, value, variable
from fastjit.results.result import Result
from fastjit.results.units import CYCLES, INPUT, NONE
from fastjit.studies.toas.first_order import FirstOrderFilters

Column = NDArray[np.float64]


class PulseToas(Result, title="Each row"):
    """What is measured of each row, summed over the band. A zapped row is NaN."""

    median_snr: float | None = value(
        "median_snr",
        NONE,
        "the median S/N of a row",
        label="Median S/N of a {row}",
        sentence="The median {row} has an S/N of {value}.",
        shown=Shown.HEADLINE,
    )
    trusted_count: int = value("strong_toas", NONE, "how many rows reach `least_snr`")
    residual_rms: float | None = value(
        "toa_residual_rms", CYCLES, "the scatter of the trusted TOAs of single rows; not the large-N jitter"
    )
    median_radiometer_error: float | None = value(
        "median_radiometer_error", CYCLES, "the median radiometer error of those TOAs"
    )

    toa: Column = variable("toa", "pulse", CYCLES, "shift from the template, positive when late, drift left in")
    toa_error: Column = variable("toa_error", "pulse", CYCLES, "error from the fit residual, as pat gives it")
    radiometer_error: Column = variable("toa_radiometer_error", "pulse", CYCLES, "error from the off-pulse noise alone")
    residual: Column = variable(
        "toa_residual",
        "pulse",
        CYCLES,
        "toa less the fitted drift, the median offset, and any shift that scintillation makes",
    )
    amplitude: Column = variable("amplitude", "pulse", INPUT, "peak of the fitted template")
    amplitude_error: Column = variable("amplitude_error", "pulse", INPUT, "its error from the off-pulse noise")
    snr: Column = variable("snr", "pulse", NONE, "matched-filter S/N, from the off-pulse rms")
    noise: Column = variable("noise", "pulse", INPUT, "off-pulse rms of one bin")
    mismatch: Column = variable("mismatch", "pulse", NONE, "1 less the correlation with the shifted template")
    brightness: Column = variable(
        "brightness", "pulse", INPUT, "amplitude at the mean profile's phase; linear, so it may be negative"
    )
    brightness_error: Column = variable("brightness_error", "pulse", INPUT, "its error from the off-pulse noise")
    linear_toa: Column = variable("linear_toa", "pulse", CYCLES, "first-order TOA, times linear_weight")
    linear_toa_error: Column = variable("linear_toa_error", "pulse", CYCLES, "its error from the off-pulse noise")
    linear_weight: Column = variable(
        "linear_weight", "pulse", NONE, "a long sum of rows has the TOA sum(linear_toa) / sum(linear_weight)"
    )

    trusted: NDArray[np.bool_]  #: (row,): whether its S/N is high enough that the TOA did not lock on to noise
    filters: FirstOrderFilters  #: that gave the brightnesses and the first-order TOAs
