"""Looking for interference: by channel in the surveyed rows, and by row and for ripple in them all."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.engine.cube_pass import block_tasks
from fastjit.engine.plan import Plan
from fastjit.engine.runner import Runner
from fastjit.formats.core.cube import cut, length
from fastjit.profiles.offpulse import OffPulse
from fastjit.pulses.drift import Drift
from fastjit.pulses.interference import rfi
from fastjit.pulses.interference.quiet import QuietBins
from fastjit.pulses.interference.ripple import RippleLine, find_ripple, locked_ripple, ripple_phasors
from fastjit.pulses.mean_pulse import MeanPulse
from fastjit.pulses.stretches import Stretch, cut_into_stretches
from fastjit.pulses.summed_cube import SummedCube
from fastjit.pulses.sweeps import Rowwise
from fastjit.results.estimate import Unsupported

FEWEST_CHANNELS = 3  # with fewer, there is no telling which is the odd one
_CHANNEL_SAMPLES = 2**23  # in all the groups together, to bound the memory
_RULING_SHARE = 0.03  # of the template's squared slope: a ripple with more moves the jitter by over its error


@dataclass(frozen=True)
class Interference:
    """The scores are from before anything was left out, so that they say what was."""

    row_score: NDArray[np.float64]  # (row,): above 1 for interference; NaN where zapped or not examined
    channel_score: NDArray[np.float64]  # (channel,): the same
    ripple: tuple[RippleLine, ...] | Unsupported  # the lines that move through the pulse's phase
    locked_ripple: RippleLine | None  # one that keeps step with the pulsar
    locked_share: float  # of the mean profile's squared slope

    @property
    def flagged(self) -> NDArray[np.bool_]:
        """(row,)"""
        return self.row_score > 1

    @property
    def rules_the_mean(self) -> bool:
        """Whether a TOA against the mean profile would time the ripple, and not the pulsar."""
        return self.locked_share > _RULING_SHARE


def score_channels(
    plan: Plan, drift: Drift, aligned: NDArray[np.float32], runner: Runner, chosen: OffPulse | None
) -> NDArray[np.float64]:
    """(channel,) scores from the surveyed rows, whose aligned band sums are given; NaN where none can be had."""
    channels = length(plan.channels)
    row_samples = channels * plan.observation.bins
    if row_samples > 4 * _CHANNEL_SAMPLES:
        return np.full(channels, np.nan)
    groups = min(rfi.CHANNEL_GROUPS, max(_CHANNEL_SAMPLES // row_samples, 1))
    size = min(-(-sum(map(length, plan.survey)) // groups), length(plan.blocks[0]))
    blocks = [block for run in plan.survey for block in cut(run, size, run.start)]
    channels_apart = dataclasses.replace(plan, subbands=channels, group=plan.observation.pulses)
    tasks = block_tasks(channels_apart, blocks, drift.at(plan.observation.rows.pulse_number))

    total = np.zeros((groups, channels, plan.observation.bins), np.float32)
    weight = np.zeros((groups, channels))
    rows = np.zeros((groups, channels))
    for index, checkpoint in enumerate(runner.stream("Surveying channels", tasks)):
        group = index * groups // len(blocks)
        total[group] += checkpoint.sums.groups[0]
        weight[group] += checkpoint.sums.group_weight[0]
        rows[group] += checkpoint.sums.channel_rows
    total /= np.where(weight > 0, weight, np.nan)[..., None]
    with runner.timing("Solving"):
        return rfi.channel_scores(total, rows, QuietBins.of(aligned, chosen))


def fit_detector(sample: NDArray[np.float32], chosen: OffPulse | None) -> rfi.RfiDetector | None:
    """From aligned (row, bin) profiles; None if they are too few to show what is usual."""
    if len(sample) < rfi.FEWEST_PROFILES:
        return None
    return rfi.RfiDetector.fit(sample, QuietBins.of(sample, chosen))


def examine_stretch(detector: rfi.RfiDetector, stretch: Stretch) -> Rowwise[NDArray[np.float64]]:
    """(row, 2): each one's score, and the variance of its quiet bins."""
    return Rowwise.of(np.stack(detector.examine(stretch.profiles), axis=1))


def score_rows(cube: SummedCube, detector: rfi.RfiDetector, examined: NDArray[np.float64]) -> NDArray[np.float64]:
    """The final (row,) scores, from what `examine_stretch` gave for every usable row."""
    score = np.full(len(cube.usable), np.nan)
    alone, variance = examined.T
    score[cube.usable] = rfi.row_scores(alone, variance, cube.row_weight[cube.usable], int(detector.quiet.mask.sum()))
    return score


def find_interference(
    cube: SummedCube,
    mean: MeanPulse,
    detector: rfi.RfiDetector | None,
    row_score: NDArray[np.float64],
    channel_score: NDArray[np.float64],
) -> Interference:
    """Add the ripple to what is known of rows and channels."""
    observation = cube.plan.observation
    ripple = _seek_ripple(cube, mean, detector, row_score)
    locked = None
    if observation.period:
        locked = locked_ripple(mean.profile, observation.period * observation.header.gate, mean.variance / mean.rows)
    share, line = locked or (0.0, None)
    return Interference(row_score, channel_score, ripple, line, share)


def _seek_ripple(
    cube: SummedCube, mean: MeanPulse, detector: rfi.RfiDetector | None, row_score: NDArray[np.float64]
) -> tuple[RippleLine, ...] | Unsupported:
    """In the rows that hold no other interference, as they were before their drift was taken out."""
    observation = cube.plan.observation
    if detector is None:
        return Unsupported("there are too few rows")
    if not observation.period:
        return Unsupported("the period is not known")
    if cube.plan.pulses_per_row > 1:
        return Unsupported("averaging many pulses in a row washes it out")

    span = observation.period * observation.header.gate
    clean = [rows[row_score[rows] <= 1] for rows in cut_into_stretches(cube)]
    tasks = []
    for rows in filter(len, clean):
        delay = mean.drift.at(cube.pulse_number[rows])
        work = functools.partial(ripple_phasors, quiet=detector.quiet.mask, delay=delay, period=span)
        tasks.append(cube.rows_task(work, rows))
    if not tasks:
        return Unsupported("every row holds other interference")
    phasors = np.concatenate(list(cube.runner.stream("Seeking ripple", tasks)))
    pulse_number = cube.pulse_number[np.concatenate(clean)]
    with cube.runner.timing("Solving"):
        return find_ripple(phasors, pulse_number, observation.period, mean.denoised, observation.header.gate)
