"""The tasks behind `toas`: summing profiles, fitting them, and turning their shifts into times."""

from __future__ import annotations

import dataclasses
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.engine.scrunching import Scruncher
from fastjit.formats.core.blocks import Block, Request
from fastjit.formats.core.cube import Cube, within
from fastjit.formats.core.dispersion import dispersion_delay
from fastjit.formats.core.metadata import Header, Rows
from fastjit.formats.core.observation import SECONDS_PER_DAY
from fastjit.formats.outputs.tim import TOA, TimLines
from fastjit.profiles.arrays import wrap
from fastjit.profiles.portrait import ChannelTemplates, runs_within
from fastjit.profiles.toa import MIN_SNR, time_aligned
from fastjit.studies.correction.regression import ShapeCorrection


@dataclass(frozen=True)
class Timing:
    """What holds for every TOA."""

    templates: ChannelTemplates  # for runs of subbands
    correction: ShapeCorrection | None
    pulses: float  # in a profile
    header: Header
    group: int
    subband: NDArray[np.int64]  # (channel,)
    labels: NDArray[np.int64]  # (subband,): what -chan says
    dm: float  # that is out of a profile once it is dedispersed
    reference_frequency: float  # MHz
    summed: bool  # whether a TOA is of a sum of profiles
    own_frequency: bool  # whether a TOA is at its subband's frequency, or at the reference frequency
    whole_turns: bool  # whether a TOA is of one rotation, so that it matters which turn a delay ends in
    min_snr: float
    lines: TimLines | None  # None to give a table


@dataclass(frozen=True)
class Groups:
    """Consecutive whole groups of rows."""

    span: slice
    number: int  # of the first
    rows: Rows
    time: NDArray[np.float64]  # (row,): seconds after the first row's day began
    period_rate: NDArray[np.float64]  # (row,)
    names: list[str]  # (group,)


@dataclass(frozen=True)
class Timed:
    toas: NDArray[Any] | bytes
    counts: Counter[str]


@dataclass(frozen=True)
class Sums:
    """What some rows give to the groups from `first` on."""

    first: int
    profiles: NDArray[Any]  # (group, subband, bin), dedispersed and weighted
    labels: NDArray[np.float64]  # (4, group, subband): the weight, weighted frequency and time, and the duration


def fit_profiles(timing: Timing, profiles: NDArray[Any], subbands: slice) -> NDArray[np.float64]:
    """The one place where (group, subband, bin) profiles meet the template: (3, group, subband) shift, error, S/N.

    A profile has any baseline and any positive scale, and may still be rotated by its dispersion delay.
    """
    fits = [time_aligned(profiles[:, run], template, None) for run, template in runs_within(timing.templates, subbands)]
    timed = np.concatenate([(fit.toa, fit.toa_error, fit.snr) for fit in fits], axis=2)
    if timing.correction:
        offset, timed[1] = timing.correction.predict(profiles, timing.pulses)
        timed[0] = wrap(timed[0] - offset)
    return timed


def time_each(timing: Timing, groups: Groups, request: Request, _: slice, cube: Cube) -> Timed:
    """Time every profile as it is stored, which is several times quicker than summing groups of one."""
    block = Block(request, cube)
    weight = np.where(np.isfinite(block.weight) & np.isfinite(block.delay), block.weight, 0).astype(np.float64)
    fits = np.empty((3, *weight.shape))
    for rows, channels, samples, scale in block.slabs():
        if (scale < 0).any():
            samples = samples * np.sign(scale[..., None], dtype=np.float32)
        fits[:, rows, channels] = fit_profiles(timing, samples, channels)
        unfit = np.isnan(fits[0, rows, channels])
        low, high = samples[unfit].min(axis=1), samples[unfit].max(axis=1)
        weight[rows, channels][unfit] *= np.isfinite(low) & np.isfinite(high) & (low < high)
        weight[rows, channels] *= np.isfinite(scale) & (scale != 0)
    fits[0] = wrap(fits[0] - block.delay)
    return _finish(timing, groups, fits, _labels(timing, groups, request, block, weight))


def sum_rows(timing: Timing, groups: Groups, request: Request, _: slice, cube: Cube) -> Sums:
    block, group = Block(request, cube), _group_of(timing, groups, request)
    scruncher = Scruncher(
        block.bins, block.weight, block.delay, np.zeros(len(group)), group - group[0], timing.subband, None
    )
    for slab in block.slabs():
        scruncher.add(*slab)
    return Sums(int(group[0]), scruncher.group_sums()[0], _labels(timing, groups, request, block, scruncher.weight))


