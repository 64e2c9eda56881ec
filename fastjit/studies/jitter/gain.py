"""The slow rise and fall of the whole band's brightness, which is scintillation and not the pulsar's own."""

import numpy as np
from numpy.typing import NDArray

from fastjit.reducers.smoothing import slow_variation

_BLOCK_PULSES = 32  # the pulsar's own memory seldom lasts longer, and a scintle always does
_MOST_MODULATION = 6.0  # of a single pulse: what varies more than such pulses would in a long row is scintillation


def slow_gain(
    brightness: NDArray[np.float64], error: NDArray[np.float64], emitting: NDArray[np.bool_], pulses_per_row: float
) -> NDArray[np.float64]:
    """(row,) gains with a mean of 1, from finite brightnesses. The gain runs on through nulls."""
    rows = np.flatnonzero(emitting)
    if not rows.size or not brightness[rows].mean() > 0:
        return np.ones(len(brightness))
    blocks = max(len(rows) // int(np.ceil(_BLOCK_PULSES / pulses_per_row)), 1)
    firsts = np.arange(blocks) * len(rows) // blocks
    size = np.diff(firsts, append=len(rows))
    unit = size * brightness[rows].mean()

    relative = np.add.reduceat(brightness[rows], firsts) / unit
    noise = np.add.reduceat(error[rows] ** 2, firsts) / unit**2
    smooth = slow_variation(relative[:, None], noise, _MOST_MODULATION**2 / (size.mean() * pulses_per_row))
    if smooth is None:
        return np.ones(len(brightness))
    centres = np.add.reduceat(rows, firsts) / size
    gain = np.interp(np.arange(len(brightness)), centres, np.maximum(smooth[:, 0], 0))
    return gain / gain[rows].mean()
