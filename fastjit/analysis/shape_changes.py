"""Abrupt changes of shape that decay exponentially, or last."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.analysis.estimate import Estimate, Unsupported
from fastjit.analysis.shape_series import ShapeSeries, earlier_means, regress, whitener

MOST_CHANGES = 5
_FEWEST_ROWS = 48
_EVIDENCE = 40.0  # in χ², and 2 more for each component
#: A change that brightens the pulse by a share c of its strength e changes its shape by e / (1 + c e).
_BRIGHTENING, _BRIGHTENING_ODDS = np.array([-0.5, -0.3, -0.15, 0, 0.15, 0.3, 0.5, 0.8, 1.3, 2.5]), 0.6


@dataclass(frozen=True)
class Change:
    """Times are in rows, as in the series."""

    onset: Estimate  # of the first changed row
    decay: Estimate | Unsupported
    curve: NDArray[np.float32]  # (row,): the change's strength, 1 at the onset
    shape: NDArray[np.float64]  # (component,)
    significance: float


@dataclass(frozen=True)
class _Blocks:
    """Sums over blocks of rows, in which a steady shape and a linear trend are free. A drift leaves such a trend."""

    starts: NDArray[np.int64]
    sums: NDArray[np.float64]  # (block, ...)
    weights: NDArray[np.float64]
    time: NDArray[np.float64]
    trend: NDArray[np.float64]  # (2, block), orthonormal under the weights

    @classmethod
    def of(cls, series: ShapeSeries, starts: NDArray[np.int64]) -> _Blocks:
        sums, weights = series.sums(starts)
        weights = weights + 1e-9 * weights.mean()
        time = np.add.reduceat(series.time, starts) / np.diff(starts, append=len(series.time))
        trend = np.stack([np.ones(len(time)), time - np.average(time, weights=weights)])
        trend /= np.sqrt(trend**2 @ weights)[:, None]
        return cls(starts, sums - (trend * weights).T @ (trend @ sums), weights, time, trend)

    def detrended(self, curves: NDArray[Any]) -> NDArray[np.float64]:
        return curves - (curves @ (self.trend * self.weights).T) @ self.trend


def even_starts(series: ShapeSeries) -> NDArray[np.int64]:
    """The first rows of blocks that are few enough to search, and that straddle no long gap if they can help it."""
    rows = len(series.time)
    size = -(-rows // int(np.clip(rows // 16, 512, 8192)))
    gaps = np.flatnonzero(np.diff(series.time) > 4 * size) + 1
    return np.union1d(np.arange(0, rows, size), gaps[:2048])


def find_changes(series: ShapeSeries) -> list[Change]:
    """The significant changes, in order of time."""
    if np.count_nonzero(series.gain) < _FEWEST_ROWS:
        return []
    starts, found = even_starts(series), list[Change]()
    while len(found) < MOST_CHANGES and (change := _strongest(without(series, found), starts)):
        found.append(change)
        for _ in range(2 * len(found) if len(found) > 1 else 0):  # each was fitted with the later ones still there
            again = _strongest(without(series, found[1:]), starts)
            if again is None:
                return sorted(found[1:], key=lambda change: change.onset.value)
            found = [*found[1:], again]
    return sorted(found, key=lambda change: change.onset.value)


def without(series: ShapeSeries, changes: list[Change]) -> ShapeSeries:
    if not changes:
        return series
    return series.less(np.stack([change.curve for change in changes]), np.stack([change.shape for change in changes]))


def _strongest(series: ShapeSeries, starts: NDArray[np.int64]) -> Change | None:
    blocks = _Blocks.of(series, starts)
    values = blocks.sums / np.sqrt(blocks.weights)[:, None]
    white = whitener(np.diff(values, axis=0).T @ np.diff(values, axis=0) / (2 * len(values)))
    needed = _EVIDENCE + 2 * len(white)
    chi_squared, first, decay = _search(blocks, blocks.sums @ white)
    if chi_squared < needed:
        return None
    curve = _curves(blocks.time, blocks.time[first], decay, 0.0)
    direction = white @ (curve @ blocks.sums @ white)
    direction /= np.linalg.norm(np.linalg.solve(white, direction))
    if _judge(blocks, blocks.sums @ direction, curve)[0] < needed / 2:
        return None

    along = ShapeSeries(series.value @ direction[:, None].astype(np.float32), series.gain, series.scale, series.time)
    onset, variance = float(series.time[starts[first]]), 1.0
    reach = (4 * len(series.time) / len(starts) + min(decay, len(series.time)) * 100 / chi_squared, 1.5)
    for _ in range(4):  # each round narrows the grid to the last one's errors
        when, rate, brightening = _posterior(along, starts, onset, decay, reach, variance)
        onset, decay = when.value, float(np.exp(rate.value))
        reach = (max(5 * when.error, reach[0] / 8, 3), float(np.clip(5 * rate.error, reach[1] / 6, 3)))
        strength = _curves(series.time, np.rint(onset) - 0.01, decay, brightening).astype(np.float32)
        curve = np.add.reduceat(strength * series.gain**2, starts, dtype=np.float64) / blocks.weights
        chi_squared, variance = _judge(blocks, blocks.sums @ direction, curve)
    if chi_squared < needed or decay < 3 or series.is_brightness_change(strength, direction):
        return None
    centred = blocks.detrended(curve)
    shape = centred @ blocks.sums / (centred**2 @ blocks.weights)
    lasting: Estimate | Unsupported = Estimate(decay, decay * rate.error)
    if rate.error > 0.6 or decay > 3 * (series.time[-1] - onset):
        lasting = Unsupported("the change shows no clear decay before the observation ends")
    return Change(when, lasting, strength, shape, float(np.sqrt(chi_squared)))


def _curves(time: NDArray[Any], onset: Any, decay: Any, brightening: Any) -> NDArray[np.float64]:
    strength = np.exp(-np.clip((time - onset) / decay, 0, 50)) * (time >= onset)
    return strength * (1 + brightening) / (1 + brightening * strength)


def _search(blocks: _Blocks, sums: NDArray[np.float64]) -> tuple[float, int, float]:
    """The χ² that the best change explains of white (block, component) sums, its first block, and its decay time."""
    size, span = len(sums), blocks.time[-1] - blocks.time[0]
    shortest = max(2 * float(np.median(np.diff(blocks.time))), 3.0)
    decays = np.append(np.geomspace(shortest, span, int(np.log2(span / shortest)) + 2), 30 * span)[:, None]
    linear = np.concatenate([sums.T, blocks.trend * blocks.weights])[:, None].repeat(len(decays), axis=1)
    squares, lag = blocks.weights * np.ones_like(decays), 1
    while lag < size:  # doubling gives each block the decaying sum of all that follow it
        kept = np.exp(np.maximum((blocks.time[:-lag] - blocks.time[lag:]) / decays, -100))
        linear[..., :-lag] += kept * linear[..., lag:]
        squares[:, :-lag] += kept**2 * squares[:, lag:]
        lag *= 2
    norm = np.maximum(squares - (linear[-2:] ** 2).sum(axis=0), 1e-6 * squares)
    explained = ((linear[:-2] ** 2).sum(axis=0) / norm)[:, 4:-4]
    decay, first = np.unravel_index(explained.argmax(), explained.shape)
    return float(explained.max()), int(first) + 4, float(decays[decay, 0])


def _judge(blocks: _Blocks, sums: NDArray[np.float64], curve: NDArray[np.float64]) -> tuple[float, float]:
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


def _posterior(
    series: ShapeSeries,
    starts: NDArray[np.int64],
    onset: float,
    decay: float,
    reach: tuple[float, float],
    variance: float,
) -> tuple[Estimate, Estimate, float]:
    """The onset, the log decay time and the likeliest brightening, from a grid within `reach` of the first two."""
    rows = len(series.time)
    low, middle, high = np.searchsorted(series.time, [onset - reach[0], onset, onset + reach[0]])
    low, high = max(min(low, middle - 1), 1), min(max(high, middle + 1), rows - 2)
    firsts = np.unique(np.linspace(low, high, 25).astype(int))
    later = high + np.geomspace(1, rows - high, 48).astype(int) - 1
    blocks = _Blocks.of(series, np.unique(np.concatenate([starts[:: len(starts) // 24], firsts, later])))
    logs = np.log(decay) + np.linspace(-reach[1], reach[1], 17)
    logs -= max(logs[-1] - np.log(100 * np.ptp(series.time)), 0)
    grid = np.ix_(series.time[firsts], np.exp(logs), _BRIGHTENING, np.zeros(1))
    curves = _curves(blocks.time, *grid[:3])
    norm = curves**2 @ blocks.weights
    norm = np.maximum(norm - ((curves @ (blocks.trend * blocks.weights).T) ** 2).sum(axis=-1), 1e-9 * norm + 1e-300)
    merit = (curves @ blocks.sums[:, 0]) ** 2 / norm / (2 * variance) - (
        np.log1p(_BRIGHTENING) / _BRIGHTENING_ODDS
    ) ** 2 / 2
    chance = np.exp(np.maximum(merit - merit.max(), -100))
    chance /= chance.sum()

    # A change may have begun at any time in the gap before its first row.
    before = series.time[firsts] - series.time[np.concatenate([firsts[:1] - 1, firsts[:-1]])]
    when = _moments(series.time[firsts] - (before - 1) / 2, chance.sum(axis=(1, 2)), np.maximum(before**2 - 1, 1) / 12)
    rate = _moments(logs, chance.sum(axis=(0, 2)), (logs[1] - logs[0]) ** 2 / 12)
    return when, rate, float(np.expm1(chance.sum(axis=(0, 1)) @ np.log1p(_BRIGHTENING)))


def _moments(values: NDArray[Any], chance: NDArray[Any], spread: Any) -> Estimate:
    mean = float(chance @ values)
    return Estimate(mean, float(np.sqrt(chance @ ((values - mean) ** 2 + spread))))
