"""Summing a block of the cube over frequency and into groups, one slab at a time."""

from typing import Any, cast

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from fastjit.engine.channel_sums import ChannelGatherer, ChannelSums
from fastjit.engine.checkpoints import BlockSums
from fastjit.kernels import timing
from fastjit.kernels.gather import Gathering
from fastjit.kernels.lanes import new_tile
from fastjit.kernels.rotation import new_rotation
from fastjit.kernels.samples import as_samples
from fastjit.kernels.scrunch import Labels, Scratch, Totals, scrunch
from fastjit.kernels.spectrum import spectrum_width, transform_for
from fastjit.profiles.portrait import ChannelTemplates, runs_within
from fastjit.profiles.toa import describe_fits

_MOST_CONTRAST = 1e10  # between a sum's peak and that of most sums; no pulse comes near it


def is_absurd(profiles: NDArray[np.float32]) -> NDArray[np.bool_]:
    """A damaged sample can be finite and still so large that sums of it, or its square, are not."""
    size = np.maximum(profiles.max(axis=-1), -profiles.min(axis=-1)).astype(np.float64)
    usual = size[np.isfinite(size) & (size > 0)]
    return ~(size <= _MOST_CONTRAST * (np.median(usual) if usual.size else 0))


class Scruncher:
    """Collects the weighted, dedispersed sums of one block. All profiles that it gives have a mean of zero."""

    def __init__(
        self,
        bins: int,
        weight: NDArray[Any],
        delay: NDArray[np.float64],
        drift: NDArray[np.float64],
        group: NDArray[np.int64],
        subband: NDArray[np.int64] | None,
        templates: ChannelTemplates | None,
        gatherer: ChannelGatherer | None = None,
    ) -> None:
        """`weight` and `delay` are (row, channel); `drift` and `group` (row,); `subband` (channel,).

        Delays and drifts are in cycles, positive when late. Groups are numbered from 0, and summed only
        if `subband` is given. Each profile is timed only if `templates` is, and handed on to any `gatherer`.
        """
        rows, channels = weight.shape
        usable = np.isfinite(weight) & (weight > 0) & np.isfinite(delay)
        self.weight = np.where(usable, weight, 0).astype(np.float64)
        self._bins = bins
        self._templates = templates or []
        self._gatherer = gatherer
        self._delay = np.where(usable, delay, 0.0)
        self._drift = drift
        self._group = group
        self._subband = np.zeros(channels, np.int64) if subband is None else subband
        self._subbands = 0 if subband is None else int(subband[-1]) + 1

        width = spectrum_width(bins)
        timed_channels = channels if templates else 0
        self._work = transform_for(bins)
        self._scratch = Scratch(new_tile(width), new_tile(width), new_rotation())
        self._band = np.zeros((rows, width), np.float32)
        self._mean = np.zeros((rows, channels))
        self._groups = np.zeros(((group[-1] + 1) * self._subbands, width), np.float32)
        self._power = np.zeros((timed_channels, width // 2))
        self._fits = np.full((rows, timed_channels, timing.COLUMNS), np.nan)
        self._matchers = [(run, timing.new_matcher(own.profile, own.window.mask)) for run, own in self._templates]
        if not templates:  # never used, but the kernel is compiled for one set of arguments
            self._matchers = [(slice(0, channels), timing.new_matcher(np.arange(16.0), np.ones(16, bool)))]

    def add(self, rows: slice, channels: slice, slab: NDArray[Any], scale: NDArray[Any]) -> None:
        """Add (row, channel, bin) samples, whose values are `slab` times the (row, channel) `scale`."""
        for run, matcher in runs_within(self._matchers, channels):
            own = slice(channels.start + run.start, channels.start + run.stop)
            self._add(rows, own, slab[:, run], scale[:, run], matcher)

    def finish(self, offset: NDArray[np.float64] | float = 0.0) -> BlockSums:
        """`offset` is the (row, channel) constant that the scaled samples lack."""
        band = self._band_means()  # first, since it may zap rows
        groups, group_weight = self.group_sums()
        toa, toa_error, snr = self._channel_fits()
        gathered = self._gatherer.finish() if self._gatherer else ChannelSums.empty()
        return BlockSums(
            band=band,
            row_weight=self.weight.sum(axis=1),
            row_level=self._row_levels(offset),
            channel_rows=np.count_nonzero(self.weight, axis=0),
            groups=groups,
            group_weight=group_weight,
            channel_toa=toa,
            channel_toa_error=toa_error,
            channel_snr=snr,
            channel_amplitudes=np.sqrt(self._power[:, : self._bins // 2 + 1]).astype(np.float32),
            window_parts=gathered.parts,
            window_total=gathered.total,
            window_rows=gathered.rows,
            window_levels=gathered.levels,
        )

    def _add(
        self, rows: slice, channels: slice, slab: NDArray[Any], scale: NDArray[Any], matcher: timing.Matcher
    ) -> None:
        samples, narrowing, level = as_samples(slab)
        with np.errstate(invalid="ignore"):
            level = level * scale
            scale = np.ascontiguousarray(scale * np.asarray(narrowing), np.float64)
        scale[~np.isfinite(scale)] = 0
        weight = self.weight[rows, channels].copy()
        labels = Labels(
            scale,
            weight,
            self._delay[rows, channels].copy(),
            self._drift[rows],
            self._group[rows],
            self._subband[channels],
        )
        fits = np.full((scale.size if self._templates else 0, timing.COLUMNS), np.nan)
        mean = np.empty(scale.shape)
        totals = Totals(self._band[rows], self._groups, self._subbands, mean, self._power[channels], fits)
        gathering = self._gatherer.gathering(rows, channels) if self._gatherer else Gathering.nothing()
        scrunch(samples, labels, self._work, matcher, self._scratch, totals, gathering)
        self.weight[rows, channels] = weight
        with np.errstate(invalid="ignore", over="ignore"):
            self._mean[rows, channels] = mean * scale + level
        if self._gatherer:
            self._gatherer.keep(rows, channels, gathering)
        if self._templates:
            self._fits[rows, channels] = fits.reshape(*scale.shape, -1)

    def _band_means(self) -> NDArray[np.float32]:
        total = self.weight.sum(axis=1, keepdims=True)
        profiles = self._profiles(self._band)
        profiles /= np.where(total > 0, total, np.nan).astype(np.float32)
        damaged = is_absurd(profiles)
        profiles[damaged] = np.nan
        self.weight[damaged] = 0
        return profiles

    def _row_levels(self, offset: NDArray[np.float64] | float) -> NDArray[np.float64]:
        with np.errstate(invalid="ignore", over="ignore"):
            total = np.sum((self._mean + offset) * self.weight, axis=1, where=self.weight > 0)
            return cast(NDArray[np.float64], total / self.weight.sum(axis=1))

    def group_sums(self) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
        """The (group, subband, bin) weighted sums with the drift taken out, and their (group, subband) weights."""
        weight = np.zeros((self._group[-1] + 1, self._subbands))
        if not self._subbands:
            return np.empty(0, np.float32), weight
        first_channels = np.unique(self._subband, return_index=True)[1]
        np.add.at(weight, self._group, np.add.reduceat(self.weight, first_channels, axis=1))
        sums = self._profiles(self._groups).reshape(*weight.shape, self._bins)
        damaged = is_absurd(sums)
        sums[damaged] = 0
        weight[damaged] = 0
        return sums, weight

    def _channel_fits(self) -> NDArray[np.float32]:
        """(3, row, channel): each TOA, its error, and its S/N."""
        columns = np.empty((3, *self._fits.shape[:2]), np.float32)
        if self._templates:
            self._fits[self.weight == 0] = np.nan
        for run, template in self._templates:
            fit = describe_fits(self._fits[:, run], template.profile, np.nan)
            columns[:, :, run] = fit.toa, fit.toa_error, fit.snr
        return columns

    def _profiles(self, spectra: NDArray[np.float32]) -> NDArray[np.float32]:
        profiles = scipy.fft.irfft(spectra.view(np.complex64)[:, : self._bins // 2 + 1], self._bins)
        return cast(NDArray[np.float32], profiles)
