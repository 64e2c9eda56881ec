"""The slow part of a noisy series, such as the gain that scintillation gives, smoothed as far as the data allow."""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

_FEWEST_POINTS = 4
_WIDTH_RATIO = 2**0.5  # between the widths of the kernels that are tried
_NARROWEST = 0.5  # points, rms
_PENALTY = 3.0  # for each parameter that a curve in effect has; Mallows's 2 would often find one in pure noise
_LEAST_GAIN = 2.0  # in the risk, over constants: the best of many widths gains a little by chance
_REACH = 5  # widths, beyond which a Gaussian kernel is nothing


def slow_variation(
    values: NDArray[np.float64], noise: NDArray[np.float64], most_scatter: float
) -> NDArray[np.float64] | None:
    """The smooth curves through (point, series) values; None if constants do as well.

    `noise` is each point's (point,) variance, summed over the series. The values may also scatter from point to
    point by up to the variance `most_scatter`, which is smoothed away like noise. Any more than that is kept.
    """
    if len(values) < _FEWEST_POINTS:
        return None
    variance = noise + np.clip(_scatter(values, noise), 0, most_scatter)
    weight = 1 / np.maximum(variance, 1e-12 * np.mean(values**2) + 1e-300)
    # Every series of a point shares its weight, so the risk counts the point as one parameter.
    constant = np.average(values, axis=0, weights=weight)
    least_risk = weight @ np.sum((values - constant) ** 2, axis=1) + _PENALTY - _LEAST_GAIN
    best = None
    if _PENALTY * len(values) < least_risk:
        least_risk = _PENALTY * len(values)
        best = values

    size = scipy.fft.next_fast_len(2 * len(values), real=True)
    spectra = scipy.fft.rfft(np.column_stack([weight, weight[:, None] * values]), size, axis=0)
    distance = np.minimum(np.arange(size), size - np.arange(size))
    width = _NARROWEST
    while width < len(values) / 2:
        kernel = np.exp(-0.5 * np.minimum(distance / width, 2 * _REACH) ** 2)
        sums = scipy.fft.irfft(spectra * scipy.fft.rfft(kernel)[:, None], size, axis=0)[: len(values)]
        total_weight = np.maximum(sums[:, 0], weight)
        smooth = sums[:, 1:] / total_weight[:, None]
        risk = weight @ np.sum((values - smooth) ** 2, axis=1) + _PENALTY * np.sum(weight / total_weight)
        if risk < least_risk:
            least_risk = risk
            best = smooth
        width *= _WIDTH_RATIO
    return best


def _scatter(values: NDArray[np.float64], noise: NDArray[np.float64]) -> float:
    """The variance from point to point beyond the noise, from second differences, which cancel a slow curve."""
    rough = np.sum(np.diff(values, 2, axis=0) ** 2, axis=1) / 6
    expected = (noise[:-2] + 4 * noise[1:-1] + noise[2:]) / 6
    spread = expected + np.median(rough) + 1e-300
    return float(np.average(rough - expected, weights=(spread.min() / spread) ** 2))
