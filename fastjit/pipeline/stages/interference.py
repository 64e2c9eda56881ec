"""The stages that look for interference: by channel in the surveyed rows, and by pulse and for ripple in all."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.engine.cube_pass import Guess, block_tasks
from fastjit.engine.pieces import Piece
from fastjit.engine.plan import Plan
from fastjit.engine.runner import Runner
from fastjit.formats.core.cube import cut, length
from fastjit.pipeline.stages.band import Sample
from fastjit.pipeline.stages.findings import Findings
from fastjit.pipeline.stages.scrunched import Batch, Scrunched
from fastjit.pulses import rfi
from fastjit.pulses.alignment import remove_drift
from fastjit.pulses.drift import Drift
from fastjit.pulses.mean_pulse import MeanPulse
from fastjit.pulses.quiet import QuietBins
from fastjit.pulses.ripple import RippleLine, find_ripple, locked_ripple, ripple_phasors
from fastjit.results.estimate import Unsupported

_CHANNEL_SAMPLES = 2**23  # in all the groups together
_FEWEST_CHANNELS = 3


def score_channels(plan: Plan, drift: Drift, aligned: NDArray[np.float32], runner: Runner) -> NDArray[np.float64]:
    """(channel,) scores from the surveyed rows, whose aligned band sums are given; NaN where none can be had."""
    channels, runs = length(plan.channels), plan.survey
    groups = min(rfi.CHANNEL_GROUPS, max(_CHANNEL_SAMPLES // (channels * plan.observation.bins), 1))
    if channels < _FEWEST_CHANNELS or channels * plan.observation.bins > 4 * _CHANNEL_SAMPLES:
        return np.full(channels, np.nan)
    size = min(-(-sum(map(length, runs)) // groups), length(plan.blocks[0]))
    blocks = [block for run in runs for block in cut(run, size, run.start)]
    apart = dataclasses.replace(plan, subbands=channels, group=plan.observation.pulses)
    total = np.zeros((groups, channels, plan.observation.bins), np.float32)
    weight, rows = np.zeros((2, groups, channels))
    for index, piece in enumerate(runner.stream("Surveying channels", block_tasks(apart, blocks, Guess(drift, None)))):
        group = index * groups // len(blocks)
        total[group] += piece["groups"][0]
        weight[group] += piece["group_weight"][0]
        rows[group] += piece["channel_rows"][0]
    total /= np.where(weight > 0, weight, np.nan)[..., None]
    with runner.timing("Solving"):
        return rfi.channel_scores(total, rows, QuietBins.of(aligned))


@dataclass(frozen=True)
class RowSurvey:
    score: NDArray[np.float64]  # (row,): above 1 for interference; NaN where zapped or not examined
    phasors: NDArray[np.complex64] | Unsupported  # of ripple, in the usable rows


def score_rows(data: Scrunched, sample: Sample) -> RowSurvey:
    observation, score = data.plan.observation, np.full(len(data.usable), np.nan)
    if len(sample.profiles) < rfi.FEWEST_PROFILES:
        return RowSurvey(score, Unsupported("there are too few rows"))
    with data.runner.timing("Solving"):
        detector = rfi.RfiDetector.fit(sample.profiles, QuietBins.of(sample.profiles))
    span = observation.period and observation.period * observation.header.gate
    span = span if observation.pulses_per_row == 1 else None
    tasks = data.tasks(_examine, detector, sample.alignment.drift, span)
    scores, variances, *ripple = map(
        np.concatenate, zip(*data.runner.stream("Seeking interference", tasks), strict=True)
    )
    score[data.usable] = rfi.row_scores(scores, variances, data.row_weight[data.usable], int(detector.quiet.mask.sum()))
    if ripple:
        return RowSurvey(score, ripple[0])
    reason = "averaging many pulses in a row washes it out" if observation.period else "the period is not known"
    return RowSurvey(score, Unsupported(reason))


def _examine(
    detector: rfi.RfiDetector, drift: Drift, span: float | None, batch: Batch, *pieces: Piece
) -> tuple[Any, ...]:
    band, usable = batch.usable_rows(pieces)
    number = batch.pulse_number[usable]
    ripple = [ripple_phasors(band, detector.quiet.mask, drift.at(number), span)] if span else []
    return *detector.examine(remove_drift(band, number, drift)), *ripple


def seek_ripple(data: Scrunched, mean: MeanPulse, rows: RowSurvey) -> tuple[RippleLine, ...] | Unsupported:
    """In the rows that hold no other interference."""
    if isinstance(rows.phasors, Unsupported):
        return rows.phasors
    observation, examined = data.plan.observation, np.isfinite(rows.score)
    assert observation.period
    clean = rows.score[examined] <= 1
    phasors, number = rows.phasors if clean.all() else rows.phasors[clean], data.pulse_number[examined][clean]
    with data.runner.timing("Solving"):
        return find_ripple(phasors, number, observation.period, mean.denoised, observation.header.gate)


def describe_interference(
    data: Scrunched,
    mean: MeanPulse,
    row_score: NDArray[np.float64],
    found: tuple[RippleLine, ...] | Unsupported,
    channel_score: NDArray[np.float64],
    findings: Findings,
) -> None:
    """The scores are from before anything was left out, so that the flags say which those were.

    It comes last, because it may overrule other findings.
    """
    plan, observation = data.plan, data.plan.observation
    findings.put(
        rfi_flag=row_score > 1,
        rfi_score=row_score,
        channel_rfi_flag=channel_score > 1,
        channel_rfi_score=channel_score,
    )
    if plan.frequency is not None:
        findings.put(frequency=plan.frequency)
    for name, score, left_out in (
        ("rows", row_score, plan.left_out_rows),
        ("channels", channel_score, plan.left_out_channels),
    ):
        count = int(np.sum(score > 1))
        findings.note(
            **{
                f"rfi_{name}": count
                if np.isfinite(score).any()
                else Unsupported(f"there are too few {name} to compare")
            }
        )
        if count:
            fate = "They are left out." if left_out else "They are still in the results; --exclude-rfi leaves them out."
            findings.warn(f"{count} of {len(score)} {name} hold interference. {fate}")

    lines = [] if isinstance(found, Unsupported) else list(found)
    span = observation.period and observation.period * observation.header.gate
    if span and (locked := locked_ripple(mean.profile, span, mean.variance / mean.rows)):
        lines.append(locked[1])
        findings.warn(
            f"A ripple at {locked[1].frequency.value:.5g} Hz keeps step with the pulsar, and is in the mean profile."
        )
        if locked[0] > 0.03 and mean.template is not None and mean.template.passed is not None:
            reason = Unsupported("a ripple in step with the pulsar is in the template; give a clean one as --template")
            findings.note(jitter_per_pulse=reason, jitter_one_hour_s=reason, ecorr=reason)
    lines.sort(key=lambda line: -line.amplitude.value)
    findings.note(
        ripple_hz=lines[0].frequency if lines else found,
        ripple_lines=[
            {"frequency_hz": one.frequency, "amplitude": one.amplitude, "toa_error": one.toa_error} for one in lines
        ],
    )
