"""How jitter changes across the band: its size, and its correlation between subbands."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.reducers.resampling import jackknife_error, leave_one_out
from fastjit.reducers.sums import SEGMENTS, segment_of
from fastjit.results.estimate import Estimate, Unsupported, none_found
from fastjit.studies.across_band.rank import needs_rank_two
from fastjit.studies.across_band.subband_jitter import SubbandJitter, WeightedToas
from fastjit.studies.subbands.far_toas import without_far

_FEWEST_GROUPS = 16
_FEWEST_SUBBANDS = 3  # one more than a law across the band has parameters
_MOST_FITTED = 64  # subbands in the fit of correlation against separation
_ITERATIONS = 30
_SIGNIFICANT = 3.3  # standard deviations; a jackknife's errors are themselves uncertain
_LEAST_FALL = 1e-4  # of the correlation across the whole band, which rounding cannot make
_MOST_RISE = 3  # e-folds across the band, and
_MOST_FALL = 5  # between neighbours: beyond these the fit would overflow, and learn nothing


@dataclass(frozen=True)
class JitterAcrossBand:
    jitter: NDArray[np.float64]  #: (subband,): rms TOA less radiometer noise; NaN unless that is significant
    jitter_error: NDArray[np.float64]
    correlation: NDArray[np.float64]  #: (subband, subband), with the radiometer noise taken out
    index: Estimate | Unsupported  #: of jitter ∝ frequency^index
    decorrelation: Estimate | Unsupported  #: the scale ν_d, in MHz, of a correlation ∝ exp(−Δν² / 2ν_d²)
    rank_two: bool | Unsupported  #: whether one shared term fails to explain the correlations
    upper_limit: NDArray[np.float64]  #: (subband,): of the jitter, where it is not significant


def jitter_across_band(toa: NDArray[Any], error: NDArray[Any], frequency: NDArray[Any] | None) -> JitterAcrossBand:
    """From (group, subband) residuals and their radiometer errors, with NaN to leave one out, and (subband,) MHz."""
    toas = WeightedToas.of(without_far(toa, error), error)
    found = SubbandJitter.of(toas)
    seen = found.seen

    index: Estimate | Unsupported
    scale: Estimate | Unsupported
    if seen.sum() < _FEWEST_SUBBANDS or len(toa) < _FEWEST_GROUPS:
        index = scale = Unsupported(f"it needs jitter to show in three subbands, over {_FEWEST_GROUPS} groups")
    elif frequency is None or not (frequency > 0).all() or not np.ptp(frequency[seen]):
        index = scale = Unsupported("the frequencies are not known")
    else:
        index = found.index(frequency)
        fitted = np.flatnonzero(seen)[:: (seen.sum() - 1) // _MOST_FITTED + 1]
        scale = _decorrelation(toas, fitted, frequency[fitted], found.precision[fitted])

    correlation = _correlation(*_pair_sums(toas, slice(None), slice(None)))
    correlation[~np.outer(seen, seen)] = np.nan
    np.fill_diagonal(correlation, np.where(seen, 1, np.nan))
    return JitterAcrossBand(
        jitter=found.samples[0],
        jitter_error=jackknife_error(found.samples),
        correlation=correlation,
        index=index,
        decorrelation=scale,
        rank_two=needs_rank_two(toas),
        upper_limit=found.upper_limit,
    )


def _pair_sums(toas: WeightedToas, groups: Any, subbands: Any) -> NDArray[np.float64]:
    """(2, subband, subband): the weighted sums of a pair's products, and of the first one's square less its noise.

    Both have the same weights, so that their ratio does not depend on which groups each subband was bright in.
    """
    weight = toas.weight[groups][:, subbands]
    residual = toas.residual[groups][:, subbands]
    excess = residual**2 - toas.noise[groups][:, subbands]
    return np.stack([(weight * residual).T @ (weight * residual), (weight * excess).T @ weight])


def _correlation(products: NDArray[np.float64], excess: NDArray[np.float64]) -> NDArray[np.float64]:
    other = np.swapaxes(excess, -1, -2)
    return products / np.sqrt(np.where((excess > 0) & (other > 0), excess * other, np.nan))


def _decorrelation(
    toas: WeightedToas, subbands: NDArray[np.int64], frequency: NDArray[Any], precision: NDArray[np.float64]
) -> Estimate | Unsupported:
    """Fit ρ₀ exp(−Δν² / 2ν_d²) off the diagonal. ρ₀ is free, so that misjudged noise cannot pass for decorrelation."""
    segment = segment_of(np.arange(len(toas.weight)), len(toas.weight))
    sums = [_pair_sums(toas, segment == index, subbands) for index in range(min(SEGMENTS, len(segment)))]
    samples = _correlation(*np.moveaxis(leave_one_out(np.array(sums)), 1, 0))

    known = toas.known[:, subbands].astype(np.float64)
    usable = (known.T @ known >= _FEWEST_GROUPS) & np.isfinite(samples).all(axis=0)
    first, second = np.nonzero(np.triu(usable, 1))
    apart = (frequency[first] - frequency[second]) ** 2 / 2
    if len(apart) < _FEWEST_SUBBANDS or not np.ptp(apart) > 0:
        return Unsupported("too few pairs of subbands share enough groups")
    rate = _fit_fall(samples[:, first, second], apart, np.sqrt(precision[first] * precision[second]))

    error = float(jackknife_error(rate))
    least = max(_SIGNIFICANT * error, _LEAST_FALL / apart.max())
    if not rate[0] > least:
        limit = float((max(rate[0], 0) + least) ** -0.5)
        reason = f"the correlation does not fall significantly across the band (its scale is over {limit:.2g} MHz)"
        return none_found(reason, lower_limit=limit)
    return Estimate(float(rate[0] ** -0.5), float(error * rate[0] ** -1.5 / 2))


def _fit_fall(correlation: NDArray[np.float64], apart: NDArray[Any], weight: NDArray[Any]) -> NDArray[np.float64]:
    """(sample,): 1 / ν_d² for (sample, pair) correlations, by Gauss and Newton's method on every sample at once."""
    rate = np.zeros(len(correlation))
    largest_step = 1 / apart.mean()
    for _ in range(_ITERATIONS):
        shape = np.exp(-rate[:, None] * apart)
        norm = shape**2 @ weight
        fitted = shape * ((shape * correlation) @ weight / norm)[:, None]
        slope = fitted * (apart - ((shape**2 * apart) @ weight / norm)[:, None])
        step = (slope * (fitted - correlation)) @ weight / np.maximum(slope**2 @ weight, 1e-300)
        rate += np.clip(step, -largest_step, largest_step)
        rate = np.clip(rate, -_MOST_RISE / apart.max(), _MOST_FALL / apart[apart > 0].min())
    return rate
