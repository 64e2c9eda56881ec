"""The stage that gathers the TOAs of every channel, and correlates them."""

import functools

import numpy as np
from numpy.typing import NDArray

from fastjit.analysis.acf import channel_acfs
from fastjit.analysis.frequency.correlation import column_phasors, usable_residuals
from fastjit.engine.cube_pass import Guess
from fastjit.engine.pieces import Piece, joined
from fastjit.formats.core.cube import length
from fastjit.pipeline.stages.findings import Findings
from fastjit.pipeline.stages.scrunched import Batch, Scrunched
from fastjit.profiles.arrays import shift_profiles, wrap
from fastjit.profiles.toa import MIN_SNR, time_aligned
from fastjit.pulses.drift import Drift
from fastjit.pulses.mean_pulse import MeanPulse
from fastjit.reducers.pairs import PairMoments
from fastjit.reducers.sums import Total


def collect_channels(data: Scrunched, mean: MeanPulse, guess: Guess, findings: Findings) -> None:
    """Write each channel's TOAs and mean ACF, and the correlations between channels."""
    plan, observation = data.plan, data.plan.observation
    writer = findings.writer
    if guess.template is None or mean.template is None:
        toas, pairs = (observation.pulses, length(plan.channels)), (length(plan.channels),) * 2
        writer.put_unknown(channel_toa=toas, channel_toa_error=toas, channel_snr=toas, channel_correlation=pairs)
        return
    # A template from the survey lies at a slightly different phase from the final one.
    offset = (
        0.0 if guess.template is mean.template else float(time_aligned(guess.template.profile, mean.template, None).toa)
    )
    template = shift_profiles(guess.template.profile, -offset, threads=1) + guess.template.profile.mean()
    first, weak, phasors = 0, 0, np.zeros(length(plan.channels), complex)
    for toa, error, snr in data.runner.stream("Collecting channel TOAs", data.tasks(_channel_fits, offset)):
        writer.put_rows(first, observation.pulses, channel_toa=toa, channel_toa_error=error, channel_snr=snr)
        phasors += column_phasors(
            toa - mean.drift.at(observation.rows.pulse_number[first : first + len(toa), None]), snr >= MIN_SNR
        )
        first, weak = first + len(toa), weak + int(np.sum(snr < MIN_SNR))
    centres = np.angle(phasors) / (2 * np.pi) - offset
    moments, power = data.runner.merge("Correlating channels", data.tasks(_channel_summaries, mean.drift, centres))
    writer.put(
        channel_template=template,
        channel_correlation=moments.correlation,
        channel_pairs=moments.count.astype(np.int64),
        channel_acf=channel_acfs(power.value, mean.acfs.single, observation.bins),
    )
    if weak:
        total = observation.pulses * length(plan.channels)
        findings.warn(
            f"{weak} of {total} channel TOAs are below S/N {MIN_SNR:g} and are set aside from the correlations."
        )


def _channel_fits(offset: float, batch: Batch, *pieces: Piece) -> NDArray[np.float32]:
    fits = np.moveaxis(joined("channel_fits", pieces), -1, 0).copy()
    fits[0] = wrap(fits[0] + np.float32(offset))
    return fits


def _channel_summaries(
    drift: Drift, centres: NDArray[np.float64], batch: Batch, *pieces: Piece
) -> tuple[PairMoments, Total]:
    fits = joined("channel_fits", pieces)
    residuals = usable_residuals(fits[..., 0], fits[..., 2] >= MIN_SNR, centres + drift.at(batch.pulse_number[:, None]))
    power = functools.reduce(np.add, (np.square(piece["channel_amplitudes"], dtype=np.float64) for piece in pieces))
    return PairMoments.of(residuals), Total(power)
