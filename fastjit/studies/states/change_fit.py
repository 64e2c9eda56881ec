"""Finding, judging and measuring one abrupt change in sums over blocks of rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.results.estimate import Estimate
from fastjit.studies.states.shape_series import ShapeSeries, earlier_means, regress

#: A change that brightens the pulse by a share c of its strength e changes its shape by e / (1 + c e).
_BRIGHTENING_PRIOR = 0.6  # the rms of log(1 + c)
_ONSET_CAUTION = 1.5  # on the variance: an onset rests on a few rows, whose jitter is far from Gaussian


@dataclass(frozen=True)
class Blocks:
    """Sums over blocks of rows, in which a steady shape and a linear trend are free. A drift leaves such a trend."""

    starts: NDArray[np.int64]
    sums: NDArray[np.float64]  # (block, ...)
    weights: NDArray[np.float64]
    time: NDArray[np.float64]
    trend: NDArray[np.float64]  # (2, block), orthonormal under the weights

    @classmethod
    def of(cls, series: ShapeSeries, starts: NDArray[np.int64]) -> Blocks:
        sums, weights = series.sums(starts)
        weights = weights + 1e-9 * weights.mean()
        live = (series.gain != 0) + 1e-9
        time = np.add.reduceat(series.time * live, starts) / np.add.reduceat(live, starts)
        trend = np.stack([np.ones(len(time)), time - np.average(time, weights=weights)])
        trend /= np.sqrt(trend**2 @ weights)[:, None]
        return cls(starts, sums - (trend * weights).T @ (trend @ sums), weights, time, trend)

    def detrended(self, curves: NDArray[Any]) -> NDArray[np.float64]:
        return curves - (curves @ (self.trend * self.weights).T) @ self.trend


def decay_curves(time: NDArray[Any], onset: Any, decay: Any, brightening: Any) -> NDArray[np.float64]:
    """A change's strength at each time: 0 before the onset and 1 at it. The arguments broadcast."""
    strength = np.exp(-np.clip((time - onset) / decay, 0, 50)) * (time >= onset)
    return strength * (1 + brightening) / (1 + brightening * strength)


def search_curves(blocks: Blocks, sums: NDArray[np.float64]) -> tuple[float, int, float]:
    """The χ² that the best change explains of white (block, component) sums, its first block, and its decay time."""
    span, shortest = blocks.time[-1] - blocks.time[0], max(2 * float(np.median(np.diff(blocks.time))), 3.0)
    decays = np.append(np.geomspace(shortest, span, int(np.log2(span / shortest)) + 2), 30 * span)
    explained = _explained(blocks, sums, decays)
    decay, first = np.unravel_index(explained.argmax(), explained.shape)
    return float(explained.max()), int(first), float(decays[decay])


def _explained(blocks: Blocks, sums: NDArray[np.float64], decays: NDArray[np.float64]) -> NDArray[np.float64]:
    """(decay, block): the χ² of an exponential that starts at each block, or 0 too near either end."""
    linear = np.concatenate([sums.T, blocks.trend * blocks.weights])[:, None].repeat(len(decays), axis=1)
    squares, lag = np.tile(blocks.weights, (len(decays), 1)), 1
    while lag < len(sums):  # doubling gives each block the decaying sum of all that follow it
        kept = np.exp(np.maximum((blocks.time[:-lag] - blocks.time[lag:]) / decays[:, None], -100))
        linear[..., :-lag] += kept * linear[..., lag:]
        squares[:, :-lag] += kept**2 * squares[:, lag:]
        lag *= 2
    norm = np.maximum(squares - (linear[-2:] ** 2).sum(axis=0), 1e-6 * squares)
    return np.pad(((linear[:-2] ** 2).sum(axis=0) / norm)[:, 4:-4], ((0, 0), (4, 4)))


def judge_curve(blocks: Blocks, sums: NDArray[np.float64], curve: NDArray[np.float64]) -> tuple[float, float]:
    """The χ² that a (block,) curve explains beyond the wander of what it leaves, and that wander's variance.

    The χ² is 0 if a smooth polynomial does nearly as well, or if it rests on one or two outliers.
    """
    root = np.sqrt(blocks.weights)
    values, template = sums / root, blocks.detrended(curve) * root
    residual = values - template * (template @ values) / (template @ template + 1e-300)
    memory = regress(earlier_means(residual), residual)
    phase = (blocks.time - blocks.time.mean()) / np.ptp(blocks.time)
    series = np.stack([values, template, *(root * phase**power for power in range(4))])
    series -= [memory @ earlier_means(row) for row in series]
    series[:2] -= regress(series[2:4], series[:2].T).T @ series[2:4]
    values, filtered, norm = series[0], series[1], series[1] @ series[1] + 1e-300
    explained = (filtered @ values) ** 2 / norm
    scatter = max(values @ values - explained, 1e-12 * explained) / (len(values) - len(memory) - 4)
    # Jitter has rare excursions, during which the shape is restless too: there the scatter is larger.
    distance = abs(np.arange(len(curve)) - np.argmax(curve > 0))
    lengths = np.array([4, max(curve.sum() / (curve.max() + 1e-300), 4)])
    nearby = np.exp(-np.minimum(distance / lengths[:, None], 50))
    local = nearby @ (values - filtered * (filtered @ values) / norm) ** 2 / nearby.sum(axis=1)
    # A step amid smooth wander is judged by the scatter at its edge, and any other by that over its length.
    edge = np.sum(filtered[distance <= 4] ** 2) / norm
    restless = max((edge * local[0] + (1 - edge) * local[1]) / scatter, 1)
    smooth = np.sum((regress(series[2:], values) @ series[2:]) ** 2)
    # The blocks after the two that count most must show the change too.
    rest = np.argsort(template * sums / root * np.sign(template @ (sums / root)))[:-2]
    lasting = (template[rest] @ (sums / root)[rest]) ** 2 / (template[rest] @ template[rest] + 1e-300)
    # Errors follow the variance of the residual over the change's own time scale.
    variance = scatter * max(local[1] / scatter, 1) * float(np.clip(template @ template / norm, 0.7, 1e4))
    sound = explained - smooth > 12 * scatter and lasting > 20 * variance
    return float(explained / (scatter * restless) * sound), variance


