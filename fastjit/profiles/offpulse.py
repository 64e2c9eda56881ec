"""Where a profile has no emission, and the baseline and noise measured there."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.reducers.resampling import MAD_TO_SIGMA

_FAINTEST = 0.005  # of the peak; emission below this counts as none
_EMISSION_SIGMA = 4.5  # which noise passes in under one profile in a hundred
_MARGIN_WIDTHS = 1.2  # of the pulse's edges, by which single pulses stray beyond the mean's emission
_NOISE_POWER = 12  # times its mean: what noise reaches in one harmonic of 10⁵
_FEWEST_SCATTER_ROWS = 4  # for a scatter between them
_SCATTER_ROWS = 256  # are enough to measure the scatter between rows
_QUIET_QUANTILE = 0.3  # of the bins' scatters: off the pulse, if that fills under two thirds of the turn

FEWEST_BINS = 4  # of any off-pulse window, for a baseline and a variance
# Parts of a turn.
_NARROWEST_CLEAN_WINDOW = 1 / 20
_FIRST_WINDOW = 1 / 8  # for a first baseline, which even a wide pulse leaves clear
_UNCLEAN_WINDOW = 1 / 16  # narrower, since every bin of it holds some emission
_WIDEST_SMOOTHING = 1 / 8  # more would smear the pulse over the first window

#: The variance of second differences of white noise, over that of the noise.
_SECOND_DIFFERENCE_GAIN = 6


def running_mean(values: NDArray[Any], width: int) -> NDArray[np.float64]:
    """The circular mean along the last axis over a centred window, whose width is rounded up to an odd number."""
    half = width // 2
    span = 2 * half + 1
    size = values.shape[-1]
    wrapped = values.take(np.arange(-half - 1, size + half), axis=-1, mode="wrap")
    sums = np.cumsum(wrapped, axis=-1, dtype=np.float64)
    return (sums[..., span:] - sums[..., :size]) / span


def widened(mask: NDArray[np.bool_], width: int) -> NDArray[np.bool_]:
    """Every bin that has a true one in the circular window of this width about it."""
    return running_mean(mask, width) > 0


def feature_width(profile: NDArray[Any], noise: float = 0.0) -> float:
    """The scale of a profile's edges in cycles, 1 / (2π rms harmonic): √2 w for a Gaussian of rms width w.

    Harmonics that noise of rms `noise` per bin could make are ignored.
    """
    power = abs(np.fft.rfft(np.asarray(profile, np.float64))[1:]) ** 2
    power[power < _NOISE_POWER * len(profile) * noise**2] = 0
    if not power.any():
        return 1 / len(profile)
    harmonic = np.arange(1, len(power) + 1)
    return float(np.sqrt(power.sum() / (power @ harmonic**2)) / (2 * np.pi))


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
        if self.clean and profiles.dtype == np.float32:
            from fastjit.kernels.row_sums import window_variances  # opening a file must not wait for Numba

            return window_variances(profiles.reshape(-1, len(self.mask)), self.mask).reshape(profiles.shape[:-1])
        if self.clean:
            return self.bins_of(profiles).var(axis=-1, ddof=1, dtype=np.float64)
        # Second differences cancel the smooth emission.
        index = np.flatnonzero(self.mask)
        before = profiles.take(index - 1, axis=-1, mode="wrap")
        here = profiles.take(index, axis=-1)
        after = profiles.take(index + 1, axis=-1, mode="wrap")
        return np.square(before + after - 2 * here, dtype=np.float64).mean(axis=-1) / _SECOND_DIFFERENCE_GAIN


def fewest_off_pulse_bins(bins: int) -> int:
    """A narrower window gives too rough a baseline and noise, and emission is then taken to fill the turn."""
    return max(FEWEST_BINS, int(_NARROWEST_CLEAN_WINDOW * bins))


def find_off_pulse(profile: NDArray[Any], rows: NDArray[Any] | None = None) -> OffPulse:
    """Every bin of a mean profile or template that is well clear of emission, interpulses included.

    `rows` are the (row, bin) profiles behind a mean. Their scatter tells bumps of red noise from emission.
    """
    bins = len(profile)
    noise = _white_noise(profile)
    edge_bins = feature_width(profile, noise) * bins
    mask = _faintest(profile, _FIRST_WINDOW)

    # Narrow emission shows in single bins, and faint emission once it is smoothed to its own width.
    smoothing = min(2 * int(edge_bins) + 1, int(_WIDEST_SMOOTHING * bins) | 1)
    scatter = {span: noise / np.sqrt(span) for span in (1, smoothing)}
    if rows is not None and len(rows) >= _FEWEST_SCATTER_ROWS:
        some = rows[:: len(rows) // _SCATTER_ROWS + 1]
        some = some - some[:, mask].mean(axis=1, keepdims=True)
        for span, white in scatter.items():
            between_rows = running_mean(some, span).std(axis=0, ddof=1)
            scatter[span] = max(white, np.quantile(between_rows, _QUIET_QUANTILE) / np.sqrt(len(rows)))

    margin = int(_MARGIN_WIDTHS * edge_bins + 1)
    for _ in range(2):  # the faintest part lies below the true level by chance, so measure it again
        level = profile[mask].mean()
        emitting = np.zeros(bins, bool)
        for span, rms in scatter.items():
            threshold = max(_FAINTEST * (profile.max() - level), _EMISSION_SIGMA * rms)
            emitting |= running_mean(profile, span) > level + threshold
        mask = ~widened(emitting, min(2 * margin, bins - 2))
        if mask.sum() < fewest_off_pulse_bins(bins):
            return OffPulse(_faintest(profile, _UNCLEAN_WINDOW), clean=False)
    return OffPulse(mask, clean=True)


def _white_noise(profile: NDArray[Any]) -> float:
    """The rms of one bin, from second differences, whose median no pulse changes."""
    steps = profile - np.roll(profile, 1)
    second_differences = steps - np.roll(steps, 1)
    return float(MAD_TO_SIGMA * float(np.median(abs(second_differences))) / np.sqrt(_SECOND_DIFFERENCE_GAIN))


def _faintest(profile: NDArray[Any], share: float) -> NDArray[np.bool_]:
    """The faintest run of bins that spans about this share of the turn."""
    half = max(FEWEST_BINS, int(share * len(profile))) // 2
    centre = running_mean(profile, 2 * half).argmin()
    return np.roll(np.arange(len(profile)) <= 2 * half, centre - half)


def runs_of(bins: NDArray[np.int64], longest_step: int) -> list[NDArray[np.int64]]:
    """Rising bins, cut wherever they step by more than `longest_step`."""
    return np.split(bins, np.flatnonzero(np.diff(bins) > longest_step) + 1)


def longest_run(mask: NDArray[np.bool_]) -> NDArray[np.int64]:
    """The bins of the longest circular run in a mask."""
    origin = int(mask.argmin())
    runs = runs_of(np.flatnonzero(np.roll(mask, -origin)), 1)
    return (max(runs, key=len) + origin) % len(mask)
