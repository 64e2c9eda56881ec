"""Interference, from the principal components of what lies well away from the pulse, and from lone spikes and waves.

Only those quiet bins are looked at, so a pulse is never flagged for being bright or odd. The price is that
interference which falls on the pulse alone goes unseen.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
import scipy.special
from numpy.typing import NDArray

from fastjit.pulses.interference.quiet import QuietBins, some_rows
from fastjit.reducers.resampling import MAD_TO_SIGMA

FEWEST_PROFILES = 8
CHANNEL_GROUPS = 8  # stretches of time in which each channel is examined
_SAMPLE, _MOST_COMPONENTS = 384, 32
_FALSE_ALARM = 1e-7  # for each profile
_SIGMA = 6.5  # Gaussian noise reaches this once in 10¹⁰ trials
_BOXCARS = 1, 4, 16
_BURST = 0.75  # of the limit: noise passes it in three rows of five about as seldom as it passes the limit in one


@dataclass(frozen=True)
class RfiDetector:
    """What the quiet bins usually look like."""

    quiet: QuietBins
    leak: NDArray[np.float32]  # (quiet bin,): what a pulse of unit brightness puts there
    leak_doubt: float
    typical: float  # the median rms
    components: NDArray[np.float32]  # (component, quiet bin), scaled so that dot products have an rms of 1
    colour: NDArray[np.float32]  # (harmonic,): the usual rms of each, and at least that of white noise
    limits: NDArray[np.float64]  # for the norm of the dot products, the highest harmonic, and each boxcar's peak

    @classmethod
    def fit(cls, aligned: NDArray[np.float32], quiet: QuietBins) -> RfiDetector:
        """Learn from finite, aligned (profile, bin) profiles, most of which must be free of strong interference."""
        sample = some_rows(aligned, _SAMPLE)
        values, brightness = quiet.part(sample), quiet.brightness(sample)
        rms = _white_rms(values)
        power = np.einsum("ij,ij->i", values, values, dtype=np.float64)
        calm = power <= 2 * np.median(power)
        total, typical = brightness[calm].sum(), float(np.median(rms))
        leak, doubt = np.zeros(values.shape[1], np.float32), 0.0
        if total > 5 * np.linalg.norm(brightness[calm].astype(np.float64)) / 2:
            leak, doubt = values[calm].sum(axis=0) / total, typical * np.sqrt(calm.sum()) / total
            if np.mean(np.square(leak, dtype=np.float64)) < 2 * doubt**2:  # nothing but noise
                leak, doubt = 0 * leak, 0.0
        blank = np.empty((0, values.shape[1]), np.float32)
        scaled = cls(quiet, leak, float(doubt), typical, blank, blank, np.empty(0))._scaled(sample)[0]

        components = _principal_components(scaled)
        # Interference that is always there sets the scale, so what is flagged is what stands out from it.
        components /= np.maximum(MAD_TO_SIGMA * np.median(abs(scaled @ components.T), axis=0), 1)[:, None]
        usual, most = scipy.special.chdtri(max(len(components), 1), [0.5, _FALSE_ALARM])
        dots = np.sqrt(most * max(np.median(np.sum((scaled @ components.T) ** 2, axis=1)) / usual, 1))
        peaks = [
            max(_SIGMA * max(float(np.median(sums.std(axis=1))), 1), 1.9 * np.median(abs(sums).max(axis=1)))
            for sums in _boxcar_sums(scaled)
        ]
        spectra = _amplitudes(scaled)
        colour = np.maximum(np.median(spectra, axis=0) / np.float32(np.sqrt(2 * np.log(2))), 1)
        wave = max(_SIGMA, 1.9 * np.median((spectra / colour).max(axis=1)))
        return cls(quiet, leak, float(doubt), typical, components, colour, np.array([dots, wave, *peaks]))

    def examine(self, aligned: NDArray[np.float32]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Each profile's score, which is above 1 for interference, and the variance of its quiet bins.

        The variance is NaN where the pulse is so bright that it could be the cause.
        """
        scaled, variance = self._scaled(aligned)
        peaks = [np.maximum(sums.max(axis=1), -sums.min(axis=1)) for sums in _boxcar_sums(scaled)]
        dots = np.linalg.norm(scaled @ self.components.T, axis=1)
        wave = (_amplitudes(scaled) / self.colour).max(axis=1)
        return np.max(np.stack([dots, wave, *peaks], axis=1) / self.limits, axis=1), variance

    def _scaled(self, aligned: NDArray[np.float32]) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
        values, brightness = self.quiet.part(aligned), self.quiet.brightness(aligned)
        if self.leak_doubt:
            values -= brightness[:, None] * self.leak
        rms = _white_rms(values)
        allowance = np.hypot(self.leak_doubt * brightness, self.quiet.spill(aligned, brightness))
        variance = np.where(
            allowance < 0.5 * rms, np.einsum("ij,ij->i", values, values, dtype=np.float64) / values.shape[1], np.nan
        )
        values /= np.hypot(np.maximum(rms, self.typical), allowance)[:, None] + 1e-30
        return values, variance


def _principal_components(scaled: NDArray[np.float32]) -> NDArray[np.float32]:
    """The (component, bin) unit vectors along which (row, bin) values vary more than white noise could."""
    rows, bins = scaled.shape
    gram = scaled @ scaled.T if rows < bins else scaled.T @ scaled  # both have the same eigenvalues
    variances, vectors = np.linalg.eigh(gram.astype(np.float64))
    edge = 1.1 * np.median(scaled.var(axis=1)) * np.sum(np.sqrt(scaled.shape)) ** 2
    kept = np.flatnonzero(variances > max(edge, 1e-6))[::-1][:_MOST_COMPONENTS]
    components = vectors[:, kept].T
    if rows < bins:
        components = components @ scaled / np.sqrt(variances[kept, None])
    return components.astype(np.float32)


