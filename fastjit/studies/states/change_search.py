"""Finding the likeliest start of an exponential in sums over blocks of rows, and judging it against their wander."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.reducers.tiny import TINY
from fastjit.studies.states.regression import lagged_sums, regress, unexplained
from fastjit.studies.states.shape_series import ShapeSeries

SHORTEST_DECAY = 3.0  #: rows; anything briefer is a bad row or two
_LASTING_DECAY = 30  # times the observation, which stands for no decay at all
_END_BLOCKS = 4  # at either end, in which a change could not be told from outliers
_EMPTY_WEIGHT = 1e-9  # of the mean, so that a block of nulls divides nothing by 0
_DEGENERATE = 1e-6  # the share of a curve that the trend must leave

_EDGE_BLOCKS = 4  # on each side of an onset
_POLYNOMIAL_TERMS = 4  # a cubic stands for any slow, smooth change
_EVIDENCE_OVER_POLYNOMIAL = 12  # χ²
_OUTLIERS = 2  # blocks that may be bad together
_EVIDENCE_WITHOUT_OUTLIERS = 20  # χ²
_VARIANCE_RANGE = (0.7, 1e4)  # of the wander over the innovations: anticorrelation is not trusted to cut errors
_ROUNDING = 1e-12  # of a χ², where there is no noise


@dataclass(frozen=True)
class Blocks:
    """Sums over blocks of rows, less a steady shape and a linear trend. A drift leaves such a trend."""

    sums: NDArray[np.float64]  # (block, component)
    weights: NDArray[np.float64]  # (block,)
    time: NDArray[np.float64]  # (block,)
    trend: NDArray[np.float64]  # (2, block), orthonormal under the weights

    @classmethod
    def of(cls, series: ShapeSeries, starts: NDArray[np.int64]) -> Blocks:
        sums, weights = series.sums(starts)
        weights = weights + _EMPTY_WEIGHT * weights.mean()
        counted = series.emitting + _EMPTY_WEIGHT
        time = np.add.reduceat(series.time * counted, starts) / np.add.reduceat(counted, starts)
        trend = np.stack([np.ones(len(time)), time - np.average(time, weights=weights)])
        trend /= np.sqrt(trend**2 @ weights)[:, None]
        return cls(sums - (trend * weights).T @ (trend @ sums), weights, time, trend)

    @property
    def values(self) -> NDArray[np.float64]:
        """(block, component), of equal scatter if the rows are independent."""
        return self.sums / np.sqrt(self.weights)[:, None]

    def detrended(self, curves: NDArray[Any]) -> NDArray[np.float64]:
        """(..., block) curves less their trend."""
        return curves - (curves @ (self.trend * self.weights).T) @ self.trend


def exponential(time: NDArray[Any], onset: float, decay: float) -> NDArray[np.float64]:
    """0 before the onset, and 1 at it."""
    return np.exp(-np.maximum(time - onset, 0) / decay) * (time >= onset)


@dataclass(frozen=True)
class Candidate:
    onset: float
    time: float  # of the decay
    chi_squared: float  # that it explains, were the blocks independent


def best_exponential(
    blocks: Blocks, to_white: NDArray[np.float64], among: NDArray[np.bool_] | bool = True
) -> Candidate:
    """Try every block, or those `among`, as the onset, with decay times a factor of about 2 apart."""
    span = blocks.time[-1] - blocks.time[0]
    shortest = max(2 * float(np.median(np.diff(blocks.time))), SHORTEST_DECAY)
    octaves = max(int(np.log2(span / shortest)), 0)
    decays = np.append(np.geomspace(shortest, span, octaves + 2), _LASTING_DECAY * span)
    explained = explained_by_onset(blocks, blocks.sums @ to_white, decays) * among
    decay, block = np.unravel_index(explained.argmax(), explained.shape)
    return Candidate(float(blocks.time[block]), float(decays[decay]), float(explained.max()))


def explained_by_onset(blocks: Blocks, sums: NDArray[np.float64], decays: NDArray[np.float64]) -> NDArray[np.float64]:
    """(decay, block): the χ² of white (block, component) sums that an exponential from each block explains."""
    series = np.concatenate([sums.T, blocks.trend * blocks.weights])
    overlaps = series[:, None].repeat(len(decays), axis=1)
    squares = np.tile(blocks.weights, (len(decays), 1))
    lag = 1
    while lag < len(sums):  # doubling gives each block the decaying sum of all that follow it
        kept = np.exp((blocks.time[:-lag] - blocks.time[lag:]) / decays[:, None])
        overlaps[..., :-lag] += kept * overlaps[..., lag:]
        squares[:, :-lag] += kept**2 * squares[:, lag:]
        lag *= 2

    with_sums, with_trend = np.split(overlaps, [sums.shape[1]])
    norm = np.maximum(squares - np.sum(with_trend**2, axis=0), _DEGENERATE * squares)
    explained = np.sum(with_sums**2, axis=0) / norm
    explained[:, :_END_BLOCKS] = 0
    explained[:, -_END_BLOCKS:] = 0
    return explained


@dataclass(frozen=True)
class Evidence:
    """What a change explains, beyond the wander of what it leaves."""

    local: float  # χ² against the scatter about the change itself
    overall: float  # χ² against the scatter of the whole series
    variance: float  # of the wander over the change's own time scale, for its errors


def weigh_evidence(blocks: Blocks, direction: NDArray[np.float64], curve: NDArray[np.float64]) -> Evidence:
    """For a (block,) curve along a (component,) direction.

    There is none if a smooth polynomial does nearly as well, or if it rests on one or two outliers.
    """
    root_weight = np.sqrt(blocks.weights)
    values = blocks.values @ direction
    template = blocks.detrended(curve) * root_weight
    residual = unexplained(template[None], values)
    memory = regress(lagged_sums(residual), residual)

    def innovations(series: NDArray[Any]) -> NDArray[np.float64]:
        return series - memory @ lagged_sums(series)

    span = (blocks.time - blocks.time.mean()) / np.ptp(blocks.time)
    polynomial = np.stack([innovations(root_weight * span**power) for power in range(_POLYNOMIAL_TERMS)])
    white_values = unexplained(polynomial[:2], innovations(values))
    white_template = unexplained(polynomial[:2], innovations(template))
    norm = white_template @ white_template + TINY
    explained = (white_template @ white_values) ** 2 / norm
    squares = unexplained(white_template[None], white_values) ** 2
    freedom = len(values) - len(memory) - _POLYNOMIAL_TERMS
    scatter = max(squares.sum(), _ROUNDING * explained, TINY) / freedom

    # Jitter has rare excursions, during which the scatter is larger. A step amid smooth wander is judged by the
    # scatter at its edge, and any other change by that over its length.
    distance = abs(np.arange(len(curve)) - np.argmax(curve > 0))
    length = max(curve.sum() / (curve.max() + TINY), _EDGE_BLOCKS)
    at_edge = np.average(squares, weights=np.exp(-distance / _EDGE_BLOCKS))
    over_length = np.average(squares, weights=np.exp(-distance / length))
    edge_share = np.sum(white_template[distance <= _EDGE_BLOCKS] ** 2) / norm
    local_scatter = max(edge_share * at_edge + (1 - edge_share) * over_length, scatter)
    variance = float(max(over_length, scatter) * np.clip(template @ template / norm, *_VARIANCE_RANGE))

    by_polynomial = white_values @ white_values - np.sum(unexplained(polynomial, white_values) ** 2)
    abrupt = explained - by_polynomial > _EVIDENCE_OVER_POLYNOMIAL * scatter
    lasting = _explained_without_outliers(values, template) > _EVIDENCE_WITHOUT_OUTLIERS * variance
    if not (abrupt and lasting):
        return Evidence(0.0, 0.0, variance)
    return Evidence(float(explained / local_scatter), float(explained / scatter), variance)


def _explained_without_outliers(values: NDArray[np.float64], template: NDArray[np.float64]) -> float:
    """The sum of squares that a template explains, without the blocks that speak most for it."""
    support = template * values * np.sign(template @ values)
    rest = np.argsort(support)[:-_OUTLIERS]
    return float((template[rest] @ values[rest]) ** 2 / (template[rest] @ template[rest] + TINY))
