"""The jitter per pulse, and in an hour."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from fastjit.figures.findings import Finding, as_phase, finding
from fastjit.figures.source import Source
from fastjit.model.matching import shifted
from fastjit.pulses.mean_pulse import MeanPulse
from fastjit.pulses.pulses import Pulses
from fastjit.results.estimate import NO_PULSE, Estimate
from fastjit.studies.across_band.result import SubbandComparison
from fastjit.studies.components.result import Decomposition
from fastjit.studies.jitter.gain import slow_gain
from fastjit.studies.jitter.limit import FirstOrderToas, large_n_limit
from fastjit.studies.jitter.result import Jitter
from fastjit.studies.states.connection import Connection
from fastjit.studies.states.result import States
from fastjit.studies.study import Topic, study
from fastjit.studies.toas.first_order import FirstOrderFilters
from fastjit.studies.toas.hour import in_one_hour
from fastjit.studies.toas.result import PulseToas

# The off-pulse window blurs a spectrum of noise that is not white. These shares of the radiometer variance, and of
# the part of it that the colour adds, cover what simulations of red noise leave.
_COLOUR_ERROR = 0.05
_ADDED_COLOUR_ERROR = 0.15


def _findings(source: Source) -> Iterator[Finding]:
    jitter = source.of(Jitter)
    sentence = "The jitter is {value} per pulse"
    if source.of(SubbandComparison).index and jitter.frequency:
        sentence += f", at {jitter.frequency:.5g} MHz"
    if jitter.radiometer:
        sentence += f". Radiometer noise adds {as_phase(jitter.radiometer, source.observation.cycle)}"
    yield finding(source, Jitter.per_pulse, sentence + ".")
    if jitter.per_pulse:
        yield finding(source, Jitter.one_hour)


@study(Jitter, Topic.JITTER, findings=_findings)
def measure_jitter(
    pulses: Pulses,
    toas: PulseToas,
    components: Decomposition,
    states: States,
    band: SubbandComparison,
    connection: Connection,
) -> Jitter:
    frequency = pulses.plan.band and sum(pulses.plan.band) / 2
    known = np.isfinite(toas.linear_toa + toas.linear_toa_error) & ~pulses.interference.flagged
    if not known.any():
        return Jitter(per_pulse=NO_PULSE, one_hour=NO_PULSE, radiometer=np.nan, block=1, frequency=frequency)

    emitting = states.state != 0
    gain = slow_gain(toas.brightness[known], toas.brightness_error[known], emitting[known], pulses.pulses_per_row)
    rows = FirstOrderToas(
        toa=toas.linear_toa[known],
        variance=toas.linear_toa_error[known] ** 2,
        weight=toas.linear_weight[known],
        response=gain * _chromatic_response(pulses, band, frequency)[known],
        pulse_number=pulses.pulse_number[known],
    )
    scale_error = _template_error(rows, components.scores[known], components.components, pulses.mean, toas.filters)
    limit = large_n_limit(rows, pulses.pulses_per_row, _noise_error(pulses.mean), scale_error)
    per_pulse = limit.jitter if connection.veto is None else connection.veto
    return Jitter(
        per_pulse=per_pulse,
        one_hour=in_one_hour(per_pulse, pulses.observation),
        radiometer=float(np.sqrt(rows.variance.mean() * pulses.pulses_per_row)),
        block=limit.correlated_rows,
        frequency=frequency,
    )


def _chromatic_response(pulses: Pulses, band: SubbandComparison, centre: float | None) -> NDArray[np.float64]:
    """(row,): the jitter of the band's sum over that at the band's centre, as the bright subbands come and go."""
    frequency = pulses.plan.subband_frequency
    if not (isinstance(band.index, Estimate) and pulses.scintillation and centre) or frequency is None:
        return np.ones(len(pulses.usable))
    # An index that the data hardly show is drawn towards 0, so that its noise does not enter the jitter.
    index = band.index.value**3 / (band.index.value**2 + band.index.error**2 + 1e-300)
    return pulses.scintillation.mean_over_band((frequency / centre) ** index, pulses.pulse_number)


def _noise_error(mean: MeanPulse) -> float:
    """The fractional error of the radiometer variance."""
    noise = mean.noise.on_average_unflagged
    if noise.window.clean and (noise.colour == 1).all():
        return 0.0
    added = max(1 - noise.inflation(mean.shape, 1) ** -2, 0)
    return float(np.hypot(_COLOUR_ERROR, _ADDED_COLOUR_ERROR * added))


def _template_error(
    rows: FirstOrderToas,
    scores: NDArray[np.float32],
    components: NDArray[np.float64],
    mean: MeanPulse,
    filters: FirstOrderFilters,
) -> float:
    """The fractional error of the jitter's variance that comes from the noise in a template made from the data.

    That noise tilts the template's slope, and so changes how much of each variation is taken for a shift.
    """
    toa = rows.toa - rows.toa.mean()
    jitter_variance = toa.var() - rows.variance.mean()
    if mean.template is None or mean.template.passed is None or not jitter_variance > 0:
        return 0.0
    with_toa = (toa.astype(scores.dtype) @ scores / len(toa)) @ components  # the change of shape that goes with it
    spectrum = np.fft.rfft(shifted(with_toa, derivative=1)) * mean.template.passed
    tilt = np.linalg.norm(np.fft.irfft(spectrum, len(with_toa)))
    per_slope = np.linalg.norm(filters.toa) / np.linalg.norm(shifted(mean.shape, derivative=1))
    return float(2 * per_slope * tilt * np.sqrt(mean.variance / mean.rows) / jitter_variance)
