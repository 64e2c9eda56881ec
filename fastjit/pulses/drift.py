"""The straight line through TOAs that a slightly wrong folding period makes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastjit.profiles.arrays import wrap
from fastjit.profiles.offpulse import running_mean
from fastjit.profiles.toa import MIN_SNR
from fastjit.reducers.resampling import MAD_TO_SIGMA
from fastjit.reducers.sums import segment_of
from fastjit.results.estimate import Estimate, Unsupported

_FEWEST = 5
_CELLS = 64
_WILD = 8.0  # robust σ: beyond any jitter, so it catches only TOAs of interference


@dataclass(frozen=True)
class Drift:
    """A delay of `rate` cycles per pulse, which is zero at pulse number `pivot`."""

    rate: float
    pivot: float
    estimate: Estimate | Unsupported  #: the rate with its error
    set_aside: int = 0  #: TOAs left out of the fit as weak or wild

    def at(self, pulse_number: ArrayLike) -> NDArray[np.float64]:
        """The delay in cycles, not wrapped."""
        return self.rate * (np.asarray(pulse_number, np.float64) - self.pivot)


def centre_of(toa: NDArray[Any]) -> float:
    """The median of finite phases, taken across the wrap. Of two clusters half a turn apart, it is in the fuller."""
    counts = np.bincount((toa % 1 * _CELLS).astype(np.int64) % _CELLS, minlength=_CELLS)
    rough = (running_mean(running_mean(counts, _CELLS // 8), _CELLS // 8).argmax() + 0.5) / _CELLS
    offset = wrap(toa - rough)
    return float(wrap(rough + np.median(offset[abs(offset) < 0.3])))


def fit_drift(
    toa: NDArray[Any], toa_error: NDArray[Any], snr: NDArray[Any], pulse_number: NDArray[Any], guess: Drift
) -> Drift:
    """Improve a guess, from (row,) TOAs in cycles out of which it has already been taken.

    Each TOA is weighted by its own error and the jitter together. The rate's error comes from the
    scatter between stretches of the observation, so it allows for pulses that are correlated.
    """
    strong = snr >= MIN_SNR
    if strong.any():  # TOAs that took the interpulse for the pulse would tilt the line towards them
        strong[strong] = abs(wrap(toa[strong] - centre_of(toa[strong]))) < 0.25
    fitted, count = int(np.isfinite(toa).sum()), int(strong.sum())
    if count < _FEWEST:
        reason = f"a drift needs {_FEWEST} TOAs above S/N {MIN_SNR:g}, and these data give {count}"
        return Drift(guess.rate, guess.pivot, Unsupported(reason), fitted - count)
    time, variance = pulse_number[strong] - guess.pivot, toa_error[strong] ** 2
    residual, rate = wrap(toa[strong] - centre_of(toa[strong])), guess.rate
    for _ in range(4):
        spread = MAD_TO_SIGMA * np.median(abs(residual - np.median(residual)))
        total = variance + max(spread**2 - np.median(variance), 1e-18)
        weight = (residual**2 <= _WILD**2 * total) / total
        if np.count_nonzero(weight) < max(_FEWEST, 0.8 * count):  # too many to be a few wild ones
            weight = 1 / total
        lever = time - np.average(time, weights=weight)
        influence = weight * lever / (weight @ lever**2)
        step = influence @ residual
        residual = wrap(residual - np.average(residual, weights=weight) - step * lever)
        rate += step

    used = np.count_nonzero(weight)
    if used < 128:
        error = np.sqrt(weight @ residual**2 / (used - 2) / (weight @ lever**2))
    else:
        segment = segment_of(np.arange(count), count)
        leverage = np.bincount(segment, influence * lever + weight / weight.sum())
        error = np.sqrt(np.sum(np.bincount(segment, influence * residual) ** 2 / np.maximum(1 - leverage, 0.1)))
    return Drift(float(rate), guess.pivot, Estimate(float(rate), float(error)), int(fitted - used))
