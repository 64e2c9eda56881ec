"""The stages that compare frequencies: subband TOAs of groups of pulses, and TOAs of every channel."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.analysis.acf import channel_acfs
from fastjit.analysis.alignment import remove_drift
from fastjit.analysis.correlation import column_phasors, usable_residuals, weakest_correlation
from fastjit.analysis.drift import Drift
from fastjit.analysis.estimate import Estimate, Unsupported
from fastjit.analysis.profiles import shift_profiles, wrap
from fastjit.analysis.toa import MIN_SNR, time_aligned, with_radiometer_noise
from fastjit.formats.cube import cut, length
from fastjit.formats.results import ResultsWriter
from fastjit.pipeline.band import Batch, MeanPulse, Scrunched
from fastjit.pipeline.cube_pass import Guess
from fastjit.pipeline.pieces import Piece, joined
from fastjit.pipeline.runner import task
from fastjit.reducers.pairs import PairMoments
from fastjit.reducers.sums import Total


def group_centres(pulse_number: NDArray[np.int64], row_weight: NDArray[np.float64], group: int) -> NDArray[np.float64]:
    """The weighted mean pulse number of each whole group."""
    number, weight = (
        values[: len(values) // group * group].reshape(-1, group) for values in (pulse_number, row_weight)
    )
    weight = np.where(weight.any(axis=1, keepdims=True), weight, 1)
    return np.average(number, axis=1, weights=weight)


def time_groups(
    data: Scrunched,
    mean: MeanPulse,
    guess: Guess | None,
    row_weight: NDArray[np.float64],
    writer: ResultsWriter,
    warnings: list[str],
) -> Estimate | Unsupported:
    """Write the subband TOAs and their correlations, and return the weakest."""
    plan, blocks = data.plan, data.plan.blocks
    number = plan.observation.rows.pulse_number
    centres = group_centres(number, row_weight, plan.group)
    # The pass took out its own guess of the drift; this is what that left in each group.
    remaining = mean.drift.at(centres) - guess.drift.at(centres) if guess and plan.subbands > 1 else None
    tasks = []
    for groups in cut(slice(0, plan.groups), max(length(plan.batches[0]) * length(blocks[0]) // plan.group, 1)):
        span = slice(
            groups.start * plan.group // length(blocks[0]), (groups.stop * plan.group - 1) // length(blocks[0]) + 1
        )
        batches = [Batch(block, number[block]) for block in blocks[span]]
        shift = None if remaining is None else remaining[groups]
        work = functools.partial(_time_groups, mean, row_weight.sum(), plan.group, groups, shift, batches)
        tasks.append(task(work, *data.pieces[span]))
    toa, error, radiometer_error, snr = np.concatenate(list(data.runner.stream("Timing subbands", tasks)), axis=1)

    strong = snr >= mean.least_snr
    residuals = usable_residuals(toa, strong, np.angle(column_phasors(toa, strong)) / (2 * np.pi))
    moments = PairMoments.of(residuals)
    writer.put(
        group_pulse_number=centres,
        group_rows=np.count_nonzero(row_weight[: plan.groups * plan.group].reshape(-1, plan.group), axis=1),
        subband_toa=toa,
        subband_toa_error=error,
        subband_radiometer_error=radiometer_error,
        subband_snr=snr,
        subband_correlation=moments.correlation,
    )
    if plan.observation.frequency is not None:
        writer.put(
            subband_frequency=np.bincount(plan.subband_of, plan.observation.frequency[plan.channels])
            / np.bincount(plan.subband_of)
        )
    if left_over := plan.observation.pulses % plan.group:
        warnings.append(
            f"The last {left_over} rows do not fill a group of {plan.group}, and are left out of the subband TOAs."
        )
    if plan.subbands > 1 and (weak := int(np.sum(snr < mean.least_snr))):
        warnings.append(
            f"{weak} of {snr.size} subband TOAs are below S/N {mean.least_snr:.2g} and are set aside from the "
            "correlations."
        )
    return weakest_correlation(residuals, moments)


def _group_sums(drift: Drift, size: int, summed: bool, batch: Batch, piece: Piece) -> tuple[NDArray[Any], NDArray[Any]]:
    """A piece's part of each group's weighted sum and weight. One subband needs nothing but the band."""
    if summed:
        return piece["groups"], piece["group_weight"]
    weight = piece["row_weight"]
    weighted = np.nan_to_num(remove_drift(piece["band"], batch.pulse_number, drift), copy=False) * weight[:, None]
    firsts = [rows.start - batch.rows.start for rows in cut(batch.rows, size)]
    return np.add.reduceat(weighted, firsts)[:, None], np.add.reduceat(weight, firsts)[:, None]


def _time_groups(
    mean: MeanPulse,
    all_weight: float,
    size: int,
    groups: slice,
    shift: NDArray[np.float64] | None,
    batches: list[Batch],
    *pieces: Piece,
) -> NDArray[np.float64]:
    """(4, group, subband): the TOA, both of its errors, and the S/N."""
    total = weight = None
    for batch, piece in zip(batches, pieces, strict=True):
        sums, weights = _group_sums(mean.drift, size, shift is not None, batch, piece)
        if total is None or weight is None:
            total, weight = (np.zeros((length(groups), *sums.shape[1:])), np.zeros((length(groups), sums.shape[1])))
        place = np.arange(len(sums)) + batch.rows.start // size - groups.start
        wanted = (place >= 0) & (place < length(groups))
        total[place[wanted]] += sums[wanted]
        weight[place[wanted]] += weights[wanted]
    assert total is not None and weight is not None
    profiles = (total / np.where(weight > 0, weight, np.nan)[..., None]).astype(np.float32)
    if shift is not None:
        profiles = shift_profiles(profiles, -shift[:, None], threads=1)
    variance = mean.noise.window.variance(profiles)
    fit = time_aligned(profiles, mean.template, variance * weight / all_weight)
    radiometer = with_radiometer_noise(fit, variance, mean.noise, mean.template)
    return np.stack([fit.toa, fit.toa_error, radiometer.toa_error, radiometer.snr])


def collect_channels(
    data: Scrunched, mean: MeanPulse, guess: Guess, writer: ResultsWriter, warnings: list[str]
) -> None:
    """Write each channel's TOAs and mean ACF, and the correlations between channels."""
    plan, observation = data.plan, data.plan.observation
    if observation.frequency is not None:
        writer.put(frequency=observation.frequency[plan.channels])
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
        warnings.append(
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
