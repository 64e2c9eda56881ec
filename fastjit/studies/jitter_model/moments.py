"""The mean and covariance that Gaussian components give the probes, and their distance from the measured ones.

Parameters are one flat vector: for each component its phase, the logarithms of its broadened width and of its
area, m², and the share f² / (1 + f²) of its squared width that is jitter; then the common modulation squared.
The moments are nearly linear in the last three kinds, so nothing is singular where a component is steady.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from fastjit.model.processes import log_normal
from fastjit.studies.jitter_model.probes import Probes, ProbeSums

Vector = NDArray[np.float64]
PHASE, WIDTH, AREA, MODULATION, JITTER = range(KINDS := 5)

#: Variations below this share of the largest count as noise. They are the far tails of the log-normal
#: amplitudes and of the phases, which a sample seldom has in their true proportion.
_FLOOR = 1e-2
_REACH = 6  # rms widths


def component_rows(parameters: Vector) -> NDArray[np.float64]:
    """A (component, kind) view."""
    return parameters[:-1].reshape(-1, KINDS)


@dataclass(frozen=True)
class Moments:
    """Measured moments as one vector, weighted so that Gaussian rows would give each entry a variance of 1 at most."""

    probes: Probes
    pulses_per_row: float
    rows: float
    unit: float  # of the readings, and of the parameters' areas
    whitening: NDArray[np.float64]  # (direction, probe)
    measured: Vector  # the mean along each direction, then the upper triangle of the covariance less the noise's
    deviations: NDArray[np.float64]  # (segment, entry): each segment's share of the error of `measured`
    upper: tuple[NDArray[np.int64], Vector]  # the triangle's flat indices and weights

    @classmethod
    def of(
        cls, probes: Probes, sums: ProbeSums, pulses_per_row: float, expected: NDArray[np.float64] | None = None
    ) -> Moments:
        """The weights follow the measured covariance, unless a model's `covariance` is given as the `expected` one."""
        count, variance, total, products = (values[sums.count > 0] for values in vars(sums).values())
        rows = count.sum()
        levels, axes = np.linalg.eigh(probes.noise)
        kept = levels > 1e-4 * levels[-1]  # the rest are overlaps between probes
        flat = (axes[:, kept] / np.sqrt(levels[kept])).T
        mean, noise = total.sum(axis=0) / rows, variance.sum() / rows
        cross = total[:, :, None] * mean
        scatter = products - cross - cross.transpose(0, 2, 1) + count[:, None, None] * np.outer(mean, mean)
        scatter = scatter * rows / (rows - 1) - variance[:, None, None] * probes.noise

        signal, axes = np.linalg.eigh(flat @ (scatter.sum(axis=0) / rows if expected is None else expected) @ flat.T)
        # Weights that followed the chance highs and lows of the noise would bias the fit.
        signal[signal < (noise * ((1.1 + np.sqrt(len(signal) / rows)) ** 2 - 1) if expected is None else 0)] = 0
        floor = noise + _FLOOR * signal[-1] + 1e-8 * np.sum((flat @ mean) ** 2)
        whitening = (axes / np.sqrt(signal + floor)).T @ flat

        first, second = np.triu_indices(len(signal))
        upper = first * len(signal) + second, np.where(first == second, np.sqrt(0.5), 1)
        parts = _entries(total @ whitening.T, whitening @ scatter @ whitening.T, upper) / np.sqrt(rows)
        measured, unit = parts.sum(axis=0), float(abs(mean).max())
        deviations = (parts - np.outer(count / rows, measured)) / np.sqrt(1 - count / rows)[:, None]
        return cls(probes, pulses_per_row, rows, unit, whitening * unit, measured, deviations, upper)

    @property
    def directions(self) -> int:
        return len(self.whitening)

    def mean_shapes(self, phase: Vector, width: float) -> NDArray[np.float64]:
        """(phase, direction): the entries for the mean of steady components of unit area."""
        square = width**2 + self.probes.width**2
        turns = int(0.5 + _REACH * np.sqrt(square.max()))
        apart = (self.probes.phase - phase[:, None] + 0.5) % 1 - 0.5 + np.arange(-turns, turns + 1)[:, None, None]
        readings = np.exp(-(apart**2) / (2 * square)).sum(axis=0) / np.sqrt(2 * np.pi * square) - 1
        return np.sqrt(self.rows) * readings @ self.whitening.T

    def predict(self, parameters: Vector) -> tuple[Vector, NDArray[np.float64]]:
        """The model's entries, and their (parameter, entry) derivatives."""
        means, covariances = zip(*map(self._component, component_rows(parameters)), strict=True)
        size, common = self.directions, parameters[-1]
        mean, covariance = sum(part[0] for part in means), sum(part[0] for part in covariances)
        # The model itself, its derivative by each component's parameters, and by the common modulation.
        first = np.concatenate([[mean], *(part[1:] for part in means), np.zeros((1, size))])
        second = np.concatenate(
            [[covariance], *(part[1:] for part in covariances), [covariance + np.outer(mean, mean)]]
        )
        if common:
            cross = first[:-1, :, None] * (common * mean)
            cross[0] /= 2
            second[:-1] = (1 + common) * second[:-1] + cross + cross.transpose(0, 2, 1)
        entries = np.sqrt(self.rows) * _entries(first, second, self.upper)
        return entries[0], entries[1:]

    def covariance(self, parameters: Vector) -> NDArray[np.float64]:
        """The model's (probe, probe) covariance without noise, in the directions that are measured."""
        triangle = np.zeros((self.directions, self.directions))
        triangle.flat[self.upper[0]] = self.predict(parameters)[0][self.directions :] * self.upper[1]
        back = np.linalg.pinv(self.whitening / self.unit)
        return back @ (triangle + triangle.T) @ back.T / np.sqrt(self.rows)

    def expected_deviations(self, parameters: Vector) -> NDArray[np.float64]:
        """(pull, entry) errors of `measured` that each component of single pulses should cause on its own.

        A sample that happens to lack giant pulses has a low m and, by its own scatter, too small an error.
        These reach as far into the log-normal tail as one sample in three does.
        """
        grids = np.linspace(-3.5, -ndtri(0.3 / self.rows), 12), np.linspace(-3.2, 3.2, 7)
        weight = np.outer(*(np.exp(-(grid**2) / 2) for grid in grids)).ravel()
        weight /= weight.sum()
        pulls = []
        for phase, width, area, modulation, jitter in component_rows(parameters):
            shapes = self.mean_shapes(
                phase + np.exp(width) * np.sqrt(jitter) * grids[1], np.exp(width) * np.sqrt(1 - jitter)
            )
            heights = np.exp(area) * log_normal(np.sqrt(modulation), grids[0]) / np.sqrt(self.rows)
            readings = np.multiply.outer(heights, shapes).reshape(len(weight), -1)
            readings -= weight @ readings
            entries = _entries(readings, readings[:, :, None] * readings[:, None], self.upper)
            pulls.append(np.sqrt(weight)[:, None] * (entries - weight @ entries))
        return np.concatenate(pulls)

    def _component(self, parameters: Vector) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """One component's whitened mean and covariance, each followed on a first axis by its derivatives."""
        phase, width, area, modulation, jitter = parameters
        own, area = np.exp(2 * width), np.exp(area)
        square = own + self.probes.width**2
        turns = int(0.5 + _REACH * np.sqrt(square.max()))
        apart = (self.probes.phase - phase + 0.5) % 1 - 0.5 + np.arange(-turns, turns + 1)[:, None]
        image, probe = np.nonzero(apart**2 < _REACH**2 * square)
        x, xx, project = apart[image, probe], square[probe], self.whitening[:, probe]

        # The mean overlap with each probe, and its derivatives by phase and width.
        overlap = np.exp(-(x**2) / (2 * xx)) / np.sqrt(2 * np.pi * xx)
        overlaps = overlap * np.stack([np.ones(len(x)), x / xx, own * (x**2 - xx) / xx**2]) @ project.T
        # Two probes see the same shift, so the mean product of their overlaps is a bivariate Gaussian.
        xy = own * jitter
        inverse = 1 / (np.outer(xx, xx) - xy**2)
        along = (x[:, None] * xx - xy * x) * inverse
        product = np.exp(-((exponent := x[:, None] * along) + exponent.T) / 2) * np.sqrt(inverse) / (2 * np.pi)
        by_shared = along * along.T + xy * inverse
        by_square = along**2 - xx * inverse
        factors = [
            np.ones_like(along),
            along + along.T,
            own * (by_square + by_square.T) + 2 * xy * by_shared,
            own * by_shared,
        ]
        spread = project @ (product * np.array(factors)) @ project.T
        spread[:3] -= _outer_derivatives(overlaps)

        overlaps[0] -= self.whitening.sum(axis=1)
        shape = _outer_derivatives(overlaps)
        varied = (1 + modulation) * spread
        varied[:3] += modulation * shape
        mean = area * np.concatenate([overlaps, overlaps[:1], np.zeros((2, self.directions))])
        covariance = np.concatenate([varied[:3], [2 * varied[0], spread[0] + shape[0], varied[3]]])
        return mean, covariance * (area**2 / self.pulses_per_row)


def _outer_derivatives(vectors: NDArray[np.float64]) -> NDArray[np.float64]:
    """v vᵀ and its derivatives, given v and its derivatives."""
    cross = vectors[:, :, None] * vectors[0]
    cross[0] /= 2
    return cross + cross.transpose(0, 2, 1)


def _entries(means: NDArray[np.float64], covariances: NDArray[np.float64], upper: tuple[Any, Vector]) -> Any:
    return np.concatenate([means, covariances.reshape(len(means), -1).take(upper[0], axis=1) * upper[1]], axis=1)
