"""TOAs that are bright enough to trust, and yet far from all the others."""

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.offpulse import feature_width
from fastjit.pulses.mean_pulse import MeanPulse
from fastjit.reducers.resampling import MAD_TO_SIGMA

_FEWEST_TOAS = 8  # for the others to have a scatter
_STRAY_SIGMA = 6  # which jitter does not reach
_STRAY_WIDTHS = 2  # of the pulse's edge: any nearer, and it is still on the same component


def stray_warnings(residuals: NDArray[np.float64], name: str, mean: MeanPulse) -> list[str]:
    """A warning, if any of these finite residuals in cycles stray. `name` says what they are."""
    if len(residuals) < _FEWEST_TOAS:
        return []
    distance = abs(residuals - np.median(residuals))
    reach = max(_STRAY_SIGMA * MAD_TO_SIGMA * np.median(distance), _STRAY_WIDTHS * feature_width(mean.shape))
    strays = int(np.sum(distance > reach))
    if not strays:
        return []
    return [
        f"{strays} of {len(residuals)} {name} lie far from the rest, on another component or on interference. "
        "They swell the scatter of such TOAs, but not that of long averages."
    ]
