"""The mean single-pulse ACF beside the average profile's, and the jitter parameter from their widths."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.arrays import autocorrelate
from fastjit.profiles.noise import Noise
from fastjit.reducers.resampling import jackknife_error, leave_one_out
from fastjit.reducers.sums import ProfileSums
from fastjit.results.estimate import Estimate, Unsupported, none_found
from fastjit.wording import counted

_FLOOR = 0.02  # of the ACF's peak: a level that noise seldom hides
_EXTENSION = 1.7  # takes a Gaussian from that level out to 4.8 σ
_FEWEST_SEGMENTS = 8  # for a jackknife
_SIGNIFICANT = 3  # standard deviations
_LEAST_JITTER = 0.01  # an f that rounding in float32 cannot make


def compare_widths(
    sums: ProfileSums, noise: Noise
) -> tuple[NDArray[np.float64], NDArray[np.float64], int, NDArray[np.float64], NDArray[np.float64]]:
    """The mean ACF of aligned, baseline-free pulses, that of their mean, and the lags that hold signal.

    Then each one's mean square lag in cycles²: for all the rows, and without each segment in turn.
    """
    bins = sums.profile.shape[1]
    used = sums.count > 0
    radiometer = leave_one_out(sums.variance[used])[:, None] * noise.on_average.power()
    single = _normalised(leave_one_out(sums.power[used]) - radiometer, bins)
    average = _normalised(abs(np.fft.rfft(leave_one_out(sums.profile[used]))) ** 2 - radiometer, bins)
    lags = signal_lags(average[0])
    return (
        single[0],
        average[0],
        lags,
        _mean_square_lag(single, lags) / bins**2,
        _mean_square_lag(average, lags) / bins**2,
    )


def signal_lags(acf: NDArray[np.float64]) -> int:
    """How many lags the central lobe covers, with its wings but without any lobe from another component."""
    low = np.flatnonzero(~(acf > _FLOOR))
    if not low.size:
        return len(acf)
    stop = min(int(np.ceil(_EXTENSION * low[0])) + 1, len(acf))
    wings = acf[low[0] : stop]
    rising = np.flatnonzero(wings > 2 * _FLOOR)
    return max(2, int(low[0] + wings[: rising[0]].argmin()) + 1 if rising.size else stop)


def pulse_widths(profiles: NDArray[Any], variance: NDArray[np.float64], noise: Noise) -> NDArray[np.float64]:
    """The ACF width in cycles of each baseline-free (row, bin) profile; NaN where noise hides it.

    One pulse's rms width is mostly the noise of far lags. This is instead the half width at half
    maximum over √(2 ln 2), which for a Gaussian is the same thing.
    """
    bins = profiles.shape[1]
    energy = np.einsum("ij,ij->i", profiles, profiles, dtype=np.float64)
    share = (variance / energy).astype(np.float32)
    radiometer = np.fft.irfft(noise.power(), bins)[: bins // 2 + 1].astype(np.float32)
    acfs = autocorrelate(profiles, threads=1) - share[:, None] * radiometer
    half = acfs[:, 0] / 2
    after = (acfs < half[:, None]).argmax(axis=1)
    rows = np.arange(len(acfs))
    high = acfs[rows, after - 1]
    low = acfs[rows, after]
    peak_error = share * bins * np.sqrt(2 / noise.window.mask.sum())  # from that of the noise level
    seen = (after > 0) & (acfs[:, 0] > _SIGNIFICANT * peak_error)
    lag = after - (half - low) / np.where(seen, high - low, np.nan)
    return lag / (bins * np.sqrt(2 * np.log(2)))


def _normalised(power: NDArray[np.float64], bins: int) -> NDArray[np.float64]:
    acfs = np.fft.irfft(power, bins)[:, : bins // 2 + 1]
    return acfs / np.where(acfs[:, :1] > 0, acfs[:, :1], np.nan)


def _mean_square_lag(acfs: NDArray[Any], lags: int) -> NDArray[np.float64]:
    lag = np.arange(lags)
    sides = np.where(lag > 0, 2.0, 1.0)
    area = acfs[:, :lags] @ sides
    return acfs[:, :lags] @ (sides * lag**2) / np.where(area > 0, area, np.nan)


def jitter_parameter(narrow: NDArray[np.float64], wide: NDArray[np.float64], pulses: int) -> Estimate | Unsupported:
    """From the mean square lags of `compare_widths`."""
    segments = len(narrow) - 1
    if segments < _FEWEST_SEGMENTS:
        return Unsupported(f"with {counted(pulses, 'pulse')} there are too few ACFs to compare")
    if not (narrow[0] > _SIGNIFICANT * jackknife_error(narrow) and np.isfinite(wide).all()):
        return Unsupported("noise hides the width of the single-pulse ACF")
    squares = wide / narrow - 1
    # An average of few pulses is narrower than the true mean; the jackknife removes that bias too.
    square = squares[0] + (segments - 1) * (squares[0] - squares[1:].mean())
    error = jackknife_error(squares)
    least = max(_SIGNIFICANT * error, _LEAST_JITTER**2)
    if square < least:
        limit = float(np.sqrt(max(square, 0) + least))
        reason = f"the average profile's ACF is not significantly wider than a pulse's (f < {limit:.2g})"
        return none_found(reason, upper_limit=limit)
    return Estimate(float(np.sqrt(square)), float(error / (2 * np.sqrt(square))))
