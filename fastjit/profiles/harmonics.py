"""Small steps on the spectra of profiles."""

import numpy as np
from numpy.typing import NDArray


def inner_harmonics(bins: int) -> slice:
    """Those that have a phase: all but harmonic 0, and the Nyquist harmonic of an even number of bins."""
    return slice(1, (bins + 1) // 2)


def smoothed(values: NDArray[np.float64], span: int) -> NDArray[np.float64]:
    """The mean over an odd number of neighbours, or over as many as there are near an end."""
    box = np.ones(span)
    return np.convolve(values, box, "same") / np.convolve(np.ones(len(values)), box, "same")
