"""Each row's shape as a few numbers: principal components of the rows as they lie, or once each is aligned."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.studies.components.decomposition import PrincipalComponents
from fastjit.studies.states.shape_series import ShapeSeries

_MOST_COMPONENTS = 12
_EXTRA_COMPONENTS = 3  # beyond the significant ones, because an average can show what no pulse does
_LEAST_NOISE = 1e-6  # of the first component's rms, for data without noise
_MOST_IN_NULLS = 0.15  # of a pulse's rms; the nulls of real pulsars hold up to 0.1, from faint pulses among them
_EMISSION_SIGMA = 3  # by which they must exceed that
_NOISE_FLOOR = 0.1  # of the variance at the noise edge: if no component beats that, the rest is rounding


@dataclass(frozen=True)
class ShapeScores:
    """Arrays over rows are NaN where the rows are zapped."""

    scores: NDArray[Any]  # (row, component), of what is left once the brightness is fitted
    centre: NDArray[np.float64]  # (component,): what was taken from the scores to centre them
    brightness: NDArray[Any]  # (row,)
    noise: NDArray[Any]  # (row,): the rms in one bin, and so in one score
    components: NDArray[np.float64]  # (component, bin)
    significant: int  # how many of them show in single rows
    unit: float  # the rms of the first score
    mean_profile: NDArray[np.float64]  # (bin,)
    flux_unit: float = 1.0  # of all these, in the units of the observation

    @classmethod
    def of(
        cls,
        principal: PrincipalComponents,
        scores: NDArray[Any],
        brightness: NDArray[Any],
        noise: NDArray[Any],
        mean_profile: NDArray[np.float64],
    ) -> ShapeScores | None:
        """None if the rows do not vary at all."""
        significant = principal.significant if isinstance(principal.significant, int) else 0
        count = min(significant + _EXTRA_COMPONENTS, _MOST_COMPONENTS, scores.shape[1])
        if not count or principal.variances[0] <= 0:
            return None
        if not significant:
            noise = np.maximum(noise, np.sqrt(_NOISE_FLOOR * principal.noise_edge))
        return cls(
            scores=scores[:, :count],
            centre=principal.centre[:count],
            brightness=brightness,
            noise=noise,
            components=principal.components[:count],
            significant=significant,
            unit=float(np.sqrt(principal.variances[0])),
            mean_profile=mean_profile,
        )

    def series(self, usable: NDArray[np.bool_], emitting: NDArray[np.bool_], time: NDArray[Any]) -> ShapeSeries:
        """Of the `usable` rows, for which the other arguments are given."""
        scores = np.empty((len(self.centre), len(time)), np.float32).T
        for index, centre in enumerate(self.centre):  # scores about 0, not about their mean, scale with the brightness
            scores[:, index] = (self.scores[usable, index] + centre) * emitting / self.unit
        brightness = self.brightness[usable].astype(float) * emitting
        return ShapeSeries.of(scores, brightness, self.noise[usable] / self.unit + _LEAST_NOISE, time)

    def shows_emission(self, usable: NDArray[np.bool_], emitting: NDArray[np.bool_]) -> bool:
        """Whether the rows that are not `emitting` hold a pulse of another shape, which the brightness cannot see.

        A drifting subpulse at the edge of the window is one.
        """
        dark = np.flatnonzero(usable)[~emitting]
        if len(dark) < 2:
            return False
        scores = self.scores[dark] + self.centre
        error = np.sqrt(scores.var(axis=0, ddof=1).sum() / len(dark))
        pulse = self._mean_pulse(usable, emitting)
        allowed = _MOST_IN_NULLS * np.linalg.norm(pulse - pulse.mean()) + _EMISSION_SIGMA * error
        return bool(np.linalg.norm(scores.mean(axis=0)) > allowed)

    def profile_of(
        self, shape: NDArray[np.float64], usable: NDArray[np.bool_], emitting: NDArray[np.bool_]
    ) -> tuple[NDArray[np.float64], float]:
        """What a shape of that series adds to a pulse of mean brightness, and its rms over that of such a pulse."""
        brightness = self.brightness[usable].astype(float)
        rms = np.sqrt(np.mean((brightness * emitting) ** 2))
        profile = shape @ self.components * self.unit * brightness[emitting].mean() / rms
        return profile * self.flux_unit, float(profile.std() / self._mean_pulse(usable, emitting).std())

    def _mean_pulse(self, usable: NDArray[np.bool_], emitting: NDArray[np.bool_]) -> NDArray[np.float64]:
        brightness = self.brightness[usable].astype(float)
        return self.mean_profile * brightness[emitting].mean() / brightness.mean()
