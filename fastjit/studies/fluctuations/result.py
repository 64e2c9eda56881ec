"""What the study gives, and the names under which it is stored."""

import numpy as np
from numpy.typing import NDArray

from fastjit.results.declarations import Shown, estimate, variable
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.results.result import Result
from fastjit.results.units import CYCLES, INPUT_SQUARED, NONE, PULSES

_FREQUENCY = "fluctuation_frequency"


class Fluctuations(Result, title="Fluctuations"):
    """How the intensity at each phase varies. Powers are NaN if the rows are too few for a spectrum."""

    p3: Estimate | Unsupported = estimate(
        "modulation_period_pulses",
        PULSES,
        "P3, the period of the modulation; it may be an alias",
        label="P3",
        sentence="The pulses are modulated with a period P3 of {value}, or an alias.",
    )
    p2: Estimate | Unsupported = estimate(
        "subpulse_spacing",
        CYCLES,
        "P2, the spacing of drifting subpulses; positive if they come later and later",
        label="P2",
        sentence="Subpulses drift with a spacing P2 of {value}; positive is towards later phases.",
        shown=Shown.IF_MEASURED,
    )

    modulation_index: NDArray[np.float64] = variable(
        "modulation_index", "bin", NONE, "rms over mean at each phase, less the noise"
    )
    modulation_index_error: NDArray[np.float64] = variable("modulation_index_error", "bin", NONE, "its error")
    frequency: NDArray[np.float64] = variable(_FREQUENCY, _FREQUENCY, "cycles per pulse", "1 / P3")
    phase: NDArray[np.float64] = variable("longitude", "longitude", CYCLES, "on-pulse phase")
    lrfs: NDArray[np.float64] = variable(
        "lrfs", f"{_FREQUENCY} longitude", INPUT_SQUARED, "longitude-resolved fluctuation spectrum"
    )
    wave: NDArray[np.float64] = variable("wave", "wave", "cycles per turn", "1 / P2")
    two_dfs: NDArray[np.float64] = variable(
        "two_dfs", f"{_FREQUENCY} wave", INPUT_SQUARED, "two-dimensional fluctuation spectrum"
    )

    significance: float  #: of the peak behind `p3`, in standard deviations for one trial; NaN with no peak
    on_energy: NDArray[np.float64] | None = None  #: (row,), in units of the mean profile's energy
    off_energy: NDArray[np.float64] | None = None
