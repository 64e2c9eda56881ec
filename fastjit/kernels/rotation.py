"""Fractional shifts of a tile, by the Fourier shift theorem."""

import math

import numpy as np
from numpy.typing import NDArray

from fastjit.kernels.compiler import LANES, helper
from fastjit.kernels.lanes import Tile, load_complex, make_complex, repeat, store_complex, with_lane

_RUN = 16


def new_rotation() -> NDArray[np.float64]:
    """Scratch space for `advance`. Row 0 takes each lane's shift, in cycles."""
    return np.zeros((5, LANES))


@helper
def advance(spectrum: Tile, harmonics: int, rotation: NDArray[np.float64]) -> None:
    """Make each profile earlier by `rotation[0]`: multiply harmonic k ≤ `harmonics` by exp(2πik shift).

    A float32 recurrence runs for a few harmonics at a time, from phasors that are kept in float64.
    """
    step_real = step_imag = repeat(0.0)
    moves = False
    for lane in range(LANES):
        moves |= rotation[0, lane] != 0
    if not moves:
        return
    for lane in range(LANES):
        angle = 2 * np.pi * (rotation[0, lane] - np.floor(rotation[0, lane]))
        step = complex(math.cos(angle), math.sin(angle))
        step_real, step_imag = with_lane(step_real, lane, step.real), with_lane(step_imag, lane, step.imag)
        for _ in range(4):  # 2⁴ = _RUN
            step *= step
        rotation[1, lane], rotation[2, lane], rotation[3, lane], rotation[4, lane] = (step.real, step.imag, 1, 0)
    steps = make_complex(step_real, step_imag)
    for first in range(0, harmonics + 1, _RUN):
        real = imag = repeat(0.0)
        for lane in range(LANES):
            start = complex(rotation[3, lane], rotation[4, lane])
            real, imag = with_lane(real, lane, start.real), with_lane(imag, lane, start.imag)
            start *= complex(rotation[1, lane], rotation[2, lane])
            rotation[3, lane], rotation[4, lane] = start.real, start.imag
        phasor = make_complex(real, imag)
        for k in range(first, min(first + _RUN, harmonics + 1)):
            store_complex(spectrum, k, load_complex(spectrum, k) * phasor)
            phasor *= steps
