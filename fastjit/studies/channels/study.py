"""Gathering the TOAs that the pass over the cube measured, and correlating them."""

import functools
import operator

import numpy as np
from numpy.typing import NDArray

from fastjit.figures.marks import Figure
from fastjit.figures.matrices import correlation_matrix
from fastjit.figures.source import Source, frequency_axis
from fastjit.figures.thinning import known, thinned
from fastjit.formats.core.cube import length
from fastjit.profiles.arrays import shift_profiles, wrap
from fastjit.profiles.toa import MIN_SNR, time_aligned
from fastjit.pulses.channel_fits import ChannelBatch
from fastjit.pulses.drift import Drift
from fastjit.pulses.pulses import Pulses
from fastjit.pulses.sweeps import Sweep
from fastjit.reducers.pairs import PairMoments
from fastjit.reducers.sums import Total
from fastjit.results.declarations import InParts
from fastjit.results.estimate import Unsupported
from fastjit.studies.acf.result import AcfComparison
from fastjit.studies.channels.acfs import channel_acfs
from fastjit.studies.channels.result import ChannelToas
from fastjit.studies.study import Sweeping, Topic, figure, study

_NOT_ASKED = Unsupported("it needs analyze --per-channel")
#: With more, the matrices of the batches in flight would fill the memory, so one set is summed in place.
_MOST_MERGED_CHANNELS = 1024


@figure("channels", "Correlation between channels")
def correlations(source: Source) -> Figure | Unsupported:
    observation = source.observation
    if observation.channels == 1:
        return Unsupported("there is only one channel")
    if not source.holds(ChannelToas.correlation):
        return _NOT_ASKED
    places, axis = frequency_axis(observation.frequency, observation.channels, "channel")
    matrix = correlation_matrix(source, ChannelToas.correlation, places, axis)
    if not known(matrix.between):
        return Unsupported("no two channels share enough TOAs that are bright enough to trust")
    return Figure(
        [matrix.panel],
        f"The correlation of the TOAs of single {source.row}s between channels. Noise lowers it everywhere; a "
        f"dark cross is a faint channel, or one with interference.{thinned(matrix.step, 'channel')}",
    )


@study(ChannelToas, Topic.BAND, [correlations])
def compare_channels(pulses: Pulses, acfs: AcfComparison) -> Sweeping[ChannelToas | Unsupported]:
    if not pulses.plan.per_channel:
        return _NOT_ASKED
    mean = pulses.mean
    fits = pulses.channel_fits
    channels = length(pulses.plan.channels)
    shape = pulses.observation.pulses, channels
    if fits is None or mean.template is None:
        unknown = InParts(shape)
        return ChannelToas(toa=unknown, toa_error=unknown, snr=unknown, correlation=InParts((channels, channels)))

    phasors, faint, power = yield from Sweep(fits, functools.partial(_sum_channels, mean.drift))
    centres = np.angle(phasors.value) / (2 * np.pi)
    if channels <= _MOST_MERGED_CHANNELS:
        moments = yield from Sweep(fits, functools.partial(_sum_pairs, mean.drift, centres))
    else:
        residuals = fits.stream(functools.partial(_trusted_residuals, mean.drift, centres))
        moments = PairMoments.of_parts(residuals, channels)

    # A template from the survey lies at a slightly different phase from the final one.
    offset = 0.0
    if fits.template is not mean.template:
        offset = float(time_aligned(fits.template.profile, mean.template, None).toa)
    warning = (
        f"{faint.value} of {shape[0] * channels} channel TOAs are below S/N {MIN_SNR:g} and are set aside from the "
        "correlations."
    )
    return ChannelToas(
        toa=InParts(shape, lambda: fits.stream(functools.partial(_moved_toas, offset))),
        toa_error=InParts(shape, lambda: fits.stream(operator.attrgetter("toa_error"))),
        snr=InParts(shape, lambda: fits.stream(operator.attrgetter("snr"))),
        correlation=moments.correlation,
        pairs=moments.count.astype(np.int64),
        second_frequency=pulses.plan.frequency,
        template=shift_profiles(fits.template.profile, -offset, threads=1) + fits.template.profile.mean(),
        acf=channel_acfs(power.value, acfs.single, pulses.observation.bins),
        warnings=(warning,) if faint.value else (),
    )


def _sum_channels(drift: Drift, batch: ChannelBatch) -> tuple[Total, Total, Total]:
    """Σ exp(2πi toa) over each channel's trusted TOAs, whose angle is their mean; the faint; and the power spectra."""
    angle = (2 * np.pi * wrap(batch.toa - drift.at(batch.pulse_number[:, None]))).astype(np.float32)
    trusted = batch.snr >= MIN_SNR
    real = np.cos(angle).sum(axis=0, where=trusted, dtype=np.float64)
    imaginary = np.sin(angle).sum(axis=0, where=trusted, dtype=np.float64)
    return Total(real + 1j * imaginary), Total(np.sum(batch.snr < MIN_SNR)), Total(batch.power)


def _trusted_residuals(drift: Drift, centres: NDArray[np.float64], batch: ChannelBatch) -> NDArray[np.float64]:
    residuals = wrap(batch.toa - centres - drift.at(batch.pulse_number[:, None]))
    return np.where(batch.snr >= MIN_SNR, residuals, np.nan)


def _sum_pairs(drift: Drift, centres: NDArray[np.float64], batch: ChannelBatch) -> PairMoments:
    return PairMoments.of(_trusted_residuals(drift, centres, batch))


def _moved_toas(offset: float, batch: ChannelBatch) -> NDArray[np.float32]:
    return wrap(batch.toa + np.float32(offset))
