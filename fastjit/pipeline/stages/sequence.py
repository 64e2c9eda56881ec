"""Which stages an analysis runs, and in what order."""

from __future__ import annotations

import dataclasses
import hashlib
import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fastjit.analysis.fluctuations import plan_fluctuations
from fastjit.analysis.modelling.fit import solve_model
from fastjit.analysis.modelling.probes import Probes
from fastjit.analysis.states.classify import classify_rows
from fastjit.analysis.timing.arrival import arrival_labels, describe_groups
from fastjit.analysis.timing.averaging import Ladder
from fastjit.analysis.timing.shape_scores import ShapeBasis
from fastjit.engine.cube_pass import Guess, block_tasks
from fastjit.engine.plan import Plan
from fastjit.engine.runner import Runner
from fastjit.formats.core.cube import length
from fastjit.pipeline.stages import band, jitter, variability
from fastjit.pipeline.stages.channels import collect_channels
from fastjit.pipeline.stages.findings import Findings
from fastjit.pipeline.stages.groups import Groups
from fastjit.pipeline.stages.interference import describe_interference, score_rows, seek_ripple
from fastjit.pipeline.stages.scrunched import Scrunched
from fastjit.pipeline.stages.stretches import StretchOrder, sum_stretches
from fastjit.pipeline.stages.subbands import compare_subbands
from fastjit.pipeline.stages.summary import READING, describe_observation
from fastjit.pipeline.stages.survey import is_good, survey
from fastjit.profiles.portrait import Portrait
from fastjit.profiles.template import Template
from fastjit.pulses.mean_pulse import MeanPulse

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Stages:
    template: Template | None
    portrait: Portrait | None
    exclude_rfi: bool
    arrival_bins: float | None
    runner: Runner
    scratch: Path | None  # where pieces are saved
    findings: Findings

    def run(self, plan: Plan) -> list[dict[str, float]]:
        """Fill in the findings, and return what each piece cost."""
        findings = self.findings
        surveyed = survey(plan, self.template, self.runner)
        plan, channel_score = surveyed.plan, surveyed.channel_score
        for warning in plan.observation.warnings:
            findings.warn(warning)
        if self.exclude_rfi and (channel_score > 1).any():
            plan = dataclasses.replace(plan, left_out_channels=tuple(np.flatnonzero(channel_score > 1).tolist()))
            surveyed = survey(plan, self.template, self.runner)
            plan = surveyed.plan
        guess = surveyed.guess and dataclasses.replace(surveyed.guess, portrait=self.portrait)
        data = self._read(plan, guess)
        sample = band.take_sample(data, surveyed.alignment, self.template)
        examined = score_rows(data, sample)
        flagged = examined.score > 1
        if self.exclude_rfi and flagged.any():
            plan = dataclasses.replace(plan, left_out_rows=tuple(np.flatnonzero(flagged).tolist()))
            data = self._read(plan, guess, data)
            sample = band.take_sample(data, None, self.template)
        describe_observation(data, findings)

        sums, moments = band.sum_pulses(data, sample, findings)
        with self.runner.timing("Solving"):
            mean = MeanPulse.solve(sums, moments, sample.alignment, self.template, data.pulse_number.std())
        band.describe_mean(mean, plan.observation.pulses_per_row, findings)
        row_score, ripple = examined.score, seek_ripple(data, mean, examined)
        del examined, sample, moments  # they are large
        self._study_pulses(data, mean, flagged)

        if guess and not is_good(guess, mean, plan):
            logger.info("The first rows read gave a poor drift or template, so the cube is read a second time.")
            guess = Guess(mean.drift, mean.template if plan.per_channel else None, self.portrait)
            data = self._read(plan, guess)
        compare_subbands(Groups(data, mean.drift, guess), mean, self.portrait, findings)
        if guess and plan.per_channel:
            collect_channels(data, mean, guess, findings)
        describe_interference(data, mean, row_score, ripple, channel_score, findings)
        return data.costs

    def _read(self, plan: Plan, guess: Guess | None, earlier: Scrunched | None = None) -> Scrunched:
        """Make a piece of every block or, given `earlier` ones, only of those that hold rows now left out."""
        folder, blocks = None, plan.blocks
        if self.scratch:
            # Another CPU rounds the guess differently, and its pieces must not mix with these.
            told = guess and (guess.drift.rate, guess.template and guess.template.profile.tobytes())
            key = repr((told, plan.observation.row_start, plan.left_out_rows, plan.left_out_channels))
            folder = self.scratch / hashlib.sha256(key.encode()).hexdigest()[:16]
            folder.mkdir(exist_ok=True)
        pieces = list(earlier.pieces) if earlier else [None] * len(blocks)
        stale = sorted({row // length(blocks[0]) for row in plan.left_out_rows}) if earlier else range(len(blocks))
        fresh = self.runner.keep(READING, block_tasks(plan, [blocks[index] for index in stale], guess, folder))
        for index, piece in zip(stale, fresh, strict=True):
            pieces[index] = piece
        return Scrunched.count(plan, self.runner, pieces)

    def _study_pulses(self, data: Scrunched, mean: MeanPulse, flagged: NDArray[np.bool_]) -> None:
        """Everything that is measured on the band-summed rows, once their mean is known."""
        findings, observation, solving = self.findings, data.plan.observation, self.runner.timing
        per_row, bins = observation.pulses_per_row, observation.bins
        pulses = band.measure_pulses(data, mean, findings)
        strong = pulses["snr"] >= mean.least_snr
        with solving("Solving"):
            jitter.describe_jitter(data, mean, pulses, findings)
            states = classify_rows(
                data.pulse_number,
                pulses,
                mean.components,
                mean.profile,
                flagged=flagged,
                pulses_per_row=per_row,
                least_snr=mean.least_snr,
            )
        arrival = arrival_labels(pulses["toa_residual"], strong, bins, self.arrival_bins)
        layout = plan_fluctuations(mean.profile, mean.noise.window, data.pulse_number, per_row)
        order = StretchOrder(
            mean, Ladder.plan(mean.rows, bins), ShapeBasis.of(mean), layout, Probes.over(mean.shape, mean.noise)
        )
        sums = sum_stretches(data, order, arrival[0], states.state)
        with solving("Solving"):
            in_order, shuffled = sums.rungs.finish(order.ladder, mean, order.basis)
            jitter.describe_averages(in_order, shuffled, per_row, mean, findings)
            jitter.describe_arrivals(
                describe_groups(arrival, sums.arrival, pulses, strong, mean.components.variances), findings
            )
            jitter.describe_correction(data, mean, order.basis, in_order, pulses["toa_residual"], findings)
            jitter.describe_model(solve_model(order.probes, sums.model, per_row, observation.period), bins, findings)
            variability.describe_spectra(data, order, sums, flagged, findings)
        variability.describe_states(data, mean, states, sums.state, findings)
