"""What the study gives, and the names under which it is stored."""

import numpy as np
from numpy.typing import NDArray

from fastjit.results.declarations import estimate, value, variable
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.results.result import Result
from fastjit.results.units import CYCLES, INPUT, NONE


class ArrivalGroups(Result, title="Groups by arrival time"):
    """One entry for each range of arrival time that holds enough trusted TOAs."""

    width: float = value("arrival_width", CYCLES, "the width of each range of arrival time")
    brightness_correlation: Estimate | Unsupported = estimate(
        "brightness_toa_correlation",
        NONE,
        "rank correlation of amplitude with TOA; negative if bright pulses come early",
    )

    label: NDArray[np.int64] = variable("arrival_label", "pulse", NONE, "the row's group by arrival time, or -1")
    toa: NDArray[np.float64] = variable(
        "arrival_toa", "arrival", CYCLES, "middle of the group's range of toa_residual", coordinate=True
    )
    pulses: NDArray[np.int64] = variable("arrival_pulses", "arrival", NONE, "rows in the group")
    profile: NDArray[np.float64] = variable("arrival_profile", "arrival bin", INPUT, "their mean profile")
    scores: NDArray[np.float64] = variable(
        "arrival_scores", "arrival component", NONE, "their mean dot product over the root of its variance"
    )
