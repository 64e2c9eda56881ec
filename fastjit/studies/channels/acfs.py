"""The mean ACF of each channel's profiles."""

import numpy as np
from numpy.typing import NDArray

_NOISE_SHARE = 4  # the top quarter of the harmonics is taken to hold only noise
_QUIET_SHARE = 0.1  # of the lags, at which the baseline is matched
_QUIET_LEVEL = 0.002  # of the peak: every lag below this is as good


def channel_acfs(power: NDArray[np.float64], average: NDArray[np.float64], bins: int) -> NDArray[np.float64]:
    """Mean ACFs, (channel, lag), from mean (channel, harmonic) power spectra that lack a baseline.

    The noise is taken as white, at the level of the top quarter of harmonics. The baseline is set so
    that each ACF matches the band's `average` ACF over the lags where that is lowest.
    """
    inner = (bins + 1) // 2
    signal = power - power[:, inner - max(inner // _NOISE_SHARE, 2) : inner].mean(axis=1, keepdims=True)
    signal[:, 0] = 0
    signal[:, inner:] = 0
    acfs = np.fft.irfft(signal, bins)[:, : bins // 2 + 1]
    if not np.isfinite(average).all():
        return np.full(acfs.shape, np.nan)
    quiet = average <= max(np.quantile(average, _QUIET_SHARE), _QUIET_LEVEL)
    floor = average[quiet].mean()
    acfs -= acfs[:, quiet].mean(axis=1, keepdims=True)
    return floor + (1 - floor) * acfs / np.where(acfs[:, :1] > 0, acfs[:, :1], np.nan)
