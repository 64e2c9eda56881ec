"""What the study gives, and the names under which it is stored."""

import numpy as np
from numpy.typing import NDArray

from fastjit.results.declarations import variable
from fastjit.results.result import Result
from fastjit.results.units import NONE


class Energies(Result, title="Energies"):
    """Each row's energy, and what noise alone gives in its place."""

    on: NDArray[np.float64] = variable(
        "on_energy", "pulse", NONE, "sum over the on-pulse bins, in units of the mean profile's"
    )
    off: NDArray[np.float64] = variable(
        "off_energy", "pulse", NONE, "the same for off-pulse bins, scaled to the same noise"
    )
    brightest_row: NDArray[np.int64] = variable(
        "brightest_row", "rank", NONE, "the rows of highest on_energy that hold no interference"
    )
