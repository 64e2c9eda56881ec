"""The jitter of each subband by maximum likelihood, in which every TOA counts by its own error."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.reducers.resampling import jackknife_error, partial_totals
from fastjit.results.estimate import Estimate

FEWEST_GROUPS = 8  # in a subband, for its scatter to mean anything
_SIGNIFICANT = 3.0  # standard deviations
_ROUNDING = 1e-8  # cycles
_WEIGHTINGS = 8
_LIMIT_SIGMA = 2.0  # an upper limit holds 98% of the time
_OWN_SHARE = 0.05  # of the variance of a subband's measured jitter, that is taken not to be shared with the others
_INDICES = np.linspace(-8, 8, 65)  # that are tried first; no pulsar comes near the ends
_REFINEMENTS = 6


@dataclass(frozen=True)
class WeightedToas:
    """(group, subband) arrays, 0 where a TOA is left out."""

    residual: NDArray[np.float64]  # about the subband's weighted mean, and enlarged by what that mean took up
    noise: NDArray[np.float64]  # the radiometer variance
    weight: NDArray[np.float64]  # the inverse of the whole variance, scaled to at most 1 in each subband

    @classmethod
    def of(cls, toa: NDArray[Any], error: NDArray[Any]) -> WeightedToas:
        known = np.isfinite(toa + error)
        toa = np.where(known, toa, 0)
        noise = np.where(known, error, 0) ** 2
        weight = known.astype(np.float64)
        for _ in range(_WEIGHTINGS):
            found = cls._centred(toa, noise, weight)
            jitter = np.maximum(_ratio(found._excess.sum(axis=0), np.sum(weight**2, axis=0)), _ROUNDING**2)
            weight = known / (jitter + noise)
            weight = _ratio(weight, weight.max(axis=0))
        return cls._centred(toa, noise, weight)

    @classmethod
    def _centred(cls, toa: NDArray[Any], noise: NDArray[Any], weight: NDArray[Any]) -> WeightedToas:
        share = _ratio(weight, weight.sum(axis=0))
        residual = (toa - np.sum(share * toa, axis=0)) * (weight > 0)
        return cls(_ratio(residual, np.sqrt(np.maximum(1 - share, 0))), noise, weight)

    @property
    def known(self) -> NDArray[np.bool_]:
        return self.weight > 0

    @property
    def _excess(self) -> NDArray[np.float64]:
        return self.weight**2 * (self.residual**2 - self.noise)


@dataclass(frozen=True)
class SubbandJitter:
    """(subband,) arrays, for the TOA of one group."""

    variances: NDArray[np.float64]  # (sample, subband): of the jitter, from all groups and then without each segment
    noise: NDArray[np.float64]  # the weighted mean of the radiometer variance
    groups: NDArray[np.float64]  # how many count, in effect
    measured: NDArray[np.bool_]  # whether there were enough of them

    @classmethod
    def of(cls, toas: WeightedToas) -> SubbandJitter:
        weight = toas.weight**2
        variances = _ratio(partial_totals(toas._excess), partial_totals(weight))
        noise = _ratio(np.sum(weight * toas.noise, axis=0), weight.sum(axis=0))
        groups = _ratio(np.sum(weight * toas.noise, axis=0) ** 2, np.sum((weight * toas.noise) ** 2, axis=0))
        groups = np.where(groups > 0, groups, toas.known.sum(axis=0))
        return cls(variances, noise, np.maximum(groups - 1, 1), toas.known.sum(axis=0) >= FEWEST_GROUPS)

    @property
    def seen(self) -> NDArray[np.bool_]:
        """Whether it exceeds what noise alone would give: χ², which a cube root makes normal."""
        chance = self.noise * ((1 + _SIGNIFICANT * np.sqrt(2 / self.groups) / 3) ** 3 - 1)
        return self.measured & (self.variances[0] > np.maximum(chance, _ROUNDING**2)) & (self.variances > 0).all(axis=0)

    @property
    def samples(self) -> NDArray[np.float64]:
        """(sample, subband) rms; NaN unless it is seen."""
        return np.sqrt(np.where(self.seen, self.variances, np.nan))

    @property
    def upper_limit(self) -> NDArray[np.float64]:
        """Of the rms, where it was measured and not seen; NaN elsewhere."""
        total = np.maximum(self.variances[0], 0) + self.noise
        highest = total / np.maximum(1 - 2 / (9 * self.groups) - _LIMIT_SIGMA * np.sqrt(2 / self.groups) / 3, 0.1) ** 3
        return np.sqrt(np.where(self.measured & ~self.seen, highest - self.noise, np.nan))

    @property
    def precision(self) -> NDArray[np.float64]:
        """The relative weight of each subband in a comparison with the others."""
        return self._precision(np.maximum(self.variances[0], _ROUNDING**2)) * self.variances[0] ** 2

    def index(self, frequency: NDArray[np.float64]) -> Estimate:
        """Of jitter ∝ frequency^index. Subbands in which none is seen count too, or the law would be too flat."""
        log_frequency = np.log(frequency / np.exp(np.log(frequency).mean()))
        weight = self._precision(np.median(self.variances[0, self.seen]))
        laws = np.exp(2 * _INDICES[:, None] * log_frequency)
        overlap = np.maximum(laws @ (weight * self.variances[0]), 0)
        index = _INDICES[np.argmax(overlap**2 / (laws**2 @ weight))]
        for _ in range(_REFINEMENTS):
            law = np.exp(2 * index * log_frequency)
            law *= max((weight * law) @ self.variances[0] / (weight @ law**2), _ROUNDING**2)
            weight = self._precision(law)
            design = np.column_stack([law, 2 * log_frequency * law]) * np.sqrt(weight)[:, None]
            size, step = np.linalg.lstsq(design, (self.variances * np.sqrt(weight)).T)[0]
            indices = index + step / size
            index = float(np.clip(indices[0], index - 1, index + 1))
        return Estimate(index, float(jackknife_error(indices)))

    def _precision(self, jitter: Any) -> NDArray[np.float64]:
        """The inverse variance of each subband's result, less what all share because they see the same pulses."""
        own = _OWN_SHARE * jitter**2 + 2 * jitter * self.noise + self.noise**2
        return self.measured * self.groups / own


def _ratio(above: Any, below: Any) -> NDArray[np.float64]:
    """0 where there is nothing below."""
    return above / np.where(below > 0, below, np.inf)
