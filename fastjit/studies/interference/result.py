"""What the study gives, and the names under which it is stored."""

import numpy as np
from numpy.typing import NDArray

from fastjit.pulses.interference.ripple_lines import RippleLine
from fastjit.results.declarations import estimate, records, value, variable
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.results.result import Result
from fastjit.results.units import NONE


class InterferenceFound(Result, title="Interference"):
    """The scores are from before anything was left out, so the flags say which rows and channels those were."""

    rows: int | Unsupported = value("rfi_rows", NONE, "how many rows are flagged, dropouts included", label="RFI")
    dropouts: int | Unsupported = value("dropout_rows", NONE, "how many of those lie in dropouts", label="Dropouts")
    channels: int | Unsupported = value("rfi_channels", NONE, "how many channels are flagged")
    ripple_frequency: Estimate | Unsupported = estimate(
        "ripple_hz", "Hz", "the strongest line of ripple", label="Mains ripple"
    )
    ripple: tuple[RippleLine, ...] = records("ripple_lines", RippleLine, "each line of ripple, the strongest first")

    row_flag: NDArray[np.bool_] = variable("rfi_flag", "pulse", NONE, "whether the row holds interference or a dropout")
    dropout_flag: NDArray[np.bool_] = variable("dropout_flag", "pulse", NONE, "whether it lies in a dropout")
    row_score: NDArray[np.float64] = variable("rfi_score", "pulse", NONE, "the evidence for that; above 1 is flagged")
    channel_flag: NDArray[np.bool_] = variable(
        "channel_rfi_flag", "channel", NONE, "whether the channel holds interference"
    )
    channel_score: NDArray[np.float64] = variable(
        "channel_rfi_score", "channel", NONE, "the evidence for that; above 1 is flagged"
    )
