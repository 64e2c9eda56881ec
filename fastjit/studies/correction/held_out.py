"""What correcting one set of TOAs gains, measured on profiles that took no part in the fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.arrays import wrap
from fastjit.pulses.drift import centre_of, polynomial_through
from fastjit.reducers.resampling import jackknife_error, partial_totals
from fastjit.reducers.tiny import TINY
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.studies.averaging.averages import TimedAverages
from fastjit.studies.correction.folds import Folds
from fastjit.studies.correction.regression import Regression, wiener_filter

_FEWEST_TOAS = 32  # four in each fold
_TOAS_A_SCORE = 8  # with fewer, a coefficient's error costs more than its score can gain
_GAIN_SIGMA = 2.5  # chance gains as much in under 1% of observations
_LEAST_GAIN = 0.005  # of the scatter: less is not worth changing a TOA for
_LEAST_SIGNAL_SHARE = 0.05  # of a score's variance, so that one that seems all noise is still tried
_LEAST_JITTER_VARIANCE = 1e-18  # cycles², which keeps the weights finite where there is no noise
_LEAST_ERROR_TOAS = 0.5  # over the count: how much one idle coefficient moves the ratio


@dataclass(frozen=True)
class HeldOut:
    ratio: Estimate | Unsupported  #: held-out scatter after over before; exactly 1 where there is no gain
    #: Fitted to all the TOAs. It has no coefficients where there is no gain, and is None without a ratio.
    regression: Regression | None = None
    #: (profile,) cycles to subtract from each TOA, with the drift's change; None where there is no gain.
    predicted: NDArray[np.float64] | None = None

    @property
    def components(self) -> int:
        return len(self.regression.coefficients) if self.regression else 0

    def corrected(self, toa: NDArray[np.float64], fitted: NDArray[np.bool_]) -> NDArray[np.float64]:
        """(row,) TOAs less what is predicted, of which `fitted` marks those that were given to the fit."""
        result = toa.copy()
        if self.predicted is not None:
            result[fitted] = wrap(toa[fitted] - self.predicted)
        return result


def fit_correction(
    timed: TimedAverages, pulse_number: NDArray[np.float64], drift_degree: int, least_snr: float, pulses: float
) -> HeldOut:
    """Regress the trusted TOAs of averages of so many `pulses`, at these (profile,) times, on their shape scores.

    The drift is fitted again to the degree that it had, so that no more of a timing signal is taken out than before.
    """
    trusted = (timed.snr >= least_snr) & np.isfinite(timed.scores).all(axis=1)
    count = int(trusted.sum())
    if count < _FEWEST_TOAS:
        reason = f"cross-validation needs {_FEWEST_TOAS} TOAs that are bright enough to trust, and has {count}"
        return HeldOut(Unsupported(reason))
    toa = wrap(timed.toa[trusted].astype(np.float64) - centre_of(timed.toa[trusted]))
    toa -= toa.mean()
    time = pulse_number[trusted]
    radiometer = np.square(timed.error[trusted], dtype=np.float64)
    weight = 1 / (radiometer + max(np.mean(toa**2 - radiometer), _LEAST_JITTER_VARIANCE))
    weight /= weight.sum()

    scores = _Scores.of(timed.scores[trusted, : count // _TOAS_A_SCORE], timed.score_noise[trusted], weight)
    folds = Folds.of(toa, weight, scores.filtered, time, drift_degree)
    coefficients = folds.coefficients()
    by_shape = folds.held_out()

    # The drift is fitted again on both sides, or refitting it to averages would pass for a gain.
    before = toa - folds.drift_alone()
    if not len(coefficients):
        return _no_gain(_scatter_ratio(before - by_shape, before), toa, radiometer, pulses)
    noise_after = radiometer + scores.noise_variance(coefficients)
    drift = polynomial_through(toa - by_shape, noise_after, time, drift_degree)
    after = toa - by_shape - drift(time)
    ratio = _scatter_ratio(after, before)
    if 1 - ratio.value <= max(_GAIN_SIGMA * ratio.error, _LEAST_GAIN):
        return _no_gain(ratio, toa, radiometer, pulses)

    predicted = drift(pulse_number) - drift(time).mean()
    predicted[trusted] += by_shape
    used = slice(len(coefficients))
    jitter = _jitter(after, noise_after)
    regression = Regression(pulses, scores.centre[used], scores.variance[used], coefficients, jitter)
    return HeldOut(ratio, regression, predicted)


def _no_gain(tried: Estimate, toa: NDArray[np.float64], radiometer: NDArray[np.float64], pulses: float) -> HeldOut:
    """Its regression changes no TOA, and only adds the jitter to its error."""
    nothing = np.empty(0)
    regression = Regression(pulses, nothing, nothing, nothing, _jitter(toa, radiometer))
    return HeldOut(Estimate(1.0, max(tried.error, _LEAST_ERROR_TOAS / len(toa))), regression)


@dataclass(frozen=True)
class _Scores:
    centre: NDArray[np.float64]  # (shape,)
    variance: NDArray[np.float64]  # (shape,), less the noise's
    noise: NDArray[np.float32]  # (profile,), the rms that it gives each score
    filtered: NDArray[np.float64]  # (profile, shape): less the centre, and weighted down as the noise calls for

    @classmethod
    def of(cls, scores: NDArray[np.float32], noise: NDArray[np.float32], weight: NDArray[np.float64]) -> _Scores:
        """The (profile,) weights sum to 1."""
        filtered = scores.astype(np.float64)
        centre = weight @ filtered
        filtered -= centre
        total = weight @ filtered**2
        variance = np.maximum(total - weight @ noise**2, _LEAST_SIGNAL_SHARE * total)
        filtered *= wiener_filter(variance, noise)
        return cls(centre, variance, noise, filtered)

    def noise_variance(self, coefficients: NDArray[np.float64]) -> NDArray[np.float64]:
        """(profile,): what the noise of the first scores adds to TOAs that are corrected with these coefficients."""
        factors = coefficients * wiener_filter(self.variance[: len(coefficients)], self.noise)
        return np.sum(factors**2, axis=1) * self.noise**2


def _scatter_ratio(after: NDArray[np.float64], before: NDArray[np.float64]) -> Estimate:
    ratios = np.sqrt(_partial_squares(after) / np.maximum(_partial_squares(before), TINY))
    return Estimate(float(ratios[0]), float(jackknife_error(ratios)))


def _partial_squares(toa: NDArray[np.float64]) -> NDArray[np.float64]:
    """The sum of squares about the mean: of all the TOAs, and then without each segment."""
    count, total, squares = partial_totals(np.stack([np.ones(len(toa)), toa, toa**2], axis=1)).T
    return np.maximum(squares - total**2 / count, 0)


def _jitter(toa: NDArray[np.float64], noise_variance: NDArray[np.float64]) -> float:
    """The scatter beyond the noise's."""
    return float(np.sqrt(max(toa.var(ddof=1) - noise_variance.mean(), 0)))
