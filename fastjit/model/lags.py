"""Sums of correlations over all lags between pulses, which give the variance of a long mean."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.model.effects import LONGEST_MEMORY, Subpulses, Wobble
from fastjit.model.model import Model

_NEGLIGIBLE = 1e-12  # a correlation at which a sum may stop
_MOST_LAGS = 28 * LONGEST_MEMORY  # by which the longest memory has fallen to that


@dataclass(frozen=True)
class Factor:
    """A random factor on the pulses, whose mean product at lag Δ is fading[Δ] · cos(2π · rate · Δ)."""

    rate: float = 0.0  #: cycles per pulse
    fading: NDArray[np.float64] | None = None  #: (lag,) from 0, and 0 beyond its end; None if it is 1 for ever

    def times(self, fading: NDArray[np.float64]) -> "Factor":
        """The product with an independent factor, whose mean product at each lag is given."""
        if self.fading is not None:
            lags = min(len(fading), len(self.fading))
            fading = fading[:lags] * self.fading[:lags]
        return Factor(self.rate, fading)

    def over_lags(self, kept: float) -> float:
        """The sum over positive and negative lags of the mean product times kept^|Δ|.

        A part that neither fades nor is forgotten gives 0: it cancels in a long mean, or belongs to the mean profile.
        """
        if self.fading is None:
            if kept == 1:
                return 0.0
            forgotten = 1 - kept
            return forgotten * (1 + kept) / (forgotten**2 + 4 * kept * math.sin(math.pi * self.rate) ** 2)
        if abs(kept) < _NEGLIGIBLE:
            return 1.0
        reach = math.log(_NEGLIGIBLE) / math.log(abs(kept)) if abs(kept) < 1 else math.inf
        lag = np.arange(1, math.ceil(min(reach + 1, len(self.fading))))
        return 1 + 2 * float(np.sum(self.fading[lag] * np.cos(2 * np.pi * self.rate * lag) * kept**lag))


def subpulse_factor(subpulses: Subpulses, harmonic: int) -> Factor:
    """The cosine or the sine of one harmonic of the subpulses' turn, scaled to a mean square of 1."""
    rate = harmonic / subpulses.p3
    if not subpulses.wander:
        return Factor(rate)
    lag = np.arange(_MOST_LAGS)
    rate_correlation = np.exp(-lag / subpulses.wander_pulses)
    sum_variance = np.cumsum(2 * np.cumsum(rate_correlation) - 1)  # of 1, 2, … consecutive unit deviates
    angle_variance = (2 * np.pi * rate * subpulses.wander) ** 2 * np.append(0, sum_variance[:-1])
    # A slight wander outlasts the lags, and an abrupt end would leave part of a cycle uncancelled.
    taper = _NEGLIGIBLE ** ((lag / _MOST_LAGS) ** 8)
    fading = np.exp(-angle_variance / 2) * taper
    return Factor(rate, fading[fading > _NEGLIGIBLE])


def wobble_correlation(wobble: Wobble) -> NDArray[np.float64]:
    """(lag,) from 0, until it is negligible."""
    if not wobble.memory_pulses:
        return np.ones(1)
    lag = np.arange(math.ceil(-math.log(_NEGLIGIBLE) * wobble.memory_pulses))
    return np.exp(-lag / wobble.memory_pulses) * np.cos(2 * np.pi * lag / wobble.period_pulses)


@dataclass(frozen=True)
class Chain:
    """A reversible Markov chain in equilibrium."""

    share: NDArray[np.floating]  #: (state,)
    transition: NDArray[np.floating]  #: (from, to)

    @classmethod
    def of(cls, model: Model) -> "Chain":
        """Its states are the modes, and then each of them in a null."""
        modes = cls._with_dwells([mode.dwell_pulses for mode in model.modes] or [1.0])
        if not (nulls := model.nulls):
            return modes
        shining_pulses = nulls.dwell_pulses * (1 / nulls.fraction - 1)
        switch = cls._with_dwells([shining_pulses, nulls.dwell_pulses])
        return cls(np.kron(switch.share, modes.share), np.kron(switch.transition, modes.transition))

    @classmethod
    def _with_dwells(cls, dwells: list[float]) -> "Chain":
        dwell = np.array(dwells)
        others = max(len(dwell) - 1, 1)
        leaving = (1 - np.eye(len(dwell))) / (dwell[:, None] * others)
        staying = np.diag(1 - leaving.sum(axis=1))
        return cls(dwell / dwell.sum(), leaving + staying)

    def over_lags(self, factor: Factor, kept: float) -> NDArray[np.float64]:
        """(state, state): the chance of that pair of states Δ apart, summed as `Factor.over_lags` sums 1."""
        decays, shapes = self._transients
        sums = np.array([factor.over_lags(kept * decay) for decay in decays])
        return (shapes * sums) @ shapes.T + np.outer(self.share, self.share) * factor.over_lags(kept)

    @functools.cached_property
    def _transients(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """What each departure from equilibrium keeps in a step, and its (state, departure) shape."""
        root = np.sqrt(self.share)
        symmetric = root[:, None] * self.transition / root
        # Equilibrium is moved from 1 to −2, below all the others, where a very slow one cannot mix with it.
        decays, vectors = np.linalg.eigh(symmetric - 3 * np.outer(root, root))
        return decays[1:], root[:, None] * vectors[:, 1:]
