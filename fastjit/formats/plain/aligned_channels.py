"""Whether channels were dedispersed before they were written, where the file does not say."""

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.core.dispersion import dispersion_delay
from fastjit.formats.core.observation import Observation

_SAMPLE_VALUES = 2**20
_SUBBANDS = 4
_SIGNIFICANT = 6.0  # σ of a cross-correlation
_ALIGNED = 0.8  # of its peak, which a cross-correlation keeps at no lag though the pulse changes with frequency


def came_dedispersed(observation: Observation, dm: float | None) -> bool:
    """Whether the pulse lies at one phase in all channels, and better so than once any `dm` is taken out."""
    if dm == 0:
        return False
    spectra = _channel_spectra(observation)
    if not _line_up(spectra):
        return False
    frequency = observation.frequency
    reference = observation.header.reference_frequency
    if not dm or not observation.period or frequency is None or reference is None:
        return True
    turns = dispersion_delay(dm, frequency, reference) / observation.period
    moved = spectra * np.exp(2j * np.pi * turns[:, None] * np.arange(spectra.shape[1]))
    return bool(np.linalg.norm(spectra.sum(axis=0)) > np.linalg.norm(moved.sum(axis=0)))


def _channel_spectra(observation: Observation) -> NDArray[np.complex128]:
    """(channel, harmonic) of the first rows' sum. Each channel has the same power, so interference has no more say."""
    rows = slice(0, min(max(_SAMPLE_VALUES // (observation.channels * observation.bins), 1), observation.pulses))
    samples = observation.cube.samples(rows, 0, slice(0, observation.channels))
    spectra = np.fft.rfft(np.where(abs(samples) < 1e100, samples, 0).sum(axis=0))
    spectra[:, 0] = 0
    size = np.linalg.norm(spectra, axis=1, keepdims=True)
    return spectra / np.where(size > 0, size, 1)


def _line_up(spectra: NDArray[np.complex128]) -> bool:
    """Whether each subband that shares a pulse with the rest of the band has it at the same phase."""
    filled = spectra[spectra.any(axis=1)]
    if len(filled) < 2:
        return False
    total = filled.sum(axis=0)
    aligned = []
    for channels in np.array_split(filled, min(_SUBBANDS, len(filled))):
        own = channels.sum(axis=0)
        correlation = np.fft.irfft(own * (total - own).conj())
        # Two unrelated profiles of white noise would scatter by this much.
        chance = np.linalg.norm(own) * np.linalg.norm(total - own) * 2 / len(correlation) ** 1.5
        if correlation.max() > min(_SIGNIFICANT, 0.8 * np.sqrt(len(correlation))) * chance:
            aligned.append(correlation[0] > _ALIGNED * correlation.max())
    return len(aligned) >= 2 and all(aligned)
