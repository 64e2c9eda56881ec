"""What the study gives, and the names under which it is stored."""

import numpy as np
from numpy.typing import NDArray

from fastjit.results.declarations import value, variable
from fastjit.results.result import Result
from fastjit.results.units import CYCLES, INPUT, MHZ, NONE, PULSES

Table = NDArray[np.float64]
_TABLE = "group subband"


class SubbandToas(Result, title="Subband TOAs"):
    """A TOA for each group of consecutive rows in each subband, as a timing array would form them."""

    group_pulses: float = value("group_pulses", PULSES, "the pulses in each group")

    frequency: NDArray[np.float64] | None = variable(
        "subband_frequency",
        "subband",
        MHZ,
        "mean frequency of the subband's channels, if it is known",
        optional=True,
        coordinate=True,
    )
    group_pulse_number: NDArray[np.float64] = variable(
        "group_pulse_number", "group", NONE, "mean pulse number of the group's rows", coordinate=True
    )
    group_rows: NDArray[np.int64] = variable("group_rows", "group", NONE, "rows of the group that are not zapped")
    toa: Table = variable("subband_toa", _TABLE, CYCLES, "shift from the template, drift taken out")
    toa_error: Table = variable("subband_toa_error", _TABLE, CYCLES, "error from the fit residual")
    radiometer_error: Table = variable(
        "subband_radiometer_error", _TABLE, CYCLES, "error from the off-pulse noise alone"
    )
    snr: Table = variable("subband_snr", _TABLE, NONE, "matched-filter S/N, from the off-pulse rms")
    profile: NDArray[np.float64] = variable(
        "subband_profile", "subband bin", INPUT, "mean profile of the subband, less drift and baseline"
    )
    portrait: NDArray[np.float64] = variable(
        "portrait", "subband bin", NONE, "the template of each subband, with peak 1"
    )

    residuals: Table  #: the TOAs less each subband's median; NaN where they are set aside
    steady_error: Table  #: the radiometer error, without the chance scatter of the measured noise