def measure_onset(series: ShapeSeries, near: float, decay: float, variance: float) -> tuple[int, Estimate]:
    """The likeliest first row of a change in a series of one component, and the change's time."""
    rows = Blocks.of(series, np.arange(len(series.time)))
    merit = _explained(rows, rows.sums, np.array([decay]))[0] / (2 * _ONSET_CAUTION * variance)
    merit[abs(series.time - near) > 3 * decay + len(merit) / 64] = 0
    # It may have begun at any time in a gap before that row, unless it would have decayed since.
    gap = np.clip(np.diff(series.time, prepend=series.time[0]), 1, max(decay, 1))
    chance = gap * np.exp(np.maximum(merit - merit.max(), -100))
    when = _moments(series.time - (gap - 1) / 2, chance / chance.sum(), np.maximum(gap**2 - 1, 1) / 12)
    return int(chance.argmax()), when


@dataclass(frozen=True)
class Decay:
    log_time: Estimate
    brightening: float
    remaining: float  # the share of the change that never decays
    chi_squared: float  # that it explains

    def curve(self, time: NDArray[Any], onset: float) -> NDArray[np.float32]:
        fading = decay_curves(time, onset, np.exp(self.log_time.value), self.brightening)
        return ((1 - self.remaining) * fading + self.remaining * (time >= onset)).astype(np.float32)


def measure_decay(series: ShapeSeries, first: int, decay: float, variance: float) -> Decay:
    """The decay of a change from row `first` of a series of one component: whole, unless it is clearly not."""
    later = first + np.geomspace(1, len(series.time) - first, 96).astype(int) - 1
    blocks = Blocks.of(series, np.union1d(np.linspace(0, first, 8).astype(int), later))
    whole, partial = (_fit_decay(blocks, series.time[first], decay, variance, stays) for stays in (False, True))
    return partial if partial.chi_squared > whole.chi_squared + 6 and 0 < partial.remaining < 0.9 else whole


def _fit_decay(blocks: Blocks, onset: float, decay: float, variance: float, stays: bool) -> Decay:
    sums, step = blocks.sums[:, 0], blocks.detrended(1.0 * (blocks.time >= onset))
    inverse = stays / (step**2 @ blocks.weights + 1e-300)
    longest, grid = np.log(100 * np.ptp(blocks.time)), np.linspace(-1, 1, 21)
    centre, reach = np.array([np.log(decay) - stays, 0.2]), np.array([2.5, 1.4])
    for _ in range(4):  # each round narrows the grid towards the last one's errors
        logs, brightenings = min(centre[0], longest - reach[0]) + reach[0] * grid, centre[1] + reach[1] * grid
        curves = decay_curves(blocks.time, onset, np.exp(logs)[:, None, None], np.expm1(brightenings)[:, None])
        shared = (curves := blocks.detrended(curves)) @ (step * blocks.weights) * inverse
        curves -= shared[..., None] * step
        size = (overlap := curves @ sums) / (curves**2 @ blocks.weights + 1e-300)
        merit = (size * overlap + (step @ sums) ** 2 * inverse) / variance - (brightenings / _BRIGHTENING_PRIOR) ** 2
        chance = np.exp(np.maximum((merit - merit.max()) / 2, -100))
        chance /= chance.sum()
        rate = _moments(logs, chance.sum(axis=1), reach[0] ** 2 / 1200)
        brightening = _moments(brightenings, chance.sum(axis=0), reach[1] ** 2 / 1200)
        centre = np.array([rate.value, brightening.value])
        reach = np.clip(4 * np.array([rate.error, brightening.error]), reach / 2.5, reach)
    best = np.unravel_index(merit.argmax(), merit.shape)
    lasting = step @ sums * inverse - shared[best] * size[best]
    remaining = float(lasting / (lasting + size[best] + 1e-300))
    return Decay(rate, float(np.expm1(brightening.value)), remaining, float(merit.max()))


def _moments(values: NDArray[Any], chance: NDArray[Any], spread: Any) -> Estimate:
    mean = float(chance @ values)
    return Estimate(mean, float(np.sqrt(chance @ ((values - mean) ** 2 + spread))))
