"""The mean and covariance that one Gaussian component gives the smoothed samples, in closed form."""

import numpy as np
from numpy.typing import NDArray

from fastjit.studies.jitter_model.parameters import Vector
from fastjit.studies.jitter_model.smoothing import Smoothing

_REACH = 6  # rms widths, beyond which a Gaussian is below float32's rounding


def steady_samples(smoothing: Smoothing, phase: Vector, width: float) -> NDArray[np.float64]:
    """(phase, sample), of steady components of unit area."""
    variance = width**2 + smoothing.width**2
    distance = _nearest(smoothing.phase - phase[:, None]) + _turns_in_reach(variance)[:, None, None]
    overlap = np.exp(-(distance**2) / (2 * variance)).sum(axis=0) / np.sqrt(2 * np.pi * variance)
    return overlap - 1  # the profile's mean


def component_moments(
    smoothing: Smoothing, whitening: NDArray[np.float64], parameters: Vector, pulses_per_row: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The (6, direction) mean and (6, direction, direction) covariance: each, then its derivative by each parameter.

    `whitening` is (direction, sample), and `parameters` are the component's own.
    """
    phase, log_width, log_area, modulation_squared, jitter_share = parameters
    width_squared = np.exp(2 * log_width)
    area = np.exp(log_area)

    # One term for each kernel that the component reaches, in each turn.
    variances = width_squared + smoothing.width**2
    distances = _nearest(smoothing.phase - phase) + _turns_in_reach(variances)[:, None]
    turn, sample = np.nonzero(distances**2 < _REACH**2 * variances)
    distance = distances[turn, sample]
    variance = variances[sample]
    project = whitening[:, sample]

    overlaps = _mean_overlaps(distance, variance, width_squared) @ project.T
    from_jitter = project @ _mean_products(distance, variance, width_squared, jitter_share) @ project.T
    from_jitter[:3] -= _outer_with_derivatives(overlaps)
    overlaps[0] -= whitening.sum(axis=1)  # the profile's mean
    from_modulation = _outer_with_derivatives(overlaps)

    # These hold the value, its derivatives by phase and width, and for the jitter that by its share.
    total = (1 + modulation_squared) * from_jitter
    total[:3] += modulation_squared * from_modulation
    by_area = 2 * total[0]
    by_modulation = from_jitter[0] + from_modulation[0]
    covariance = np.concatenate([total[:3], [by_area, by_modulation, total[3]]])
    mean = np.concatenate([overlaps, overlaps[:1], np.zeros((2, len(whitening)))])
    return area * mean, covariance * (area**2 / pulses_per_row)


def _outer_with_derivatives(vectors: NDArray[np.float64]) -> NDArray[np.float64]:
    """v vᵀ and its derivatives, given v and its derivatives."""
    cross = vectors[:, :, None] * vectors[0]
    cross[0] /= 2
    return cross + cross.transpose(0, 2, 1)


def _mean_overlaps(distance: Vector, variance: Vector, width_squared: float) -> NDArray[np.float64]:
    """(3, term): the mean overlap with each kernel, and its derivatives by phase and by log width."""
    overlap = np.exp(-(distance**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    by_phase = distance / variance
    by_width = width_squared * (distance**2 - variance) / variance**2
    return overlap * np.stack([np.ones(len(distance)), by_phase, by_width])


def _mean_products(
    distance: Vector, variance: Vector, width_squared: float, jitter_share: float
) -> NDArray[np.float64]:
    """(4, term, term): the mean product of two overlaps, and its derivatives by phase, log width and jitter share.

    Two kernels see the same shift, so it is a bivariate Gaussian whose covariance is the variance of that shift.
    """
    shared = width_squared * jitter_share
    inverse_determinant = 1 / (np.outer(variance, variance) - shared**2)
    gradient = (distance[:, None] * variance - shared * distance) * inverse_determinant
    exponent = distance[:, None] * gradient
    product = np.exp(-(exponent + exponent.T) / 2) * np.sqrt(inverse_determinant) / (2 * np.pi)

    by_shared = gradient * gradient.T + shared * inverse_determinant
    by_variance = gradient**2 - variance * inverse_determinant
    by_phase = gradient + gradient.T
    by_width = width_squared * (by_variance + by_variance.T) + 2 * shared * by_shared
    by_jitter = width_squared * by_shared
    return product * np.array([np.ones_like(product), by_phase, by_width, by_jitter])


def _nearest(difference: NDArray[np.float64]) -> NDArray[np.float64]:
    return (difference + 0.5) % 1 - 0.5


def _turns_in_reach(variance: Vector) -> NDArray[np.int64]:
    """The whole turns by which a wide component wraps round on to the kernels."""
    turns = int(0.5 + _REACH * np.sqrt(variance.max()))
    return np.arange(-turns, turns + 1)
