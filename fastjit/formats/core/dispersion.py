"""Dispersion delays, and what they mean for rows that hold one turn each."""

import numpy as np
from numpy.typing import NDArray

#: s MHz² per pc cm⁻³. By convention this is 1 / 2.41e-4 exactly, not the measured value.
DISPERSION_CONSTANT = 1 / 2.41e-4
#: So little of a turn may come from the wrong rotation. It matters only to a pulse that the row's edge cuts anyway.
SLIVER = 0.02


def dispersion_delay(
    dm: float | NDArray[np.float64], frequency: NDArray[np.float64], reference: float | NDArray[np.float64]
) -> NDArray[np.float64]:
    """Seconds by which a pulse at each frequency lags the reference frequency; NaN where that is not positive."""
    return DISPERSION_CONSTANT * dm * (np.where(frequency > 1e-3, frequency, np.nan) ** -2.0 - reference**-2.0)


def in_gates(turns: NDArray[np.float64], gate: float) -> NDArray[np.float64]:
    """Delays in turns as rotations of profiles that span `gate` turns; NaN where the pulse has left the gate."""
    if gate == 1:
        return turns
    rest = turns - np.rint(turns)
    return np.where(abs(rest) <= gate / 2, rest / gate, np.nan)


def lag_in_bins(turns: NDArray[np.float64], bins: int, gate: float) -> NDArray[np.int64]:
    """How many bins later each channel's rotation starts, counting on through the rows. Gates move by whole rows."""
    turns = np.clip(np.nan_to_num(turns), -1e9, 1e9)
    return (np.rint(turns * bins) if gate == 1 else np.rint(turns) * bins).astype(np.int64)
