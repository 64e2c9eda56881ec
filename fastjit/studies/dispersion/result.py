"""What the study gives, and the names under which it is stored."""

import numpy as np
from numpy.typing import NDArray

from fastjit.results.declarations import Shown, estimate, variable
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.results.result import Result
from fastjit.results.units import CYCLES, DM, NONE

Column = NDArray[np.float64]


class GroupDispersion(Result, title="Dispersion"):
    """A TOA and a DM, fitted together to each group. They need the frequencies, the period and two subbands."""

    mean_offset: Estimate | Unsupported = estimate(
        "dm_offset",
        DM,
        "the mean DM above that of a given portrait",
        label="DM offset",
        sentence="The DM is {value} above that of the portrait.",
        shown=Shown.IF_MEASURED,
    )
    scatter_ratio: Estimate | Unsupported = estimate(
        "dm_scatter_ratio", NONE, "the scatter of the groups' DMs over what their errors explain"
    )

    toa: Column = variable(
        "group_toa", "group", CYCLES, "shift at the reference frequency, fitted with the DM; drift taken out"
    )
    toa_error: Column = variable("group_toa_error", "group", CYCLES, "error from the off-pulse noise alone")
    dm: Column = variable("group_dm_offset", "group", DM, "DM above that of the portrait")
    dm_error: Column = variable("group_dm_error", "group", DM, "error from the off-pulse noise alone")
