"""Each pulse's shape as a time series, free of its brightness."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.reducers.tiny import TINY
from fastjit.studies.states.regression import mean_of_neighbours

_CHUNK = 1 << 16  # rows that are held in double precision at once
_LEAST_BRIGHTNESS = 0.1  # of the rms: a fainter pulse counts for less, or deep fades would have a shape of their own
_LEAST_SIGMA_IN_SUMS = 3  # by which plain sums must show it too
_LEAST_SHARE_IN_SUMS = 0.4  # of a difference in shape: a real one is all there, and a false one not at all


@dataclass(frozen=True)
class ShapeSeries:
    """value = gain · shape + scatter, where a shape is PCA scores per unit brightness less their mean.

    Rows are scaled to about equal scatter, of radiometer noise and jitter together. So a row's weight, gain²,
    rises with its brightness until jitter takes over. A null has a gain of 0.
    """

    value: NDArray[np.float32]  # (row, component)
    gain: NDArray[np.float32]  # (row,)
    scatter: NDArray[np.float32]  # (row,): what the scores and the brightness were divided by
    time: NDArray[np.float64]  # (row,), in rows

    @classmethod
    def of(
        cls, scores: NDArray[np.float32], brightness: NDArray[Any], noise: NDArray[Any], time: NDArray[Any]
    ) -> ShapeSeries:
        """From finite, uncentred (row, component) scores, which are overwritten, in the units of the (row,) noise.

        A shape is then the scores of a pulse whose brightness is the rms of all.
        """
        brightness = brightness / np.sqrt(np.mean(brightness**2))
        jitter_variance = max(float(scores[:, 0].var(dtype=np.float64) - np.mean(noise**2)), 0.0)
        variance = jitter_variance * (brightness**2 + _LEAST_BRIGHTNESS**2) + noise**2
        scatter = np.sqrt(variance).astype(np.float32)
        scores /= scatter[:, None]
        gain = (brightness / scatter).astype(np.float32)
        return cls(scores, gain, scatter, time).centred()

    @property
    def rows(self) -> int:
        return len(self.gain)

    @property
    def components(self) -> int:
        return self.value.shape[1]

    @property
    def emitting(self) -> NDArray[np.bool_]:
        return self.gain != 0

    @property
    def brightness(self) -> NDArray[np.float32]:
        return self.gain * self.scatter

    def centred(self) -> ShapeSeries:
        """Take the mean shape out, in place."""
        (mean,) = self.mean_shapes(np.ones((1, self.rows), np.float32))
        for column, level in zip(self.value.T, mean, strict=True):
            column -= np.float32(level) * self.gain
        return self

    def mean_shapes(self, membership: NDArray[Any]) -> NDArray[np.float64]:
        """The (state, component) mean shapes for (state, row) probabilities."""
        totals = np.zeros((len(membership), self.components))
        weights = np.full(len(membership), TINY)
        for first in range(0, self.rows, _CHUNK):
            rows = slice(first, first + _CHUNK)
            gains = (membership[:, rows] * self.gain[rows]).astype(float)
            totals += gains @ self.value[rows]
            weights += gains @ self.gain[rows]
        return totals / weights[:, None]

    def less(self, curves: NDArray[Any], shapes: NDArray[Any]) -> ShapeSeries:
        """Without (n, component) shapes whose strengths follow (n, row) curves."""
        value = (curves * -self.gain).astype(np.float32).T @ shapes.astype(np.float32)
        value += self.value
        return replace(self, value=value).centred()

    def along(self, direction: NDArray[Any]) -> ShapeSeries:
        """The series of one (component,) combination."""
        return replace(self, value=self.value @ direction[:, None].astype(np.float32))

    def sums(self, starts: NDArray[Any], among: NDArray[np.bool_] | None = None) -> tuple[NDArray[Any], NDArray[Any]]:
        """Σ gain · value, (block, component), and Σ gain², (block,), over the blocks that begin at these rows."""
        gain = self.gain if among is None else self.gain * among
        sums = [np.add.reduceat(gain * column, starts, dtype=np.float64) for column in self.value.T]
        weights = np.add.reduceat(gain**2, starts, dtype=np.float64)
        return np.stack(sums, axis=1), weights

    def part(self, rows: slice) -> ShapeSeries:
        return ShapeSeries(self.value[rows], self.gain[rows], self.scatter[rows], self.time[rows])

    def binned(self, size: int) -> ShapeSeries:
        """A series whose rows each stand for `size` of these. Its time is counted in its own rows."""
        starts = np.arange(0, self.rows, size)
        sums, weights = self.sums(starts)
        gain = np.sqrt(weights)
        divisor = np.where(gain > 0, gain, 1)
        brightness = np.add.reduceat(self.brightness, starts)
        mean_time = np.add.reduceat(self.time, starts) / np.diff(starts, append=self.rows)
        return ShapeSeries(
            value=(sums / divisor[:, None]).astype(np.float32),
            gain=gain.astype(np.float32),
            scatter=abs(brightness / divisor).astype(np.float32),
            time=mean_time / size,
        )

    def is_brightness_change(
        self, curve: NDArray[Any], direction: NDArray[Any], among: NDArray[Any] | bool = True
    ) -> bool:
        """Whether a difference in shape along `direction`, which follows a (row,) curve, fades in plain sums of pulses.

        With jitter a bright pulse has another shape than a faint one, so our weights can turn a change of
        brightness into one of shape. Weights that follow only a row's neighbours cannot.
        """
        emitting = self.emitting
        value = self.along(direction).value[emitting, 0].astype(float)
        gain = self.gain[emitting].astype(float)
        scatter = self.scatter[emitting].astype(float)
        curve = curve[emitting]
        chosen = np.broadcast_to(among, self.rows)[emitting]

        def difference(weight: NDArray[Any]) -> tuple[float, float]:
            """The slope of the shape against the curve, and its error."""
            design = np.stack([np.ones(len(curve)), curve])
            influence = np.linalg.pinv((design * weight * gain) @ design.T) @ (design * weight)
            fitted = influence @ value
            residual = value - gain * (fitted @ design)
            return float(fitted[1]), float(np.linalg.norm(influence[1] * residual))

        level = np.maximum(mean_of_neighbours(gain * scatter), 0)
        plain, error = difference(chosen * scatter * level / (mean_of_neighbours(scatter**2) + TINY))
        weighted, _ = difference(chosen * gain)
        return not plain * np.sign(weighted) > max(_LEAST_SHARE_IN_SUMS * abs(weighted), _LEAST_SIGMA_IN_SUMS * error)
