"""The measured mean and covariance of the smoothed samples, whitened, and what a model predicts for them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from fastjit.model.processes import log_normal
from fastjit.studies.jitter_model.component_moments import component_moments, steady_samples
from fastjit.studies.jitter_model.parameters import COMMON, Vector, component_rows
from fastjit.studies.jitter_model.smoothing import SampleSums, Smoothing

#: Variations below this share of the largest count as noise. They are the far tails of the log-normal
#: amplitudes and of the phases, which a sample seldom has in their true proportion.
_FLOOR = 1e-2
_LEAST_NOISE = 1e-4  # of the largest: a direction with less is only an overlap between kernels
_EDGE_MARGIN = 1.1  # on the root of the Marchenko–Pastur edge, for its chance scatter
ROUNDING = 1e-8  # of the mean's square: what float32 leaves in the moments where there is no noise

# The normal deviates over which a component's expected errors are summed.
_FAINTEST_DEVIATE = -3.5  # fainter pulses add nothing
_BRIGHTEST_CHANCE = 0.3  # the grid reaches as far into the tail as this share of observations do
_AMPLITUDE_STEPS = 12
_PHASE_DEVIATES = np.linspace(-3.2, 3.2, 7)


@dataclass(frozen=True)
class _Triangle:
    """The upper triangle of a covariance, weighted so that its diagonal scatters as the rest does."""

    index: NDArray[np.int64]  # into the flattened matrix
    weight: Vector

    @classmethod
    def of(cls, size: int) -> _Triangle:
        row, column = np.triu_indices(size)
        return cls(row * size + column, np.where(row == column, np.sqrt(0.5), 1))

    def entries(self, means: NDArray[np.float64], covariances: NDArray[np.float64]) -> NDArray[np.float64]:
        """(set, entry), from (set, direction) means and (set, direction, direction) covariances."""
        upper = covariances.reshape(len(means), -1).take(self.index, axis=1)
        return np.concatenate([means, upper * self.weight], axis=1)


@dataclass(frozen=True)
class Moments:
    """Measured moments as one vector, weighted so that Gaussian rows would give each entry a variance of 1 at most."""

    smoothing: Smoothing
    pulses_per_row: float
    rows: float
    unit: float  # of the samples, and of the parameters' areas
    whitening: NDArray[np.float64]  # (direction, sample)
    measured: Vector  # the mean along each direction, then the upper triangle of the covariance less the noise's
    deviations: NDArray[np.float64]  # (segment, entry): each segment's share of the error of `measured`
    triangle: _Triangle

    @classmethod
    def of(
        cls, smoothing: Smoothing, sums: SampleSums, pulses_per_row: float, expected: NDArray[np.float64] | None = None
    ) -> Moments:
        """The weights follow the measured covariance, unless a model's `covariance` is given as the `expected` one."""
        sums = sums.without_empty_segments()
        rows = sums.count.sum()
        mean = sums.total.sum(axis=0) / rows
        noise = sums.variance.sum() / rows
        scatter = _scatter_less_noise(smoothing, sums, mean)

        to_white_noise = _noise_whitening(smoothing)
        covariance = scatter.sum(axis=0) / rows if expected is None else expected
        signal, axes = np.linalg.eigh(to_white_noise @ covariance @ to_white_noise.T)
        # Weights that followed the chance highs and lows of the noise would bias the fit.
        chance = noise * ((_EDGE_MARGIN + np.sqrt(len(signal) / rows)) ** 2 - 1)
        signal[signal < (chance if expected is None else 0)] = 0
        floor = noise + _FLOOR * signal[-1] + ROUNDING * np.sum((to_white_noise @ mean) ** 2)
        whitening = (axes / np.sqrt(signal + floor)).T @ to_white_noise

        triangle = _Triangle.of(len(signal))
        by_segment = triangle.entries(sums.total @ whitening.T, whitening @ scatter @ whitening.T) / np.sqrt(rows)
        measured = by_segment.sum(axis=0)
        share = sums.count / rows
        deviations = (by_segment - np.outer(share, measured)) / np.sqrt(1 - share)[:, None]
        unit = float(abs(mean).max())
        return cls(smoothing, pulses_per_row, rows, unit, whitening * unit, measured, deviations, triangle)

    @property
    def directions(self) -> int:
        return len(self.whitening)

    def mean_shapes(self, phase: Vector, width: float) -> NDArray[np.float64]:
        """(phase, direction): the entries for the mean of steady components of unit area."""
        return np.sqrt(self.rows) * steady_samples(self.smoothing, phase, width) @ self.whitening.T

    def predict(self, parameters: Vector) -> tuple[Vector, NDArray[np.float64]]:
        """The model's entries, and their (parameter, entry) derivatives."""
        mean = np.zeros(self.directions)
        covariance = np.zeros((self.directions, self.directions))
        mean_slopes = []
        covariance_slopes = []
        for row in component_rows(parameters):
            own_mean, own_covariance = component_moments(self.smoothing, self.whitening, row, self.pulses_per_row)
            mean += own_mean[0]
            covariance += own_covariance[0]
            mean_slopes.append(own_mean[1:])
            covariance_slopes.append(own_covariance[1:])

        # The model itself, its derivative by each component's parameters, and by the common modulation.
        means = np.concatenate([[mean], *mean_slopes, [np.zeros(self.directions)]])
        covariances = np.concatenate([[covariance], *covariance_slopes, [covariance + np.outer(mean, mean)]])
        if common := parameters[COMMON]:
            cross = means[:COMMON, :, None] * (common * mean)
            cross[0] /= 2
            covariances[:COMMON] = (1 + common) * covariances[:COMMON] + cross + cross.transpose(0, 2, 1)
        entries = np.sqrt(self.rows) * self.triangle.entries(means, covariances)
        return entries[0], entries[1:]

    def covariance(self, parameters: Vector) -> NDArray[np.float64]:
        """The model's (sample, sample) covariance without noise, in the directions that are measured."""
        entries, _ = self.predict(parameters)
        upper = np.zeros((self.directions, self.directions))
        upper.flat[self.triangle.index] = entries[self.directions :] * self.triangle.weight
        to_samples = np.linalg.pinv(self.whitening / self.unit)
        return to_samples @ (upper + upper.T) @ to_samples.T / np.sqrt(self.rows)

    def expected_deviations(self, parameters: Vector) -> NDArray[np.float64]:
        """(term, entry) errors of `measured` that each component of single pulses should cause on its own.

        An observation that happens to lack giant pulses has a low m and, by its own scatter, too small an error.
        """
        amplitude_deviates = np.linspace(_FAINTEST_DEVIATE, -ndtri(_BRIGHTEST_CHANCE / self.rows), _AMPLITUDE_STEPS)
        chance = np.outer(np.exp(-(amplitude_deviates**2) / 2), np.exp(-(_PHASE_DEVIATES**2) / 2)).ravel()
        chance /= chance.sum()
        terms = []
        for phase, log_width, log_area, modulation_squared, jitter_share in component_rows(parameters):
            phases = phase + np.exp(log_width) * np.sqrt(jitter_share) * _PHASE_DEVIATES
            shapes = self.mean_shapes(phases, np.exp(log_width) * np.sqrt(1 - jitter_share))
            areas = np.exp(log_area) * log_normal(np.sqrt(modulation_squared), amplitude_deviates) / np.sqrt(self.rows)
            samples = np.multiply.outer(areas, shapes).reshape(len(chance), -1)
            samples -= chance @ samples
            entries = self.triangle.entries(samples, samples[:, :, None] * samples[:, None])
            terms.append(np.sqrt(chance)[:, None] * (entries - chance @ entries))
        return np.concatenate(terms)


def _noise_whitening(smoothing: Smoothing) -> NDArray[np.float64]:
    """(direction, sample) combinations in which the noise is independent, and of the variance of one bin."""
    levels, axes = np.linalg.eigh(smoothing.noise)
    kept = levels > _LEAST_NOISE * levels[-1]
    return (axes[:, kept] / np.sqrt(levels[kept])).T


def _scatter_less_noise(smoothing: Smoothing, sums: SampleSums, mean: Vector) -> NDArray[np.float64]:
    """(segment, sample, sample) sums of products about the mean of all the rows."""
    rows = sums.count.sum()
    cross = sums.total[:, :, None] * mean
    scatter = sums.products - cross - cross.transpose(0, 2, 1) + sums.count[:, None, None] * np.outer(mean, mean)
    return scatter * rows / (rows - 1) - sums.variance[:, None, None] * smoothing.noise
