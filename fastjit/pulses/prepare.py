"""From an observation to `Pulses`: the survey, the pass over the cube, the drift, interference and the mean."""

import dataclasses
import functools
import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fastjit.engine.plan import Plan
from fastjit.engine.runner import Runner
from fastjit.pulses.alignment import Alignment
from fastjit.pulses.channel_fits import ChannelFits
from fastjit.pulses.choices import Choices
from fastjit.pulses.groups import BandGroups, SubbandGroups
from fastjit.pulses.interference.detector import RfiDetector
from fastjit.pulses.interference.rows import RowScores, examine_stretch, fit_detector, score_rows
from fastjit.pulses.interference.screening import read_and_screen
from fastjit.pulses.interference.search import Interference, find_ripple
from fastjit.pulses.mean_pulse import MeanPulse
from fastjit.pulses.mean_subbands import MeanSubbands
from fastjit.pulses.patterns import Pattern
from fastjit.pulses.pulses import Pulses, with_zapped
from fastjit.pulses.sample import take_sample
from fastjit.pulses.sampling_beat import Beat, without_beat
from fastjit.pulses.scintillation import Scintillation, find_scintillation
from fastjit.pulses.stretches import Stretch, Stretches
from fastjit.pulses.summed_cube import Provisional, SummedCube
from fastjit.pulses.survey import served_well
from fastjit.pulses.sweeps import Rowwise, Sweep, run_sweeps
from fastjit.reducers.sums import ProfileSums

logger = logging.getLogger(__name__)


def prepare(plan: Plan, choices: Choices, runner: Runner, scratch: Path | None) -> Pulses:
    """Read the cube once, and align its rows. What is kept of them goes in `scratch`, or in memory without it."""
    screened = read_and_screen(plan, choices, runner, scratch)
    cube = screened.cube
    aligned = _align(cube, screened.alignment, choices, scratch)

    lines, ripple = find_ripple(cube, aligned.alignment.drift, aligned.detector, aligned.row_scores)
    if ripple:
        cube = dataclasses.replace(cube, ripple=ripple)
        aligned = _align(cube, None, choices, scratch)

    row_scores = aligned.row_scores
    if choices.exclude_rfi and row_scores.flagged.any():
        plan = dataclasses.replace(cube.plan, left_out_rows=_indices(row_scores.flagged))
        cube = SummedCube.read(plan, runner, cube.provisional, scratch, earlier=cube)
        aligned = _align(cube, None, choices, scratch)

    mean = MeanPulse.of(aligned.sums, aligned.alignment, choices.template)
    interference = Interference.of(row_scores, screened.channel_score, lines, cube.plan.observation, mean)

    if cube.provisional and not served_well(cube.provisional, mean, cube.plan):
        logger.info("The first rows read gave a poor drift or template, so the cube is read a second time.")
        final = Provisional(mean.drift, mean.template if plan.per_channel else None, choices.portrait)
        cube = dataclasses.replace(SummedCube.read(cube.plan, runner, final, scratch), ripple=ripple)

    groups = SubbandGroups(cube, mean.drift) if plan.subbands > 1 else BandGroups(cube, aligned.stretches)
    channel_template = cube.provisional and cube.provisional.template
    return Pulses(
        choices=choices,
        cube=cube,
        stretches=aligned.stretches,
        groups=groups,
        channel_fits=ChannelFits(cube, channel_template) if channel_template else None,
        mean=mean,
        subbands=MeanSubbands.of(groups, mean, choices.portrait),
        sums=aligned.sums,
        variance=aligned.variance,
        interference=interference,
        scintillation=aligned.scintillation,
        beat=aligned.beat,
    )


def scratch_bytes(plan: Plan) -> float:
    """About how much `prepare` keeps: the sums of the pass, and the aligned rows."""
    return plan.left_bytes + 4 * plan.observation.pulses * plan.observation.bins


@dataclass(frozen=True)
class _Aligned:
    alignment: Alignment
    stretches: Stretches
    sums: ProfileSums
    variance: NDArray[np.float64]  # (row,)
    detector: RfiDetector | None
    row_scores: RowScores
    scintillation: Scintillation | None
    beat: Beat | None


def _align(cube: SummedCube, surveyed: Alignment | None, choices: Choices, scratch: Path | None) -> _Aligned:
    """Find the drift and take it out. The first sweep then sums the rows, and examines them for interference."""
    sample = take_sample(cube, surveyed, choices)
    sample, beat = without_beat(sample, cube)
    patterns: list[Pattern] = list(beat.patterns) if beat else []
    scintillation = None
    if cube.plan.subbands > 1:
        scintillation = find_scintillation(SubbandGroups(cube, sample.alignment.drift), sample.mean(choices.template))
    if scintillation and scintillation.pattern:
        patterns.append(scintillation.pattern)
        sample = sample.with_drift(scintillation.drift)
    with cube.runner.timing("Solving"):
        detector = fit_detector(sample.profiles, choices.window)
    stretches = Stretches.align(cube, sample.alignment, patterns, scratch)

    sweeps: list[Sweep[object]] = [Sweep(stretches, _sum_stretch)]
    if detector:
        sweeps.append(Sweep(stretches, functools.partial(examine_stretch, detector)))
    (sums, variance), *examined = run_sweeps(cube.runner, sweeps)

    row_scores = RowScores.unknown(len(cube.usable))
    if detector:
        row_scores = score_rows(cube, detector.quiet, examined[0].joined())
        sample = sample.with_unflagged_noise(row_scores.flagged)
    return _Aligned(
        sample.alignment,
        stretches,
        sums,
        with_zapped(variance.joined(), cube.usable),
        detector,
        row_scores,
        scintillation,
        beat,
    )


def _sum_stretch(stretch: Stretch) -> tuple[ProfileSums, Rowwise[NDArray[np.float64]]]:
    return ProfileSums.of(stretch.profiles, stretch.variance, stretch.segment), Rowwise.of(stretch.variance)


def _indices(mask: NDArray[np.bool_]) -> tuple[int, ...]:
    return tuple(np.flatnonzero(mask).tolist())
