"""What the study gives, and the names under which it is stored."""

import numpy as np
from numpy.typing import NDArray

from fastjit.results.declarations import InParts, variable
from fastjit.results.result import Result
from fastjit.results.units import CYCLES, MHZ, NONE

_PROFILES = "pulse channel"
_PAIRS = "channel channel_b"


class ChannelToas(Result, title="Each channel"):
    """Every profile's TOA, which `--per-channel` asks for."""

    toa: InParts = variable("channel_toa", _PROFILES, CYCLES, "shift from the template, dedispersed, drift left in")
    toa_error: InParts = variable("channel_toa_error", _PROFILES, CYCLES, "error from the fit residual")
    snr: InParts = variable("channel_snr", _PROFILES, NONE, "matched-filter S/N against the fit residual")
    correlation: NDArray[np.float64] | InParts = variable(
        "channel_correlation", _PAIRS, NONE, "Pearson correlation of channel_toa less the drift"
    )
    pairs: NDArray[np.int64] | None = variable(
        "channel_pairs", _PAIRS, NONE, "rows behind each correlation", optional=True
    )
    second_frequency: NDArray[np.float64] | None = variable(
        "channel_b_frequency", "channel_b", MHZ, "frequency again", optional=True, coordinate=True
    )
    template: NDArray[np.float64] | None = variable(
        "channel_template", "bin", NONE, "the template that timed the channels, in the phase of template", optional=True
    )
    acf: NDArray[np.float64] | None = variable(
        "channel_acf", "channel lag", NONE, "mean ACF of the channel's profiles, less its noise", optional=True
    )