def _white_rms(values: NDArray[np.float32]) -> NDArray[Any]:
    """From the mean step between bins, which a spike or a slow wave hardly raises."""
    steps = np.diff(values, axis=1)
    return np.abs(steps, out=steps).mean(axis=1) * np.float32(np.sqrt(np.pi) / 2)


def _amplitudes(values: NDArray[np.float32]) -> NDArray[np.float32]:
    """Fourier amplitudes, whose real and imaginary parts keep the rms of white noise."""
    spectra = scipy.fft.rfft(values, scipy.fft.next_fast_len(values.shape[1], real=True))[:, 1:-1]
    return abs(spectra) * np.float32(np.sqrt(2 / values.shape[1]))


def _boxcar_sums(values: NDArray[np.float32]) -> list[NDArray[np.float32]]:
    """Sums over each width that fits several times, scaled so that white noise keeps its rms."""
    sums: list[NDArray[Any]] = [values]
    for width in _BOXCARS[1:]:
        if values.shape[1] >= 4 * width:
            last = sums[-1][:, : sums[-1].shape[1] // 4 * 4]
            sums.append((last[:, ::4] + last[:, 1::4] + last[:, 2::4] + last[:, 3::4]) / 2)
    return sums


def noise_excess(variance: NDArray[Any], usual: Any, bins: int, least: float) -> NDArray[np.float64]:
    """A score, above 1 where variances from `bins` bins exceed the usual both `least` times and significantly."""
    with np.errstate(invalid="ignore", divide="ignore"):
        excess = np.log(variance / usual)
    known = excess[np.isfinite(excess)]
    if not known.size:
        return np.zeros(variance.shape)
    spread = max(MAD_TO_SIGMA * np.median(abs(known - np.median(known))), np.sqrt(2 / bins))
    return np.nan_to_num(excess / max(np.log(least), _SIGMA * spread), posinf=0, neginf=0)


def row_scores(score: NDArray[Any], variance: NDArray[Any], weight: NDArray[Any], bins: int) -> NDArray[np.float64]:
    """The final score of consecutive rows, from the (row,) output of `examine` and their weights.

    Bursts last, so three high scores among five neighbours count for more than one alone. A row that is merely
    noisy is flagged too, unless zapped channels explain it.
    """
    burst = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(score, 2), 5), axis=1) / _BURST
    score = np.where(score > 0.65, np.maximum(score, burst), score)
    known = np.isfinite(variance) & (weight > 0)
    if not known.any():
        return score
    fewer = np.maximum(np.median(weight[known]) / np.where(known, weight, np.nan), 1)
    return np.maximum(score, noise_excess(variance / fewer, np.median(variance[known]), bins, 2.5))


def channel_scores(profiles: NDArray[np.float32], rows: NDArray[Any], quiet: QuietBins) -> NDArray[np.float64]:
    """A (channel,) score, above 1 for interference, from (group, channel, bin) means of (group, channel) rows.

    A channel is flagged when it is noisy, or a quarter of its groups are flagged.
    Each is compared with its neighbours, so neither the
    bandpass nor interference that covers the band counts. NaN where a channel is zapped throughout.
    """
    known = (rows > 0) & np.isfinite(profiles[..., 0])
    if known.sum() < FEWEST_PROFILES or known.any(axis=0).sum() < 3:
        return np.full(rows.shape[1], np.nan)
    groups, channels = np.nonzero(known)
    values = profiles[known] * np.sqrt(rows[known], dtype=np.float32)[:, None]
    white = np.full(rows.shape, np.nan)
    white[known] = _white_rms(quiet.part(values))
    live = known.any(axis=0)
    level = np.full(rows.shape[1], np.nan)
    level[live] = _among_neighbours(np.nanmedian(white[:, live], axis=0))
    values /= level[channels, None].astype(np.float32) + 1e-30
    score, variance = RfiDetector.fit(values, quiet).examine(values)
    scores, variances = np.full((2, *rows.shape), np.nan)
    scores[known], variances[known] = score, variance
    broadband = np.zeros(len(rows), bool)
    broadband[np.unique(groups)] = np.nanmedian(scores[np.unique(groups)], axis=1) > 1
    scores[broadband] = np.where(known[broadband], 0, np.nan)
    measured = np.isfinite(variances) & ~broadband[:, None]
    mean = np.sum(variances, axis=0, where=measured) / np.where(measured.any(axis=0), measured.sum(axis=0), np.nan)
    bins = int(quiet.mask.sum() * max(np.median(measured.sum(axis=0)[live]), 1))
    result = noise_excess(mean, np.nanmedian(np.append(mean, 1)), bins, 2)
    result[live] = np.maximum(result[live], np.nanquantile(scores[:, live], 0.75, axis=0, method="higher"))
    lasting = live & (known.sum(axis=0) >= 5)
    result[lasting] = np.maximum(result[lasting], np.nanmedian(scores[:, lasting], axis=0) / _BURST)
    return np.where(live, result, np.nan)


def _among_neighbours(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """A running median over an eighth of the channels, and at least 9."""
    half = min(max(4, len(values) // 16), 32, len(values) - 1)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, half, mode="reflect"), 2 * half + 1)
    return np.median(windows, axis=1)
