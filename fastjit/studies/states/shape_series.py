"""Each pulse's shape as a time series, free of its brightness."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.studies.states.markov import past_sums

_LAGS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128])
_CHUNK = 1 << 16


@dataclass(frozen=True)
class ShapeSeries:
    """value = gain · shape + scatter, where a shape is PCA scores per unit brightness less their mean.

    Rows are scaled to about equal scatter, of radiometer noise and jitter together. So a row's weight, gain²,
    rises with its brightness until jitter takes over.
    """

    value: NDArray[np.float32]  # (row, component)
    gain: NDArray[np.float32]  # (row,)
    scale: NDArray[np.float32]  # (row,): what the scores and the brightness were divided by
    time: NDArray[np.float64]  # (row,), in rows

    @classmethod
    def of(
        cls, scores: NDArray[np.float32], brightness: NDArray[Any], noise: NDArray[Any], time: NDArray[Any]
    ) -> ShapeSeries:
        """From finite, uncentred (row, component) scores, which are overwritten, in the units of the noise."""
        brightness = brightness / np.sqrt(np.mean(brightness**2))
        jitter = max(float(scores[:, 0].var(dtype=np.float64) - np.mean(noise**2)), 0.0)
        scale = np.sqrt(jitter * (brightness**2 + 0.01) + noise**2).astype(np.float32)
        scores /= scale[:, None]
        return cls(scores, (brightness / scale).astype(np.float32), scale, time)._centred()

    def _centred(self) -> ShapeSeries:
        mean = self.totals(np.ones((1, len(self.gain))))[0] / np.sum(self.gain**2, dtype=np.float64)
        for column, level in zip(self.value.T, mean, strict=True):
            column -= np.float32(level) * self.gain
        return self

    def totals(self, weights: NDArray[Any]) -> NDArray[np.float64]:
        """(n, component): Σ weight · gain · value for (n, row) weights."""
        chunks = (slice(first, first + _CHUNK) for first in range(0, len(self.gain), _CHUNK))
        return np.sum(
            [(weights[:, rows] * self.gain[rows]).astype(float) @ self.value[rows] for rows in chunks], axis=0
        )

    def shapes(self, membership: NDArray[Any]) -> NDArray[np.float64]:
        """The (state, component) mean shapes for (state, row) probabilities."""
        return self.totals(membership) / (membership @ self.gain**2 + 1e-30)[:, None]

    def less(self, curves: NDArray[Any], shapes: NDArray[Any]) -> ShapeSeries:
        """Without (n, component) shapes whose strengths follow (n, row) curves."""
        value = (curves * -self.gain).astype(np.float32).T @ shapes.astype(np.float32)
        value += self.value
        return replace(self, value=value)._centred()

    def sums(self, starts: NDArray[Any], among: NDArray[np.bool_] | None = None) -> tuple[NDArray[Any], NDArray[Any]]:
        """Σ gain · value, (block, component), and Σ gain², (block,), over the blocks that begin at these rows."""
        gain = self.gain if among is None else self.gain * among
        sums = [np.add.reduceat(gain * column, starts, dtype=np.float64) for column in self.value.T]
        return np.stack(sums, axis=1), np.add.reduceat(gain**2, starts, dtype=np.float64)

    def part(self, rows: slice) -> ShapeSeries:
        return ShapeSeries(self.value[rows], self.gain[rows], self.scale[rows], self.time[rows])

    def binned(self, size: int) -> ShapeSeries:
        """A series whose rows each stand for `size` of these. Its time is counted in its own rows."""
        starts = np.arange(0, len(self.gain), size)
        sums, weights = self.sums(starts)
        gain = np.sqrt(weights)
        divisor = np.where(gain > 0, gain, 1)
        brightness = np.add.reduceat(self.gain * self.scale, starts)
        time = np.add.reduceat(self.time, starts) / np.diff(starts, append=len(self.gain)) / size
        value, scale = (sums / divisor[:, None]).astype(np.float32), abs(brightness / divisor).astype(np.float32)
        return ShapeSeries(value, gain.astype(np.float32), scale, time)

    def is_brightness_change(
        self, curve: NDArray[Any], direction: NDArray[Any], among: NDArray[Any] | bool = True
    ) -> bool:
        """Whether a difference in shape along `direction`, which follows a (row,) curve, fades in plain sums of pulses.

        With jitter a bright pulse has another shape than a faint one, so our weights can turn a change of
        brightness into one of shape. Plain sums cannot.
        """
        along = self.value @ direction.astype(np.float32)

        def slope(weight: NDArray[Any]) -> float:
            share = weight * self.gain
            centred = curve - share @ curve / share.sum()
            return float((weight * centred) @ along / (share @ centred**2))

        plain = slope(among * self.scale.astype(float))
        return not plain / slope(among * self.gain.astype(float)) > 0.4


def earlier_means(values: NDArray[Any], rows: int | None = None) -> NDArray[np.float64]:
    """(predictor, row): sums of earlier (row,) values over ever longer lags, for a regression on `rows` rows.

    Together they predict any smooth or periodic wander, which is what modes and abrupt changes must beat.
    """
    lags = _LAGS[: max(np.searchsorted(_LAGS, (rows or len(values)) / 16, "right"), 2)]
    return np.diff(past_sums(values, lags), axis=0, prepend=0)


def regress(predictors: NDArray[Any], values: NDArray[Any]) -> NDArray[np.float64]:
    """The least-squares coefficients of (predictor, row) for (row, ...) values."""
    normal = predictors @ predictors.T
    return np.linalg.solve(normal + np.diag(1e-10 * np.diag(normal) + 1e-300), predictors @ values)


def whitener(covariance: NDArray[Any]) -> NDArray[np.float64]:
    """The matrix that takes rows of this covariance to rows of the identity."""
    variances, vectors = np.linalg.eigh(covariance)
    return vectors / np.sqrt(np.maximum(variances, 1e-8 * variances[-1] + 1e-30))
