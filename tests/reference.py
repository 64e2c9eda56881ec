"""Slow, obvious float64 versions of what the kernels do, and data with a known truth."""

import numpy as np
import scipy.optimize


def wrap(phase):
    return (phase + 0.5) % 1 - 0.5


def gaussian(bins, centre=0.5, width=0.02):
    return np.exp(-0.5 * (wrap(np.arange(bins) / bins - np.asarray(centre)[..., None]) / width) ** 2)


def delayed(profiles, shift):
    bins = profiles.shape[-1]
    turn = np.exp(-2j * np.pi * np.arange(bins // 2 + 1) * np.asarray(shift)[..., None])
    return np.fft.irfft(np.fft.rfft(profiles) * turn, bins)


def fit(profile, template):
    """Taylor's fit over every harmonic: the TOA, its error as pat gives it, the amplitude and the noise."""
    bins = len(profile)
    k = np.arange(1, (bins + 1) // 2)
    data, model = np.fft.rfft(profile.astype(float))[k], np.fft.rfft(template)[k]
    cross = data * model.conj()

    def terms(toa):
        return cross * np.exp(2j * np.pi * k * toa)

    points = 64 * bins
    nearest = np.fft.irfft(np.append(0, cross), points).argmax() / points
    toa = scipy.optimize.brentq(lambda toa: k @ terms(toa).imag, nearest - 1 / points, nearest + 1 / points, xtol=1e-14)
    amplitude = terms(toa).real.sum() / np.sum(abs(model) ** 2)
    variance = np.sum(abs(data - amplitude * model * np.exp(-2j * np.pi * k * toa)) ** 2) / (2 * len(k) - 2)
    error = np.sqrt(variance / (amplitude * k**2 @ terms(toa).real)) / (2 * np.pi)
    return wrap(toa), error, amplitude, np.sqrt(2 * variance / bins)


def acf(profiles):
    """Circular, at lags 0 to bins // 2, and not normalised."""
    lags = range(profiles.shape[-1] // 2 + 1)
    return np.stack([np.sum(profiles * np.roll(profiles, lag, axis=-1), axis=-1) for lag in lags], axis=-1)


def pairwise_correlation(values):
    columns = values.shape[1]
    matrix = np.full((columns, columns), np.nan)
    for i, j in np.ndindex(matrix.shape):
        both = np.isfinite(values[:, i] + values[:, j])
        if both.sum() >= 3:
            matrix[i, j] = np.corrcoef(values[both, i], values[both, j])[0, 1]
    return matrix


def pulses(count, bins, components, noise, seed=0, drift=0.0, channels=None):
    """Pulses of (centre, width, modulation, jitter) components, as (pulse, bin) or (pulse, channel, bin)."""
    rng = np.random.default_rng(seed)
    total = np.zeros((count, bins))
    for centre, width, modulation, jitter in components:
        spread = np.sqrt(np.log1p(modulation**2))
        height = rng.lognormal(-(spread**2) / 2, spread, (count, 1))
        total += height * gaussian(
            bins, centre + rng.normal(0, jitter * width, count) + drift * np.arange(count), width
        )
    if channels:
        total = np.repeat(total[:, None], channels, axis=1)
    return total + rng.normal(0, noise, total.shape)


def noise_for(snr, template):
    """The rms that gives a template this matched-filter S/N."""
    return np.linalg.norm(template - template.mean()) / snr
