"""What the study gives, and the names under which it is stored."""

import numpy as np
from numpy.typing import NDArray

from fastjit.results.declarations import variable
from fastjit.results.result import Result
from fastjit.results.units import INPUT, NONE


class PulseStack(Result, title="The pulse stack"):
    """Enough of the aligned pulses to look at."""

    first_pulses: NDArray[np.float32] = variable(
        "first_pulses", "first_pulse bin", INPUT, "the first rows that are not zapped, less drift and baseline"
    )
    subintegrations: NDArray[np.float32] = variable(
        "subintegration_profile", "subintegration bin", INPUT, "means of consecutive rows, less drift and baseline"
    )
    subintegration_row: NDArray[np.int64] = variable(
        "subintegration_row", "subintegration", NONE, "the first row of each", coordinate=True
    )
