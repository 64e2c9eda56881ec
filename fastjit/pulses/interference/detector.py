"""Interference in a profile, from the principal components of its quiet bins, and from lone spikes and waves.

Only those bins are looked at, so a pulse is never flagged for being bright or odd. The price is that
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

FEWEST_PROFILES = 8  # that can show what is usual
LASTING = 0.75  # of the limit: noise passes it in three profiles of five about as seldom as it passes the limit in one

_SAMPLE_PROFILES = 384
_SIGMA = 6.5  # Gaussian noise reaches this once in 10¹⁰ trials
_FALSE_ALARM = 1e-7  # of the principal components, for each profile
_ABOVE_USUAL_PEAK = 1.9  # the limit where the noise is not Gaussian; in noise that is, it comes to about _SIGMA
_MOST_COMPONENTS = 32
_ABOVE_NOISE_EDGE = 1.1  # the largest eigenvalue of a finite sample of noise lies a little past the limiting edge
_BOXCARS = 1, 4, 16  # bins, each four times the last
_FEWEST_BOXCARS = 4  # that must fit in the quiet bins

_CALM = 2.0  # times the median power: louder profiles hold interference, and stay out of the mean leakage
_LEAST_PULSE_SNR = 2.5  # of the summed brightness, by which the leakage is divided
_LEAST_LEAKAGE = 2.0  # times the power that noise alone would give it
_MOST_ALLOWANCE = 0.5  # of the noise: a pulse that may leak more could be the cause of a high variance

_PARTS = 4  # of the quiet bins; a dropout that begins or ends in a row is seen in the quietest
_STEP_TO_RMS = np.float32(np.sqrt(np.pi) / 2)  # from the mean absolute difference of white noise
_RAYLEIGH_MEDIAN = np.float32(np.sqrt(2 * np.log(2)))


@dataclass(frozen=True)
class Evidence:
    """What the quiet bins of each profile show. All are (profile,)."""

    score: NDArray[np.float64]  # above 1 for interference
    variance: NDArray[np.float64]  # NaN where the pulse is so bright that it could be the cause
    noise: NDArray[np.float32]  # the rms of the white noise
    least_noise: NDArray[np.float32]  # the same in the quietest part
    brightness: NDArray[np.float32]  # of the pulse, as a multiple of the mean one
    allowance: NDArray[np.float64]  # the rms that the pulse may have put there


@dataclass(frozen=True)
class Leakage:
    """What a pulse of unit brightness puts in the quiet bins."""

    shape: NDArray[np.float32]  # (quiet bin,)
    error: float  # in one bin

    @classmethod
    def fit(cls, values: NDArray[np.float32], brightness: NDArray[np.float32], noise: float) -> Leakage | None:
        power = np.einsum("ij,ij->i", values, values, dtype=np.float64)
        calm = power <= _CALM * np.median(power)
        total = brightness[calm].sum()
        if not total > _LEAST_PULSE_SNR * np.linalg.norm(brightness[calm].astype(np.float64)):
            return None
        shape = values[calm].sum(axis=0) / total
        error = float(noise * np.sqrt(calm.sum()) / total)
        if np.mean(np.square(shape, dtype=np.float64)) < _LEAST_LEAKAGE * error**2:
            return None
        return cls(shape, error)


@dataclass(frozen=True)
class RfiDetector:
    """What the quiet bins usually look like."""

    quiet: QuietBins
    leakage: Leakage | None
    usual_noise: float  # the median rms of the white noise
    components: NDArray[np.float32]  # (component, quiet bin), scaled so that dot products have an rms of 1
    colour: NDArray[np.float32]  # (harmonic,): the usual rms of each, and at least that of white noise
    limits: NDArray[np.float64]  # for the norm of the dot products, the highest harmonic, and each boxcar's peak

    @classmethod
    def fit(cls, aligned: NDArray[np.float32], quiet: QuietBins) -> RfiDetector:
        """Learn from finite, aligned (profile, bin) profiles, most of which must be free of strong interference."""
        sample = some_rows(aligned, _SAMPLE_PROFILES)
        values = quiet.values(sample)
        usual_noise = float(np.median(white_rms(values)))
        leakage = Leakage.fit(values, quiet.brightness(sample), usual_noise)
        scaled = _Residuals.of(sample, quiet, leakage).scaled(usual_noise)

        # Interference that is always there sets each scale, so what is flagged is what stands out from it.
        components = _principal_components(scaled)
        scatter = MAD_TO_SIGMA * np.median(abs(scaled @ components.T), axis=0)
        components /= np.maximum(scatter, 1)[:, None]
        amplitudes = _amplitudes(scaled)
        colour = np.maximum(np.median(amplitudes, axis=0) / _RAYLEIGH_MEDIAN, 1)

        limits = [_norm_limit(scaled @ components.T), _peak_limit(amplitudes / colour, 1.0)]
        for sums in _boxcar_sums(scaled):
            limits.append(_peak_limit(abs(sums), float(np.median(sums.std(axis=1)))))
        return cls(quiet, leakage, usual_noise, components, colour, np.array(limits))

    def examine(self, aligned: NDArray[np.float32]) -> Evidence:
        residuals = _Residuals.of(aligned, self.quiet, self.leakage)
        values = residuals.values
        variance = np.einsum("ij,ij->i", values, values, dtype=np.float64) / values.shape[1]
        variance[~(residuals.allowance < _MOST_ALLOWANCE * residuals.noise)] = np.nan

        scaled = residuals.scaled(self.usual_noise)
        statistics = [
            np.linalg.norm(scaled @ self.components.T, axis=1),
            (_amplitudes(scaled) / self.colour).max(axis=1),
        ]
        for sums in _boxcar_sums(scaled):
            statistics.append(np.maximum(sums.max(axis=1), -sums.min(axis=1)))
        score = np.max(np.stack(statistics, axis=1) / self.limits, axis=1)
        return Evidence(
            score, variance, residuals.noise, residuals.least_noise, residuals.brightness, residuals.allowance
        )


@dataclass(frozen=True)
class _Residuals:
    """The (profile, quiet bin) values less the pulse's leakage. The other fields are those of `Evidence`."""

    values: NDArray[np.float32]
    noise: NDArray[np.float32]
    least_noise: NDArray[np.float32]
    brightness: NDArray[np.float32]
    allowance: NDArray[np.float64]

    @classmethod
    def of(cls, aligned: NDArray[np.float32], quiet: QuietBins, leakage: Leakage | None) -> _Residuals:
        values = quiet.values(aligned)
        brightness = quiet.brightness(aligned)
        allowance = quiet.leakage_limit(aligned, brightness)
        if leakage:
            values -= brightness[:, None] * leakage.shape
            allowance = np.hypot(allowance, leakage.error * brightness)

        steps = _absolute_steps(values)
        firsts = np.unique(np.arange(_PARTS) * steps.shape[1] // _PARTS)
        sums = np.add.reduceat(steps, firsts, axis=1) * _STEP_TO_RMS
        noise = sums.sum(axis=1) / steps.shape[1]
        least_noise = np.min(sums / np.diff(firsts, append=steps.shape[1]), axis=1)
        return cls(values, noise, least_noise, brightness, allowance)

    def scaled(self, usual_noise: float) -> NDArray[np.float32]:
        """The values in units of their noise, in place."""
        rms = np.hypot(np.maximum(self.noise, usual_noise), self.allowance) + 1e-30
        return np.divide(self.values, rms[:, None], out=self.values)


def white_rms(values: NDArray[np.float32]) -> NDArray[Any]:
    """Of (profile, bin) values, from the mean step between bins, which a spike or a slow wave hardly raises."""
    return _absolute_steps(values).mean(axis=1) * _STEP_TO_RMS


def noise_excess(variance: NDArray[Any], usual: Any, bins: int, least_ratio: float) -> NDArray[np.float64]:
    """A score, above 1 where variances from `bins` bins exceed the usual both by that ratio and significantly."""
    with np.errstate(invalid="ignore", divide="ignore"):
        excess = np.log(variance / usual)
    known = excess[np.isfinite(excess)]
    if not known.size:
        return np.zeros(variance.shape)
    scatter = max(MAD_TO_SIGMA * np.median(abs(known - np.median(known))), np.sqrt(2 / bins))
    limit = max(np.log(least_ratio), _SIGMA * scatter)
    return np.nan_to_num(excess / limit, posinf=0, neginf=0)


def _absolute_steps(values: NDArray[np.float32]) -> NDArray[np.float32]:
    steps = np.diff(values, axis=1)
    return np.abs(steps, out=steps)


def _principal_components(scaled: NDArray[np.float32]) -> NDArray[np.float32]:
    """The (component, bin) unit vectors along which (row, bin) values vary more than white noise could."""
    rows, bins = scaled.shape
    gram = scaled @ scaled.T if rows < bins else scaled.T @ scaled  # both have the same eigenvalues
    variances, vectors = np.linalg.eigh(gram.astype(np.float64))
    noise = max(np.median(scaled.var(axis=1)), 1)  # bright rows are scaled down, but the rest keep a variance of 1
    noise_edge = noise * (np.sqrt(rows) + np.sqrt(bins)) ** 2  # Marchenko and Pastur's
    significant = variances > _ABOVE_NOISE_EDGE * noise_edge
    kept = np.flatnonzero(significant)[::-1][:_MOST_COMPONENTS]
    components = vectors[:, kept].T
    if rows < bins:
        components = components @ scaled / np.sqrt(variances[kept, None])
    return components.astype(np.float32)


def _norm_limit(products: NDArray[np.float32]) -> float:
    """For the norm of (profile, component) dot products: that of χ², raised if theirs is usually higher."""
    expected, limit = scipy.special.chdtri(max(products.shape[1], 1), [0.5, _FALSE_ALARM])
    usual = np.median(np.sum(products**2, axis=1))
    return float(np.sqrt(limit * max(usual / expected, 1)))


def _peak_limit(sizes: NDArray[np.float32], rms: float) -> float:
    """For the highest of each profile's sizes."""
    return max(_SIGMA * max(rms, 1), _ABOVE_USUAL_PEAK * float(np.median(sizes.max(axis=1))))


def _amplitudes(values: NDArray[np.float32]) -> NDArray[np.float32]:
    """Fourier amplitudes, whose real and imaginary parts keep the rms of white noise."""
    spectra = scipy.fft.rfft(values, scipy.fft.next_fast_len(values.shape[1], real=True))[:, 1:-1]
    return abs(spectra) * np.float32(np.sqrt(2 / values.shape[1]))


def _boxcar_sums(values: NDArray[np.float32]) -> list[NDArray[np.float32]]:
    """Sums over each width that fits several times, scaled so that white noise keeps its rms."""
    sums: list[NDArray[Any]] = [values]
    for width in _BOXCARS[1:]:
        if values.shape[1] >= _FEWEST_BOXCARS * width:
            last = sums[-1][:, : sums[-1].shape[1] // 4 * 4]
            sums.append((last[:, ::4] + last[:, 1::4] + last[:, 2::4] + last[:, 3::4]) / 2)
    return sums
