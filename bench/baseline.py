"""The rival: a TOA fit as fast as batched float32 SciPy allows, on one thread. It gives no errors."""

from collections.abc import Iterator

import numpy as np
import scipy.fft
from numpy.typing import NDArray

#: The rms width of each template at 2048 bins, and the share of the bins that it needs as harmonics.
TEMPLATES = {"wide": (0.008, 1 / 16), "narrow": (0.002, 1 / 4)}
_BATCH_SAMPLES = 128 * 2048


def make_profiles(kind: str, bins: int, count: int) -> tuple[NDArray, NDArray, int]:
    """A template, int16 profiles of peak S/N 10 at random phases, and the harmonics that the fit needs."""
    width, share = TEMPLATES[kind]
    rng = np.random.default_rng(0)
    phase, width = np.arange(bins) / bins - 0.5, width * 2048 / bins
    distance = (phase - rng.random((count, 1)) + 0.5) % 1 - 0.5
    profiles = rng.normal(1000 * np.exp(-0.5 * (distance / width) ** 2), 100)
    return np.exp(-0.5 * (phase / width) ** 2), profiles.astype(np.int16), round(share * bins)


def spectra_toas(spectra: NDArray, template: NDArray, harmonics: int) -> NDArray:
    """TOAs of (row, harmonic) spectra: the best of a coarse grid, then three bounded Newton steps."""
    order, points = np.arange(harmonics, dtype=np.float32), 2 * harmonics
    cross = spectra[:, :harmonics] * template
    toa = np.argmax(scipy.fft.irfft(cross, points), axis=1) / points
    for _ in range(3):
        angle = np.multiply.outer((2 * np.pi * toa).astype(np.float32), order)
        cosine, sine = np.cos(angle), np.sin(angle)
        slope = (cross.imag * cosine + cross.real * sine) @ order
        curvature = (cross.real * cosine - cross.imag * sine) @ order**2
        toa = toa - (slope / (2 * np.pi * curvature)).clip(-0.5 / points, 0.5 / points)
    return toa


def matched_filter(template: NDArray, harmonics: int) -> NDArray:
    return np.conj(np.fft.rfft(template - template.mean())[:harmonics]).astype(np.complex64)


def scipy_toas(profiles: NDArray, template: NDArray, harmonics: int) -> NDArray:
    matched = matched_filter(template, harmonics)
    return np.concatenate([spectra_toas(spectra, matched, harmonics) for spectra in _spectra(profiles)])


def scipy_acfs(profiles: NDArray) -> NDArray:
    bins = profiles.shape[1]
    acfs = [scipy.fft.irfft(spectra * spectra.conj(), bins)[:, : bins // 2 + 1] for spectra in _spectra(profiles)]
    return np.concatenate([batch / batch[:, :1] for batch in acfs])


def _spectra(profiles: NDArray) -> Iterator[NDArray]:
    rows = _BATCH_SAMPLES // profiles.shape[1]
    return (
        scipy.fft.rfft(profiles[first : first + rows].astype(np.float32)) for first in range(0, len(profiles), rows)
    )
