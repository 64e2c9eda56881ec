"""What the study gives, and the names under which it is stored."""

import numpy as np
from numpy.typing import NDArray

from fastjit.results.declarations import estimate, records, value, variable
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.results.result import Result
from fastjit.results.units import CYCLES, INPUT, NONE


class Ripple(Result):
    """One line of ripple from the mains."""

    frequency: Estimate = estimate("frequency_hz", "Hz", "its frequency")
    amplitude: Estimate = estimate("amplitude", INPUT, "its amplitude")
    toa_error: float = value("toa_error", CYCLES, "the rms that it adds to the TOA of one average pulse")


class InterferenceFound(Result, title="Interference"):
    """The scores are from before anything was left out, so the flags say which rows and channels those were."""

    rows: int | Unsupported = value("rfi_rows", NONE, "how many rows are flagged", label="RFI")
    channels: int | Unsupported = value("rfi_channels", NONE, "how many channels are flagged")
    ripple_frequency: Estimate | Unsupported = estimate(
        "ripple_hz", "Hz", "the strongest line of mains ripple", label="Mains ripple"
    )
    ripple: tuple[Ripple, ...] = records("ripple_lines", Ripple, "each line of mains ripple, the strongest first")

    row_flag: NDArray[np.bool_] = variable("rfi_flag", "pulse", NONE, "whether the row holds interference")
    row_score: NDArray[np.float64] = variable("rfi_score", "pulse", NONE, "the evidence for that; above 1 is flagged")
    channel_flag: NDArray[np.bool_] = variable(
        "channel_rfi_flag", "channel", NONE, "whether the channel holds interference"
    )
    channel_score: NDArray[np.float64] = variable(
        "channel_rfi_score", "channel", NONE, "the evidence for that; above 1 is flagged"
    )
