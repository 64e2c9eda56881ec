"""Where a profile has no emission, and the baseline and noise measured there."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.reducers.resampling import MAD_TO_SIGMA

_FAINTEST = 0.005  # of the peak; emission below this counts as none


def running_mean(values: NDArray[Any], width: int) -> NDArray[np.float64]:
    """The circular mean along the last axis over a centred window, whose width is rounded up to an odd number."""
    half, size = width // 2, values.shape[-1]
    sums = np.cumsum(values.take(np.arange(-half - 1, size + half), axis=-1, mode="wrap"), axis=-1, dtype=np.float64)
    return (sums[..., 2 * half + 1 :] - sums[..., :size]) / (2 * half + 1)


def feature_width(profile: NDArray[Any], noise: float = 0.0) -> float:
    """The scale of a profile's edges in cycles, 1 / (2π rms harmonic): √2 w for a Gaussian of rms width w.

    Harmonics that noise of rms `noise` per bin could make are ignored.
    """
    power = abs(np.fft.rfft(np.asarray(profile, np.float64))[1:]) ** 2
    power[power < 12 * len(profile) * noise**2] = 0
    if not power.any():
        return 1 / len(profile)
    return float(np.sqrt(power.sum() / (power @ np.arange(1, len(power) + 1) ** 2)) / (2 * np.pi))


@dataclass(frozen=True)
class OffPulse:
    """An off-pulse window. If it is not `clean`, emission fills the turn and it is merely the faintest part."""

    mask: NDArray[np.bool_]  # (bin,)
    clean: bool

    def baseline(self, profiles: NDArray[Any]) -> NDArray[Any]:
        """The mean level of (..., bin) profiles."""
        return profiles @ (self.mask / self.mask.sum()).astype(profiles.dtype)

    def bins_of(self, profiles: NDArray[Any]) -> NDArray[Any]:
        """A copy of the off-pulse bins of (..., bin) profiles, with those on both sides of phase 0 joined."""
        edges = np.flatnonzero(np.diff(self.mask, prepend=False, append=False)).reshape(-1, 2)
        runs = np.roll(edges, 1, axis=0) if self.mask[0] and self.mask[-1] else edges
        return np.concatenate([profiles[..., start:stop] for start, stop in runs], axis=-1)

    def variance(self, profiles: NDArray[Any]) -> NDArray[np.float64]:
        """The noise variance in one bin of (..., bin) profiles."""
        if self.clean:
            values = self.bins_of(profiles)
            values -= values.mean(axis=-1, keepdims=True)
            return np.einsum("...i,...i->...", values, values, dtype=np.float64) / (values.shape[-1] - 1)
        # Second differences cancel the smooth emission, and hold 6 times the variance of white noise.
        index = np.flatnonzero(self.mask)
        before, here, after = (profiles.take(index + step, axis=-1, mode="wrap") for step in (-1, 0, 1))
        return np.square(before + after - 2 * here, dtype=np.float64).mean(axis=-1) / 6


def fewest_off_pulse_bins(bins: int) -> int:
    """A narrower window gives too rough a baseline and noise, and emission is then taken to fill the turn."""
    return max(4, bins // 20)


def find_off_pulse(profile: NDArray[Any], rows: NDArray[Any] | None = None) -> OffPulse:
    """Every bin of a mean profile or template that is well clear of emission, interpulses included.

    `rows` are the (row, bin) profiles behind a mean. Their scatter tells bumps of red noise from emission.
    """
    bins = len(profile)
    steps = profile - np.roll(profile, 1)
    noise = MAD_TO_SIGMA * float(np.median(abs(steps - np.roll(steps, 1)))) / np.sqrt(6)
    width = feature_width(profile, noise) * bins
    quiet = _faintest(profile, max(4, bins // 8))

    scatter = {span: noise / np.sqrt(span) for span in (1, min(2 * int(width) + 1, bins // 8 | 1))}
    if rows is not None and len(rows) > 3:
        some = rows[:: len(rows) // 256 + 1]
        some = some - some[:, quiet].mean(axis=1, keepdims=True)
        for span, white in scatter.items():
            spread = running_mean(some, span).std(axis=0, ddof=1)
            scatter[span] = max(white, np.quantile(spread, 0.3) / np.sqrt(len(rows)))

    level, mask = profile[quiet].mean(), quiet
    for _ in range(2):  # the faintest stretch lies below the true level by chance, so measure it again
        emitting = np.zeros(bins, bool)
        for span, rms in scatter.items():
            threshold = max(_FAINTEST * (profile.max() - level), 4.5 * rms)
            emitting |= running_mean(profile, span) > level + threshold
        mask = running_mean(emitting, min(2 * int(1.2 * width + 1), bins - 2)) < 0.5 / bins
        if mask.sum() < fewest_off_pulse_bins(bins):
            return OffPulse(_faintest(profile, max(4, bins // 16)), clean=False)
        level = profile[mask].mean()
    return OffPulse(mask, clean=True)


def _faintest(profile: NDArray[Any], width: int) -> NDArray[np.bool_]:
    centre = running_mean(profile, width).argmin()
    return np.roll(np.arange(len(profile)) <= width // 2 * 2, centre - width // 2)


def runs_of(bins: NDArray[np.int64], longest_step: int) -> list[NDArray[np.int64]]:
    """Rising bins, cut wherever they step by more than `longest_step`."""
    return np.split(bins, np.flatnonzero(np.diff(bins) > longest_step) + 1)


def longest_run(mask: NDArray[np.bool_]) -> NDArray[np.int64]:
    """The bins of the longest circular run in a mask."""
    origin = int(mask.argmin())
    return (max(runs_of(np.flatnonzero(np.roll(mask, -origin)), 1), key=len) + origin) % len(mask)
