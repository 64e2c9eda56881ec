"""How jitter changes across the band: its size, its correlation between subbands, and the rank of that matrix."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.special
from numpy.typing import NDArray

from fastjit.reducers.resampling import jackknife_error, leave_one_out
from fastjit.reducers.sums import SEGMENTS, segment_of
from fastjit.results.estimate import Estimate, Unsupported, none_found

_FEWEST_GROUPS = 16
_MOST_FITTED = 64  # subbands in the fit of correlation against separation
_RANK_BANDS = 8


@dataclass(frozen=True)
class JitterAcrossBand:
    jitter: NDArray[np.float64]  #: (subband,): rms TOA less radiometer noise; NaN unless that is significant
    jitter_error: NDArray[np.float64]
    correlation: NDArray[np.float64]  #: (subband, subband), with the radiometer noise taken out
    index: Estimate | Unsupported  #: of jitter ∝ frequency^index
    decorrelation: Estimate | Unsupported  #: the scale ν_d, in MHz, of a correlation ∝ exp(−Δν² / 2ν_d²)
    rank_two: bool | Unsupported  #: whether one shared term fails to explain the correlations


def jitter_across_band(toa: NDArray[Any], error: NDArray[Any], frequency: NDArray[Any] | None) -> JitterAcrossBand:
    """From (group, subband) residuals and their radiometer errors, with NaN to leave one out, and (subband,) MHz."""
    known = np.isfinite(toa + error)
    count = known.sum(axis=0)
    centred = np.where(known, toa - np.sum(toa, axis=0, where=known) / np.maximum(count, 1), 0)
    centred *= np.sqrt(count / np.maximum(count - 1, 1))
    radiometer = np.where(known, error, 0) ** 2
    member = segment_of(np.arange(len(toa)), len(toa)) == np.arange(min(SEGMENTS, len(toa)))[:, None]
    with np.errstate(invalid="ignore", divide="ignore"):
        counts = leave_one_out(member @ known.astype(np.float64))
        variance = leave_one_out(member @ (centred**2 - radiometer)) / counts
        chance = radiometer.sum(axis=0) / count * ((1 + np.sqrt(2 / count)) ** 3 - 1)
        seen = (count >= 8) & (variance[0] > np.maximum(chance, 1e-16)) & (variance > 0).all(axis=0)
        jitter = np.sqrt(np.where(seen, variance, np.nan))
        # The Pearson matrix, divided by the share of each subband's scatter that is jitter.
        flags = known.astype(np.float64)
        own = (centred**2 - radiometer).T @ flags
        correlation = (
            centred.T @ centred / np.sqrt(np.where(np.outer(seen, seen) & (own > 0), own, np.nan) * np.abs(own.T))
        )
    np.fill_diagonal(correlation, np.where(seen, 1, np.nan))

    index: Estimate | Unsupported = Unsupported("the frequencies are not known")
    scale: Estimate | Unsupported = index
    if seen.sum() < 3 or len(toa) < _FEWEST_GROUPS:
        index = scale = Unsupported(f"it needs jitter to show in three subbands, over {_FEWEST_GROUPS} groups")
    elif frequency is not None and (frequency > 0).all() and np.ptp(frequency[seen]) > 0:
        share = (variance[0] / (centred**2).sum(axis=0).clip(1e-300) * count)[seen]
        index = _index(np.log(jitter[:, seen]), np.log(frequency[seen]), share)
        step = (seen.sum() - 1) // _MOST_FITTED + 1
        some = np.flatnonzero(seen)[::step]
        scale = _decorrelation(
            centred[:, some], flags[:, some], jitter[:, some], member, frequency[some], share[::step]
        )
    rank_two = _needs_rank_two(centred, radiometer, known)
    return JitterAcrossBand(jitter[0], jackknife_error(jitter), correlation, index, scale, rank_two)


def _slope(y: NDArray[Any], x: NDArray[Any], weight: NDArray[Any]) -> NDArray[np.float64]:
    lever = x - np.average(x, weights=weight)
    return y @ (weight * lever) / (weight @ lever**2)


def _weights(share: NDArray[np.float64]) -> NDArray[np.float64]:
    return share / (1.1 - share)  # radiometer noise blurs a subband whose scatter is little jitter


def _index(log_jitter: NDArray[Any], log_frequency: NDArray[Any], share: NDArray[Any]) -> Estimate:
    slopes = _slope(log_jitter, log_frequency, _weights(share))
    return Estimate(float(slopes[0]), float(jackknife_error(slopes)))


def _decorrelation(
    centred: NDArray[Any],
    flags: NDArray[Any],
    jitter: NDArray[Any],
    member: NDArray[np.bool_],
    frequency: NDArray[Any],
    share: NDArray[Any],
) -> Estimate | Unsupported:
    """Fit ρ₀ exp(−Δν² / 2ν_d²) off the diagonal. ρ₀ is free, so that misjudged noise cannot pass for decorrelation."""
    first, second = np.nonzero(np.triu(flags.T @ flags >= _FEWEST_GROUPS, 1))
    apart = (frequency[first] - frequency[second]) ** 2 / 2
    if len(apart) < 3 or not np.ptp(apart) > 0:
        return Unsupported("too few pairs of subbands share enough groups")
    products, pairs = (
        leave_one_out(np.array([(values[rows].T @ values[rows])[first, second] for rows in member]))
        for values in (centred, flags)
    )
    correlation = products / np.maximum(pairs, 1) / (jitter[:, first] * jitter[:, second])
    weight = np.sqrt(_weights(share[first]) * _weights(share[second]))
    rate = np.zeros(len(correlation))
    for _ in range(30):
        shape = np.exp(-rate[:, None] * apart)
        fitted = shape * ((shape * correlation) @ weight / (shape**2 @ weight))[:, None]
        lever = fitted * (apart - ((shape**2 * apart) @ weight / (shape**2 @ weight))[:, None])
        step = (lever * (fitted - correlation)) @ weight / np.maximum(lever**2 @ weight, 1e-300)
        rate = np.clip(
            rate + np.clip(step, -1 / apart.mean(), 1 / apart.mean()), -3 / apart.max(), 5 / apart[apart > 0].min()
        )
    error = float(jackknife_error(rate))
    if not rate[0] > max(3.3 * error, 1e-4 / apart.max()):
        limit = (max(rate[0], 0) + max(3.3 * error, 1e-4 / apart.max())) ** -0.5
        return none_found(
            f"the correlation does not fall significantly across the band (its scale is over {limit:.2g} MHz)",
            lower_limit=float(limit),
        )
    return Estimate(float(rate[0] ** -0.5), float(error * rate[0] ** -1.5 / 2))


def _needs_rank_two(centred: NDArray[Any], radiometer: NDArray[Any], known: NDArray[np.bool_]) -> bool | Unsupported:
    """The likelihood-ratio test of one common factor, with any loading and any noise in each of up to 8 wide bands."""
    live = np.flatnonzero(known.sum(axis=0) >= max(0.5 * known.sum(axis=0).max(), 1))
    bands = min(_RANK_BANDS, len(live))
    if bands < 4:
        return Unsupported("it takes four subbands to tell rank two from rank one")
    firsts = np.unique(np.arange(len(live)) * bands // len(live), return_index=True)[1]
    weight = known[:, live] / (radiometer[:, live].sum(axis=0) / known[:, live].sum(axis=0) + 1e-300)
    weight /= weight.max()
    total = np.add.reduceat(weight, firsts, axis=1)
    whole = (total > 0).all(axis=1)
    if whole.sum() < max(3 * bands, _FEWEST_GROUPS):
        return Unsupported("too few groups have TOAs across the whole band")
    values = np.add.reduceat(weight * centred[:, live], firsts, axis=1)[whole] / total[whole]
    if not (values.std(axis=0) > 0).all():
        return Unsupported("the TOAs do not scatter")
    values = (values - values.mean(axis=0)) / values.std(axis=0)
    matrix = values.T @ values / len(values) + 1e-10 * np.eye(bands)

    unique = 1 / np.diag(np.linalg.inv(matrix))
    for _ in range(200):  # Lawley's iteration, which is quick when the noise is small
        roots, vectors = np.linalg.eigh(matrix / np.sqrt(np.outer(unique, unique)))
        rest = vectors[:, :-1] ** 2 @ roots[:-1] + vectors[:, -1] ** 2
        unique = np.maximum(unique * rest, 1e-10)
        if abs(rest - 1).max() < 1e-5:
            break
    # Noise that varies from group to group, as in scintillation, has heavier tails than the test assumes.
    residual = values / np.sqrt(unique) @ vectors[:, :-1] / np.sqrt(roots[:-1])
    kurtosis = max(np.mean(np.sum(residual**2, axis=1) ** 2) / (bands**2 - 1), 1)
    statistic = (len(values) - 1 - (2 * bands + 9) / 6) * np.sum(roots[:-1] - np.log(roots[:-1]) - 1) / kurtosis
    return bool(scipy.special.chdtrc(bands * (bands - 3) / 2, statistic) < 1e-3)
