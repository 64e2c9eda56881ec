"""The amplitude and phase of a sinusoid in the quiet bins of each row.

The rows still have their drift, since a rotation would break the sinusoid. So the quiet bins move instead.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_BESIDE = np.array([0, -1, 1])  # cycles from a line, at which it is measured
_LEAST_GAIN = 1e-4  # of the quiet bins: a wave so slow that it is nearly their baseline is not amplified further
_MOST_MIRROR = 0.6  # undoing more would raise the noise by over a quarter


@dataclass(frozen=True)
class Projections:
    """A row that holds Re(a exp(2πi cycles φ)) has a `total` of (gain · a + mirror · ā) / 2, whatever its baseline."""

    total: NDArray[np.complex128]  # (row, line)
    gain: NDArray[np.float64]  # (row, line): about the number of quiet bins
    mirror: NDArray[np.complex128]  # (row, line): how much a short window mixes in the negative frequency


def project(
    profiles: NDArray[np.float32], quiet: NDArray[np.bool_], delay: NDArray[np.float64], cycles: NDArray[np.float64]
) -> Projections:
    """Of (row, bin) profiles that are late by `delay` cycles, on sinusoids of so many (line,) cycles in their span."""
    masks, which = _moved_masks(quiet, delay)
    size = quiet.sum()
    waves = _waves(len(quiet), cycles)
    table = np.column_stack([waves.astype(np.complex64).view(np.float32), np.ones(len(quiet), np.float32)])
    sums = (profiles * masks[which]) @ table
    baseline = sums[:, -1:] / size

    wave_sums = masks @ waves
    total = np.ascontiguousarray(sums[:, :-1]).view(np.complex64) - baseline * wave_sums[which]
    gain = np.maximum(size - abs(wave_sums) ** 2 / size, _LEAST_GAIN * size)
    mirror = masks @ waves**2 - wave_sums**2 / size
    return Projections(total, gain[which], mirror[which])


def measure_phasors(
    profiles: NDArray[np.float32], quiet: NDArray[np.bool_], delay: NDArray[np.float64], cycles: NDArray[np.float64]
) -> NDArray[np.complex64]:
    """(row, 3, line) complex amplitudes at the start of each row: of each line, and one cycle below and above."""
    found = project(profiles, quiet, delay, (_BESIDE[:, None] + cycles).ravel())
    mirror = found.mirror / found.gain
    mirror[abs(mirror) > _MOST_MIRROR] = 0
    phasors = 2 * (found.total - mirror * found.total.conj()) / (found.gain * (1 - abs(mirror) ** 2))
    phasors = phasors.reshape(len(profiles), len(_BESIDE), len(cycles))

    masks, which = _moved_masks(quiet, delay)
    sidelobe = (masks @ _waves(len(quiet), _BESIDE[1:]) / quiet.sum())[which, :, None]
    phasors[:, 1:] -= sidelobe * phasors[:, :1]  # so that a true line leaves nothing beside it
    phasors[:, 1:] /= np.sqrt(np.maximum(1 - abs(sidelobe) ** 2, 1e-6))  # and noise as much as in it
    return phasors.astype(np.complex64)


def _moved_masks(quiet: NDArray[np.bool_], delay: NDArray[np.float64]) -> tuple[NDArray[np.bool_], NDArray[np.intp]]:
    """The (shift, bin) masks for each whole number of bins by which a row is late, and which is each row's."""
    bins = len(quiet)
    shifts, which = np.unique(np.rint(delay * bins).astype(np.int64) % bins, return_inverse=True)
    return quiet[(np.arange(bins) - shifts[:, None]) % bins], which


def _waves(bins: int, cycles: NDArray[np.float64]) -> NDArray[np.complex128]:
    return np.exp(-2j * np.pi * np.outer(np.arange(bins) / bins, cycles))
