"""What a few rows show of how a pulse lies against the edges of the rows, which no header tells."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.core.blocks import Block, Request
from fastjit.formats.core.cube import cut, length
from fastjit.formats.core.dispersion import SLIVER
from fastjit.formats.core.observation import Observation
from fastjit.profiles.offpulse import running_mean
from fastjit.reducers.resampling import MAD_TO_SIGMA

_RUNS, _RUN_ROWS, _RUN_VALUES = 4, 32, 2**16
_BANDS, _BAND_CHANNELS = 4, 8


def emitting_bins(profile: NDArray[Any]) -> NDArray[np.bool_]:
    """The bins of a profile that stand well above its noise, and above 2% of its peak."""
    emitting = np.zeros(len(profile), bool)
    for span in (1, len(profile) // 32):
        smooth = running_mean(profile, span)
        smooth -= np.median(smooth)
        emitting |= smooth > max(7 * MAD_TO_SIGMA * np.median(abs(smooth)), 0.02 * smooth.max())
    return emitting


def choose_dedispersion(observation: Observation) -> Observation:
    """Rotate each row, instead of shifting channels across rows, if the data call for that or it does as well.

    Simulators, and tools that put dispersion back, wrap each pulse round within its own row. Their headers are like
    DSPSR's, but their channels vary together from pulse to pulse only while they stay in their rows.
    """
    if observation.lag is None or observation.header.gate < 1:
        return observation
    runs = _spread(observation.pulses, _RUNS, int(np.clip(_RUN_VALUES // observation.bins, 4, _RUN_ROWS)))
    means, parts = zip(*(_sum_both_ways(observation, rows) for rows in runs), strict=True)
    if (changes := np.concatenate(parts, axis=1)).shape[1] < 3:
        return observation
    rotated, shifted = np.square(changes).sum(axis=2)
    gain = np.sort(rotated - shifted)[:-1].sum()  # one burst of interference must not decide it
    noise = 2 * np.median(np.square(changes)) / 0.455 * np.sqrt(changes[0].size)  # 0.455 is the median of χ²₁
    if gain > max(5 * noise, 0.05 * rotated.sum()):
        remark = (
            "The channels agree best within each row, as if each pulse had been wrapped round in its own, so rows are "
            "dedispersed by rotating them. `--dedisperse shift` treats them as from DSPSR without -K."
        )
        return dataclasses.replace(observation, rotates_rows=True, rotation_remarks=(remark,))
    earliest, latest = min(observation.lag.min(), 0), max(observation.lag.max(), 0)
    margin, places = SLIVER * observation.bins, [np.flatnonzero(emitting_bins(mean)) for mean in means]
    if all(at.size and margin <= at[0] + earliest and at[-1] + latest < observation.bins - margin for at in places):
        return dataclasses.replace(observation, rotates_rows=True)  # the pulse stays inside its row in every channel
    return observation


def _spread(size: int, count: int, each: int) -> list[slice]:
    """`count` ranges of `each`, from one end of `size` to the other; or all of it."""
    if size <= count * each:
        return [slice(0, size)]
    return [slice(start, start + each) for start in np.linspace(0, size - each, count).astype(int).tolist()]


def _sum_both_ways(observation: Observation, rows: slice) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Over some of the channels: the (bin,) mean, and (2, row, bin) departures from it, rotated and shifted."""
    mean, changes = np.zeros(observation.bins), np.zeros((2, length(rows), observation.bins))
    rotated = dataclasses.replace(observation, rotates_rows=True)
    bands = _spread(observation.channels, _BANDS, _BAND_CHANNELS)
    for channels in (part for band in bands for part in cut(band, _BAND_CHANNELS, band.start)):
        request = Request.of(observation, rows, channels)
        assert request.lag is not None
        ways = np.stack([_values(way, observation) for way in (Request.of(rotated, rows, channels), request)])
        for both, lag in zip(ways.transpose(2, 0, 1, 3), request.lag, strict=True):
            usable = (abs(both) < 1e100).all(axis=(0, 2))
            if usable.sum() > 1:
                both = np.roll(both[:, usable], -lag, axis=2)
                both -= both.mean(axis=2, keepdims=True)
                own = both.mean(axis=1, keepdims=True)
                size = max((both - own).std(), 1e-6 * own.std(), 1e-100)  # so that no loud channel has the only say
                mean += own[0, 0] / size
                changes[:, usable] += (both - own) / size
    return mean, changes[:, changes.any(axis=(0, 2))]


def _values(request: Request, observation: Observation) -> NDArray[np.float64]:
    """(row, channel, bin), and NaN where zapped."""
    block = Block(request, observation.cube)
    values = np.empty((*block.weight.shape, block.bins))
    for rows, channels, samples, scale in block.slabs():
        with np.errstate(all="ignore"):
            values[rows, channels] = samples * np.where(block.weight[rows, channels] > 0, scale, np.nan)[..., None]
    return values
