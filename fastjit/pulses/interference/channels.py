"""Interference in each channel, from what the pass over the cube gathered of all its rows.

Sums over a sixteenth of the time show what is faint and lasting, and each profile's variance what comes and goes.
A channel is compared with its neighbours or with itself, so neither the bandpass nor interference that covers the band
counts.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.engine.channel_sums import LEVEL_STEP, ChannelSums, ChannelWindow
from fastjit.engine.scrunching import is_absurd
from fastjit.profiles.offpulse import longest_run, running_mean
from fastjit.pulses.interference.detector import FEWEST_PROFILES, LASTING, RfiDetector, noise_excess, white_rms
from fastjit.pulses.interference.quiet import QuietBins

FEWEST_CHANNELS = 3  # with fewer, there is no telling which is the odd one

_MOST_BINS = 512  # of each profile that the pass adds up
_MANY_PROFILES = 2**18  # beyond which it takes half as many, since time then matters and rows make up for bins
_FEWEST_BINS = 64
_PART_SAMPLES = 2**19  # in the sums of all channels for one part of the time, to bound the memory
_ON_PULSE_SHARE = 1 / 4  # of those bins, which show how bright the pulse is
_PARTS = 16  # so that a tenth of the time reaches into two
_FEWEST_LASTING = 5  # parts, whose median can show a faint excess
_FEWEST_FOR_TWO = 8  # parts, from which a channel must be flagged in two
_FEWEST_NEIGHBOURS = 4  # on each side, whose median noise is a channel's expected level
_MOST_NEIGHBOURS = 32
_NEIGHBOUR_SHARE = 1 / 16  # of the band, on each side
_NOISY = 2.0  # times the usual variance; the bandpass and the sky change it by less

_LOUD_SHARE = 0.05  # of a channel's rows, which must be noisy for it to be flagged
_FEWEST_LOUD = 2  # one loud profile is a matter for its row
_LEAST_LOUD = 1.5  # times the channel's own usual variance
_LOUD_OVER_USUAL = 1.5  # times the excess that the loudest rows of most channels have
_LOUD_SIGMA = 6.0  # above that excess, which is known the better for more loud rows

_MOST_EMISSION = 0.02  # of the pulse's peak: what one channel may emit in bins where the band sum shows nothing
_EMISSION_BINS = 5  # over which that is smoothed, so that little noise is taken out with it
_EMISSION_SHARE = 1 / 64  # of the band on each side, over which it is pooled, so that no channel explains itself
_MOST_EMITTED = 0.3  # of a row's variance: if the pulsar adds more, its scintillation could pass for loud rows


@dataclass(frozen=True)
class ChannelSearch:
    """The bins that the pass gathers, and which of those are quiet."""

    window: ChannelWindow
    quiet: QuietBins

    @classmethod
    def of(cls, quiet: QuietBins, rows: int, channels: int) -> ChannelSearch:
        bins = len(quiet.mask)
        for_time = _MOST_BINS if rows * channels <= _MANY_PROFILES else _MOST_BINS // 2
        most = int(np.clip(_PART_SAMPLES // channels, _FEWEST_BINS, for_time))
        run = longest_run(quiet.mask)
        if bins <= most:
            other = (run[-1] + 1 + np.arange(bins - len(run))) % bins
        else:
            on_pulse = int(_ON_PULSE_SHARE * most)
            spare = max(len(run) - (most - on_pulse), 0)
            run = run[spare // 2 : len(run) - (spare + 1) // 2]
            other = (quiet.pulse.argmax() + np.arange(on_pulse) - on_pulse // 2) % bins
        chosen = np.concatenate([run, other])
        mask = quiet.mask[chosen]
        if bins > most:  # only bins whose true neighbours are there can be examined
            mask[0] = False
            mask[len(run) - 1 :] = False
        firsts = int(run[0]), int(other[0]) if other.size else 0
        window = ChannelWindow(firsts, (len(run), len(other)), min(_PARTS, rows))
        return cls(window, dataclasses.replace(quiet, mask=mask, pulse=quiet.pulse[chosen]))

    def score(self, blocks: Iterable[ChannelSums], channels: int) -> NDArray[np.float64]:
        """(channel,): above 1 for interference; NaN where zapped throughout, or if there is too little to compare."""
        total = np.zeros((self.window.parts, channels, len(self.quiet.mask)), np.float32)
        rows = np.zeros(total.shape[:2], np.int64)
        levels: Any = 0
        for block in blocks:
            total[block.parts] += block.total
            rows[block.parts] += block.rows
            levels = levels + block.levels

        known = (rows > 0) & ~is_absurd(total)
        live = known.any(axis=0)
        score = np.full(channels, np.nan)
        if known.sum() >= FEWEST_PROFILES and live.sum() >= FEWEST_CHANNELS:
            profiles = total[known]
            profiles /= np.sqrt(rows[known])[:, None]  # which makes each as noisy as one row
            emitted = _remove_emission(profiles, known[:, live], self.quiet) / rows[known]
            lasting = _lasting_scores(profiles, known[:, live], self.quiet)
            emitting = np.nanmax(_as_table(emitted, known[:, live]), axis=0) > _MOST_EMITTED
            passing = _passing_scores(levels[live], self.window.lengths[0])
            score[live] = np.where(emitting, lasting, np.maximum(lasting, passing))
        return score


def _as_table(values: NDArray[Any], known: NDArray[np.bool_]) -> NDArray[np.float64]:
    """A value for each (part, channel) that is `known`, laid out with NaN for the rest, and without empty parts."""
    table = np.full(known.shape, np.nan)
    table[known] = values
    return table[known.any(axis=1)]


def _remove_emission(profiles: NDArray[np.float32], known: NDArray[np.bool_], quiet: QuietBins) -> NDArray[np.float64]:
    """Take out, in place, what each channel holds in the quiet bins in proportion to its pulse.

    The profile changes across the band, so no one shape serves. Returns each profile's power of it, over its noise.
    """
    if not quiet.clean:  # second differences will cancel it
        return np.zeros(len(profiles))
    channel = np.nonzero(known)[1]
    brightness = quiet.brightness(profiles).astype(np.float64)
    values = profiles[:, quiet.mask]
    values -= values.mean(axis=1, keepdims=True)
    power = np.einsum("ij,ij->i", values, values, dtype=np.float64)
    weight = brightness / np.where(power > 0, power, np.inf)  # a burst then counts for little

    total = np.zeros((known.shape[1], values.shape[1]))
    for own in np.split(np.arange(len(profiles)), np.cumsum(known.sum(axis=1))):  # a part holds a channel only once
        total[channel[own]] += weight[own, None] * values[own]
    shape = _pooled(total) / np.maximum(_pooled(np.bincount(channel, weight * brightness)), 1e-300)[:, None]
    limit = _MOST_EMISSION * quiet.pulse.max()
    shape = np.clip(running_mean(shape, _EMISSION_BINS), -limit, limit)

    profiles[:, quiet.mask] -= brightness[:, None].astype(np.float32) * shape.astype(np.float32)[channel]
    noise = np.maximum(white_rms(values).astype(np.float64), 1e-100)
    return shape.var(axis=1)[channel] * (brightness / noise) ** 2


def _pooled(values: NDArray[Any]) -> NDArray[np.float64]:
    """Sums of (channel, ...) values over each channel and its neighbours."""
    half = int(_EMISSION_SHARE * len(values))
    padded = np.pad(values, [(half, half)] + [(0, 0)] * (values.ndim - 1))
    return np.lib.stride_tricks.sliding_window_view(padded, 2 * half + 1, axis=0).sum(axis=-1)


def _lasting_scores(profiles: NDArray[np.float32], known: NDArray[np.bool_], quiet: QuietBins) -> NDArray[np.float64]:
    """(channel,) scores, from a profile for each (part, channel) that is `known`."""
    channel = np.nonzero(known)[1]
    noise = np.nanmedian(_as_table(white_rms(quiet.values(profiles)), known), axis=0)
    profiles /= _among_neighbours(noise)[channel, None].astype(np.float32) + 1e-30
    evidence = RfiDetector.fit(profiles, quiet).examine(profiles)
    scores = _as_table(evidence.score, known)
    white = np.square(evidence.noise, dtype=np.float64)  # which a bright pulse's wings do not raise
    variance = _as_table(np.where(np.isnan(evidence.variance), white, evidence.variance), known)

    broadband = np.nanmedian(scores, axis=1) > 1
    scores[broadband] *= 0
    variance[broadband] = np.nan
    measured = np.isfinite(variance).sum(axis=0)
    mean = np.nansum(variance, axis=0) / np.where(measured, measured, np.nan)
    bins = int(quiet.mask.sum() * max(np.median(measured), 1))
    noisy = noise_excess(mean, np.nanmedian(np.append(mean, 1)), bins, _NOISY)

    parts = known.sum(axis=0)
    ranked = np.sort(np.nan_to_num(scores), axis=0)
    recurring = np.where(parts >= _FEWEST_FOR_TWO, ranked[-min(2, len(ranked))], ranked[-1])
    faint = np.where(parts >= _FEWEST_LASTING, np.nanmedian(scores, axis=0) / LASTING, 0)
    return np.max([noisy, recurring, faint], axis=0)


def _passing_scores(levels: NDArray[np.int64], bins: int) -> NDArray[np.float64]:
    """From (channel, level) counts: how far each channel's loudest rows stand above its median one."""
    rows = levels.sum(axis=1)
    enough = rows >= FEWEST_PROFILES
    if not enough.any():
        return np.zeros(len(rows))
    loud = np.maximum(_LOUD_SHARE * rows, _FEWEST_LOUD - 0.5)
    excess = LEVEL_STEP * (_level_of(levels, rows - loud) - _level_of(levels, rows / 2))
    usual = np.median(excess[enough])
    error = np.sqrt(2 / bins / loud)
    limit = np.maximum(max(np.log(_LEAST_LOUD), _LOUD_OVER_USUAL * usual), usual + _LOUD_SIGMA * error)
    return np.where(enough, excess / limit, 0)


def _level_of(levels: NDArray[np.int64], rank: NDArray[np.float64]) -> NDArray[np.float64]:
    """(channel,): the level below which lie so many of its rows."""
    above = np.cumsum(levels, axis=1) - rank[:, None]
    return np.sum(1 - np.clip(above / np.maximum(levels, 1e-9), 0, 1), axis=1)


def _among_neighbours(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """A running median."""
    half = int(np.clip(_NEIGHBOUR_SHARE * len(values), _FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS))
    half = min(half, len(values) - 1)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, half, mode="reflect"), 2 * half + 1)
    return np.median(windows, axis=1)
