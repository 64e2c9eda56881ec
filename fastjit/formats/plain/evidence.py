"""What a sample of the values shows: along which axis a pulse lies, and what its polarisation products are."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

#: The height of a mean profile, in units of its own scatter, that noise does not reach.
SEEN = 8.0
_MAD_TO_SIGMA = 1.4826  # as in the reducers, whose import would load SciPy
_HIGHEST = 1000.0  # data with no noise have no scatter, and count as this high
_WINDOWS_A_TURN = 32  # a faint pulse is sought in windows of about the usual width
_OFF_PULSE_SHARE = 8  # the lowest eighth of the turn is the baseline
_SIGNIFICANT = 5.0  # σ
_ROUNDING = 0.03  # of the peak: a smaller excess may come from rounding, or from the choice of baseline
_LEAST_DIP = 0.01  # of the peak
_UNPOLARISED = 0.1  # of the peak: channels are seldom so much fainter than their neighbours


@dataclass(frozen=True)
class Prominence:
    """How far the mean profile along an axis rises, in three measures."""

    peak: float  # over the scatter of the profile itself, which is large for anything but a pulse
    broad_peak: float  # the same, but for peaks of a single bin, as one bright row would make
    signal: float  # over the noise from bin to bin, so that any smooth change counts


def prominence(values: NDArray[np.float64], axis: int) -> Prominence:
    """Of the profiles that lie along an axis of a sample."""
    profiles = np.moveaxis(values, axis, -1).reshape(-1, values.shape[axis])
    known = np.isfinite(profiles)
    departures = np.where(known, profiles, 0)
    departures -= departures.sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
    departures *= known
    size = np.sqrt(np.einsum("ij,ij->i", departures, departures))
    if not size.any():
        return Prominence(0.0, 0.0, 0.0)
    # Loud profiles count as no more than usual ones, so that interference does not decide.
    usual = _middle(size[size > 0])
    mean = (1 / np.maximum(size, usual)) @ departures
    floor = 1e-9 * len(profiles)  # of rounding
    wrapped = np.concatenate([mean[-1:], mean, mean[:1]])
    broad = mean.clip(np.minimum(wrapped[:-2], wrapped[2:]), np.maximum(wrapped[:-2], wrapped[2:]))  # median of three
    noise = _MAD_TO_SIGMA * _middle(abs(np.diff(mean))) / np.sqrt(2)
    return Prominence(
        peak=max(_extremes(mean, floor)),
        broad_peak=_extremes(broad, max(floor, noise))[0],
        signal=float(min(np.ptp(mean) / max(noise, floor), _HIGHEST)),
    )


def _extremes(profile: NDArray[np.float64], least_scatter: float) -> tuple[float, float]:
    """How far a profile rises and how far it falls, over its own scatter."""
    rise = 0.0
    fall = 0.0
    for width in {1, max(len(profile) // _WINDOWS_A_TURN, 1)}:
        smooth = _window_means(profile, width)
        smooth -= _middle(smooth)
        scatter = max(_MAD_TO_SIGMA * _middle(abs(smooth)), least_scatter / np.sqrt(width))
        rise = max(rise, smooth.max() / scatter)
        fall = max(fall, -smooth.min() / scatter)
    return float(min(rise, _HIGHEST)), float(min(fall, _HIGHEST))


def _middle(values: NDArray[np.float64]) -> float:
    """The upper median, which for so few values is much quicker than NumPy's."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def _window_means(profiles: NDArray[np.float64], width: int) -> NDArray[np.float64]:
    """The circular running mean of (..., bin) profiles, from each bin on."""
    sums = np.cumsum(np.concatenate([profiles[..., -1:], profiles, profiles[..., : width - 1]], axis=-1), axis=-1)
    return (sums[..., width:] - sums[..., :-width]) / width


@dataclass(frozen=True)
class Products:
    """What the mean pulses of four products or channels allow them to be."""

    seen: bool  # whether the first shows a pulse; if not, the rest says nothing
    stokes: bool  # whether I² ≥ Q² + U² + V² holds
    coherence: bool  # whether AA · BB ≥ CR² + CI² holds, and BB is not negative
    negative: bool  # whether any pulse is, as that of a channel cannot be
    faint: tuple[bool, ...]  # for each, whether it has next to no pulse
    second_share: float  # the second's pulse over the first's
    quiet_cross: bool  # whether the last two have half the noise power of the first two, as CR and CI have

    @property
    def state(self) -> str:
        """The likelier, if they are products."""
        if self.seen and self.stokes != self.coherence:
            return "IQUV" if self.stokes else "AABBCRCI"
        balanced = self.seen and self.second_share > 0.7  # as AA and BB are, and I and Q hardly ever
        return "AABBCRCI" if self.quiet_cross or balanced else "IQUV"


def weigh_products(values: NDArray[np.float64], product_axis: int, bin_axis: int) -> Products:
    """Judge a sample that has four of something along `product_axis`."""
    bins = values.shape[bin_axis]
    profiles = np.moveaxis(values, (product_axis, bin_axis), (0, -1)).reshape(4, -1, bins)
    profiles = profiles[:, np.isfinite(profiles).all(axis=(0, 2))]
    if not profiles.size:
        return Products(False, True, True, False, (False,) * 4, 0.0, False)
    mean = profiles.mean(axis=1)
    width = max(bins // _OFF_PULSE_SHARE, 1)
    off_pulse = (_window_means(mean[0], width).argmin() + np.arange(width)) % bins
    mean -= mean[:, off_pulse].mean(axis=1, keepdims=True)
    noise = _MAD_TO_SIGMA * np.median(abs(np.diff(mean)), axis=1) / np.sqrt(2)

    window = max(bins // (2 * _WINDOWS_A_TURN), 1)
    pulse = _window_means(mean, window)
    peak = pulse[0].max()
    error = noise.max() * np.sqrt(1 / window + 1 / width)
    margin = max(_SIGNIFICANT * error, _ROUNDING * peak)
    first, second, third, fourth = pulse
    cross = np.hypot(third, fourth)
    depth = min(first.min(), 0) - pulse.min(axis=1)
    dips = (depth > max(_SIGNIFICANT * error, _LEAST_DIP * peak)) & (depth > _UNPOLARISED * pulse.max(axis=1))
    return Products(
        seen=bool(peak > SEEN * error),
        stokes=bool((np.hypot(second, cross) < abs(first) + margin).all()),
        coherence=bool(depth[1] < margin and (cross < np.sqrt(abs(first * second)) + margin).all()),
        negative=bool(dips.any()),
        faint=tuple(((abs(pulse).max(axis=1) < max(_UNPOLARISED * peak, margin)) & (peak > 2 * margin)).tolist()),
        second_share=float(second @ first / (first @ first)) if peak > 0 else 0.0,
        quiet_cross=_has_quiet_cross_terms(profiles),
    )


def _has_quiet_cross_terms(profiles: NDArray[np.float64]) -> bool:
    """Receiver noise gives I, Q, U and V one variance, but CR and CI half the geometric mean of AA's and BB's."""
    first, second, third, fourth = np.median(abs(np.diff(profiles)), axis=(1, 2)) ** 2
    if not min(first, second, third, fourth) > 0:
        return False
    halves = np.array([third, fourth]) / np.sqrt(first) / np.sqrt(second)
    return bool((abs(halves - 0.5) < 0.17).all())