def time_sums(timing: Timing, groups: Groups, *parts: Sums) -> Timed:
    """Time groups whose sums came in one or more parts."""
    profiles, labels = parts[0].profiles, parts[0].labels
    if len(parts) > 1:
        profiles = np.zeros((len(groups.names), *profiles.shape[1:]))
        labels = np.zeros((len(labels), *profiles.shape[:2]))
        for part in parts:
            own = slice(part.first, part.first + len(part.profiles))
            profiles[own] += part.profiles
            labels[:, own] += part.labels
    return _finish(timing, groups, fit_profiles(timing, profiles, slice(0, len(timing.labels))), labels)


def _group_of(timing: Timing, groups: Groups, request: Request) -> NDArray[np.int64]:
    return (np.arange(request.rows.start, request.rows.stop) - groups.span.start) // timing.group


def _labels(
    timing: Timing, groups: Groups, request: Request, block: Block, weight: NDArray[np.float64]
) -> NDArray[np.float64]:
    """`Sums.labels` for a block's final (row, channel) weights."""
    own, group = within(request.rows, groups.span), _group_of(timing, groups, request)
    first_rows, first_channels = (np.unique(labels, return_index=True)[1] for labels in (group, timing.subband))
    assert block.frequency is not None
    total, frequency = np.add.reduceat([weight, weight * block.frequency], first_channels, axis=2)
    duration = np.where(total > 0, groups.rows.duration[own, None], 0)
    return np.add.reduceat([total, frequency, total * groups.time[own, None], duration], first_rows, axis=1)


def _finish(timing: Timing, groups: Groups, fits: NDArray[np.float64], labels: NDArray[np.float64]) -> Timed:
    """The TOAs of dedispersed fits, and a count of what became of each profile."""
    present = (labels[0] > 0) & (labels[1] > 0)
    fitted = present & np.isfinite(fits[:2]).all(axis=0)
    kept = fitted & ~(fits[2] < timing.min_snr)
    counts = {"zapped": ~present, "failed": present & ~fitted, "cut": fitted & ~kept, "written": kept}
    counts["weak"] = kept & (fits[2] < MIN_SNR)
    group, subband = kept.nonzero()
    shift, error, snr = fits[:, kept]
    weight, frequency, _, duration = labels[:, kept]
    frequency /= weight
    # A group's subbands share one epoch, or timing programs would not see them as simultaneous.
    total_weight, _, total_time, _ = labels.sum(axis=2)[:, group]

    header = timing.header
    epochs = _epochs(timing, groups, group, total_time / total_weight)
    turns = shift * header.gate
    arrival = turns
    if not timing.summed and epochs.auxiliary_dm.any():  # PSRCHIVE takes it out only of what it sums
        arrival = wrap(turns + dispersion_delay(epochs.auxiliary_dm, frequency, np.inf) / epochs.period)
    if not timing.own_frequency:
        frequency = np.full(len(turns), timing.reference_frequency)
    delay = dispersion_delay(timing.dm, frequency, timing.reference_frequency) / epochs.period
    if not timing.whole_turns:  # the pulse nearest the epoch, where the period is that of the fold
        delay -= _turns_to_drop(arrival + delay) if header.gate == 1 else np.rint(delay)
    days, seconds = np.divmod(
        epochs.epoch_seconds + (arrival + delay) * epochs.period + header.backend_delay, SECONDS_PER_DAY
    )
    toas = np.rec.fromarrays(
        [
            *(groups.number + group, timing.labels[subband], np.bincount(timing.subband)[subband]),
            *(epochs.epoch_day + days, seconds, error * header.gate * epochs.period, frequency),
            *(turns, snr, weight, duration),
        ],
        TOA,
    )
    content = timing.lines.format(toas, [groups.names[index] for index in group]) if timing.lines else toas
    return Timed(content, Counter({name: int(mask.sum()) for name, mask in counts.items()}))


def _turns_to_drop(phase: NDArray[np.float64]) -> NDArray[np.float64]:
    """What leaves a phase within half a turn of 0, but for a tie.

    Within 1/128 of half a turn, two pulses are as near. pat takes the farther, and so does this, so that the two
    programs' files can be compared line by line.
    """
    rest = wrap(phase)
    return np.rint(phase - rest) + np.where(abs(rest) > 0.5 - 1 / 128, np.sign(rest), 0)


def _epochs(timing: Timing, groups: Groups, group: NDArray[np.int64], time: NDArray[np.float64]) -> Rows:
    """The start of the turn that is nearest to each mean time, stepping there from the group's nearest row."""
    if timing.group == 1:
        return groups.rows[group]
    nearest = np.rint(np.interp(time, groups.time, np.arange(len(groups.time)))).astype(np.int64)
    rows, rate = groups.rows[nearest], groups.period_rate[nearest]
    turns = np.rint((time - groups.time[nearest]) / rows.period)
    later = turns * rows.period * (1 + rate * turns / 2)
    return dataclasses.replace(rows, epoch_seconds=rows.epoch_seconds + later, period=rows.period + rate * later)
