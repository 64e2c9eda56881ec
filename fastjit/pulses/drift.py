"""The slip of the pulse's phase that a slightly wrong ephemeris makes: a line, or a parabola if it clearly bends."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.special
from numpy.typing import ArrayLike, NDArray

from fastjit.profiles.arrays import wrap
from fastjit.profiles.offpulse import running_mean
from fastjit.profiles.toa import MIN_SNR
from fastjit.reducers.resampling import MAD_TO_SIGMA
from fastjit.reducers.sums import SEGMENTS
from fastjit.results.estimate import Estimate, Unsupported, none_found

INTERPULSE = 0.25  # cycles: a TOA this far from the rest has taken another pulse for the main one

_FEWEST_TOAS = 5
_FEWEST_FOR_SEGMENTS = 128  # TOAs, from which the error comes from the scatter between segments
_WILD_SIGMA = 8.0  # beyond any jitter, so it catches only TOAs of interference
_MOST_WILD = 0.2  # of the TOAs: any more are not a few wild ones
_REWEIGHTINGS = 4
_ENOUGH_FOR_SPREAD = 4096  # TOAs
_MOST_LEVERAGE = 0.9  # of a segment, so that one that holds all the weight gives a large error and not an infinite one
# A bend must stand out from the scatter between a few long segments. A step or a wave, which may be the pulsar's
# or a timing signal, leaves too much of that scatter to pass.
_BEND_SEGMENTS = 12
_BEND_FALSE_ALARM = 3e-4
_CELLS = 64  # of phase, in which the fullest cluster of TOAs is sought
_CLUSTER_REACH = 0.3  # cycles

_STRAIGHT = none_found("the drift does not bend significantly")


@dataclass(frozen=True)
class Drift:
    """A delay in cycles of rate · n + curvature · n² / 2, at n pulses after the pulse number `pivot`."""

    rate: float
    pivot: float
    estimate: Estimate | Unsupported  #: the rate with its error
    set_aside: int = 0  #: TOAs left out of the fit as weak or wild
    curvature: Estimate | Unsupported = _STRAIGHT

    @property
    def degree(self) -> int:
        return 2 if isinstance(self.curvature, Estimate) else 1

    def at(self, pulse_number: ArrayLike) -> NDArray[np.float64]:
        """The delay in cycles, not wrapped."""
        since_pivot = np.asarray(pulse_number, np.float64) - self.pivot
        delay = self.rate * since_pivot
        if isinstance(self.curvature, Estimate):
            delay += self.curvature.value / 2 * since_pivot**2
        return delay


def centre_of(toa: NDArray[Any]) -> float:
    """The median of finite phases, taken across the wrap. Of two clusters half a turn apart, it is in the fuller."""
    counts = np.bincount((toa % 1 * _CELLS).astype(np.int64) % _CELLS, minlength=_CELLS)
    smooth = running_mean(running_mean(counts, _CELLS // 8), _CELLS // 8)
    rough = (smooth.argmax() + 0.5) / _CELLS
    offset = wrap(toa - rough)
    return float(wrap(rough + np.median(offset[abs(offset) < _CLUSTER_REACH])))


def fit_drift(
    toa: NDArray[Any], toa_error: NDArray[Any], snr: NDArray[Any], pulse_number: NDArray[Any], earlier: Drift
) -> Drift:
    """Improve an earlier drift, from (row,) TOAs in cycles out of which it has already been taken.

    Each TOA is weighted by its own error and the jitter together.
    """
    trusted = snr >= MIN_SNR
    if trusted.any():
        trusted[trusted] = abs(wrap(toa[trusted] - centre_of(toa[trusted]))) < INTERPULSE
    timed = int(np.isfinite(toa).sum())
    count = int(trusted.sum())
    if count < _FEWEST_TOAS:
        reason = f"a drift needs {_FEWEST_TOAS} TOAs above S/N {MIN_SNR:g}, and these data give {count}"
        return Drift(earlier.rate, earlier.pivot, Unsupported(reason), timed - count, earlier.curvature)

    time = pulse_number[trusted] - earlier.pivot
    variance = toa_error[trusted] ** 2
    # The earlier bend is put back, since it must prove itself anew.
    earlier_bend = earlier.at(pulse_number[trusted]) - earlier.rate * time
    delay = wrap(toa[trusted] - centre_of(toa[trusted])) + earlier_bend

    fit = _Polynomial.fit(time, delay, variance, degree=2) if count >= _BEND_SEGMENTS else None
    curvature: Estimate | Unsupported = _STRAIGHT
    if fit and fit.bends():
        curvature = Estimate(2 * fit.coefficients[2], 2 * fit.errors()[2])
    else:
        fit = _Polynomial.fit(time, delay, variance, degree=1)
    rate = float(earlier.rate + fit.coefficients[1])
    return Drift(rate, earlier.pivot, Estimate(rate, float(fit.errors()[1])), timed - fit.used, curvature)


def polynomial_through(
    toa: NDArray[np.float64], variance: NDArray[np.float64], pulse_number: NDArray[Any], degree: int
) -> np.polynomial.Polynomial:
    """The delay against pulse number, for trusted TOAs near 0, fitted as a drift is but with its degree given."""
    pivot = pulse_number.mean()
    fit = _Polynomial.fit(pulse_number - pivot, toa, variance, degree)
    return np.polynomial.Polynomial(fit.coefficients, domain=[pivot - 1, pivot + 1])


@dataclass(frozen=True)
class _Polynomial:
    """A weighted fit. Time is scaled to about ±1 inside it."""

    coefficients: NDArray[np.float64]  # (term,), in cycles per pulse to the power of the term
    design: NDArray[np.float64]  # (TOA, term)
    weight: NDArray[np.float64]  # 0 for a wild TOA
    residual: NDArray[np.float64]
    scale: NDArray[np.float64]  # (term,): the factor that takes a scaled coefficient to a true one

    @classmethod
    def fit(
        cls, time: NDArray[Any], delay: NDArray[np.float64], variance: NDArray[np.float64], degree: int
    ) -> _Polynomial:
        reach = float(abs(time).max())
        design = np.stack([(time / reach) ** power for power in range(degree + 1)]).T
        residual = delay - np.median(delay)
        for _ in range(_REWEIGHTINGS):
            weight = _robust_weights(residual, variance)
            weighted = design.T * weight
            scaled = np.linalg.lstsq(weighted @ design, weighted @ delay)[0]
            residual = delay - design @ scaled
        scale = reach ** -np.arange(degree + 1.0)
        return cls(scaled * scale, design, weight, residual, scale)

    @property
    def used(self) -> int:
        return int(np.count_nonzero(self.weight))

    def errors(self) -> NDArray[np.float64]:
        """(term,). With enough TOAs they allow for pulses that are correlated."""
        if self.used >= _FEWEST_FOR_SEGMENTS:
            return self._errors_from_segments(SEGMENTS)
        reduced_chi_squared = self.weight @ self.residual**2 / (self.used - len(self.scale))
        return self.scale * np.sqrt(reduced_chi_squared * np.diag(self._inverse()))

    def bends(self) -> bool:
        least = -scipy.special.stdtrit(_BEND_SEGMENTS - len(self.scale), _BEND_FALSE_ALARM / 2)
        error = max(self._errors_from_segment_means()[2], self.errors()[2])
        return bool(abs(self.coefficients[2]) > least * error)

    def _inverse(self) -> NDArray[Any]:
        return np.linalg.pinv((self.design.T * self.weight) @ self.design, hermitian=True)

    def _errors_from_segments(self, segments: int) -> NDArray[np.float64]:
        """From how far each segment pulls the fit, allowing for its share in that fit."""
        influence = (self.design @ self._inverse()) * self.weight[:, None]
        firsts = np.arange(segments) * len(self.weight) // segments
        pulls = np.add.reduceat(influence * self.residual[:, None], firsts)
        leverage = np.add.reduceat(np.sum(influence * self.design, axis=1), firsts)
        return np.sqrt((1 / (1 - np.minimum(leverage, _MOST_LEVERAGE))) @ pulls**2) * self.scale

    def _errors_from_segment_means(self) -> NDArray[np.float64]:
        """As if each of a few long segments were one TOA."""
        firsts = np.arange(_BEND_SEGMENTS) * len(self.weight) // _BEND_SEGMENTS
        weight = np.add.reduceat(self.weight, firsts)
        total = np.add.reduceat(self.weight * self.residual, firsts)
        chi_squared = np.sum(total[weight > 0] ** 2 / weight[weight > 0])
        return np.sqrt(chi_squared / (_BEND_SEGMENTS - len(self.scale)) * np.diag(self._inverse())) * self.scale


def _robust_weights(residual: NDArray[np.float64], variance: NDArray[np.float64]) -> NDArray[np.float64]:
    some = slice(None, None, len(residual) // _ENOUGH_FOR_SPREAD + 1)
    spread = MAD_TO_SIGMA * np.median(abs(residual[some] - np.median(residual[some])))
    total = variance + max(spread**2 - np.median(variance[some]), 1e-18)
    tame = residual**2 <= _WILD_SIGMA**2 * total
    if tame.sum() < max(_FEWEST_TOAS, (1 - _MOST_WILD) * len(tame)):
        return 1 / total
    return tame / total
