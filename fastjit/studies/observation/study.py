"""The facts of the observation, and what preparing its pulses found."""

from collections.abc import Iterator

import numpy as np

from fastjit.engine.plan import Plan
from fastjit.formats.core.cube import length
from fastjit.formats.core.observation import EARLIEST_MJD, SECONDS_PER_DAY
from fastjit.profiles.template import effective_width
from fastjit.pulses.pulses import Pulses
from fastjit.results.common import Description, MeanProfile
from fastjit.results.estimate import NO_PULSE, Unsupported
from fastjit.studies.observation.figures import profile
from fastjit.studies.study import Topic, study

_NOTABLE_COLOUR = 0.1  # a smaller change to the TOAs' errors is not worth a warning


@study(Description, Topic.PULSES)
def describe_observation(pulses: Pulses) -> Description:
    plan = pulses.plan
    observation = pulses.observation
    header = observation.header
    channels = length(plan.channels)
    turns = pulses.pulse_number - pulses.pulse_number[0]
    centre, bandwidth = _band(plan)

    warnings = list(observation.warnings)
    if pulses.choices.template:
        warnings += pulses.choices.template.remarks
    if pulses.beat:
        warnings.append(pulses.beat.warning)
    if partial := int(observation.partial.sum()):
        warnings.append(f"Rows that hold only part of a turn count as zapped: {partial} here.")
    return Description(
        input=observation.name,
        source=header.source,
        telescope=header.telescope,
        start_mjd=_start_mjd(plan),
        duration=observation.period and float(turns[-1] + plan.pulses_per_row) * observation.period,
        centre_frequency=centre,
        bandwidth=bandwidth,
        rows=observation.pulses,
        channels=channels,
        bins=observation.bins,
        period=observation.period,
        gate=header.gate,
        dm=header.dm,
        pulses_per_row=plan.pulses_per_row,
        gaps=len(observation.gaps),
        zapped_fraction=1 - pulses.cube.profiles / (observation.pulses * channels),
        pulse_number=pulses.pulse_number,
        time=turns * observation.period if observation.period else None,
        bin=np.arange(observation.bins),
        phase=np.arange(observation.bins) / observation.bins,
        frequency=plan.frequency,
        warnings=tuple(warnings),
    )


def _start_mjd(plan: Plan) -> float | None:
    """A subintegration's epoch lies at its middle, and a single pulse's at its start."""
    rows = plan.observation.rows
    seconds = rows.epoch_seconds[0]
    if plan.pulses_per_row > 1:
        seconds -= np.nan_to_num(rows.duration[0]) / 2
    mjd = float(rows.epoch_day[0] + seconds / SECONDS_PER_DAY)
    return mjd if mjd >= EARLIEST_MJD else None


def _band(plan: Plan) -> tuple[float | None, float | None]:
    """The centre and the width in MHz, from edge to edge."""
    if plan.frequency is None or not (plan.frequency > 0).any():
        return None, None
    frequency = np.sort(plan.frequency[plan.frequency > 0])
    channel_width = abs(plan.observation.header.channel_width or 0)
    if not channel_width and len(frequency) > 1:
        channel_width = np.median(np.diff(frequency))
    return float(frequency[0] + frequency[-1]) / 2, float(frequency[-1] - frequency[0] + channel_width) or None


@study(MeanProfile, Topic.PULSES, [profile])
def describe_mean(pulses: Pulses) -> MeanProfile:
    mean = pulses.mean
    power = pulses.sums.power.sum(axis=0) / mean.rows
    warnings = list(_mean_warnings(pulses))
    if on_pulse := pulses.choices.on_pulse:
        warnings += on_pulse.warnings(mean.profile, mean.variance / mean.rows)
    return MeanProfile(
        least_snr=mean.least_snr,
        effective_width=effective_width(mean.template.profile) if mean.template else None,
        drift=mean.drift.estimate if mean.template else NO_PULSE,
        drift_curvature=mean.drift.curvature if mean.template else NO_PULSE,
        drift_pivot=mean.drift.pivot,
        drift_set_aside=mean.drift.set_aside,
        template=mean.template.profile if mean.template else np.full(len(mean.profile), np.nan),
        profile=mean.profile,
        off_pulse=mean.noise.window.mask,
        harmonic=np.arange(len(power)),
        power_spectrum=power,
        warnings=tuple(warnings),
    )


def _mean_warnings(pulses: Pulses) -> Iterator[str]:
    mean = pulses.mean
    if mean.template is None:
        yield "No pulse stands above the noise, so there are no TOAs. Check the period and DM, or give --template."
        return
    if mean.drift.rate and isinstance(mean.drift.estimate, Unsupported):
        yield f"A drift of about {mean.drift.rate:.3g} cycles per pulse was taken out, but has no error bar."
    if pulses.scintillation and pulses.scintillation.pattern:
        yield (
            "The profile changes across the band, and scintillation shifts the weight among its parts. The change of "
            "shape that this makes in the band's sum is taken out of everything but each row's own toa and its fit."
        )
    if not mean.noise.window.clean:
        yield (
            "Emission fills nearly the whole turn. The baseline is its faintest part, and the noise is taken to be "
            "white."
        )
    factor = mean.noise.inflation(mean.template.profile, 1)
    if abs(factor - 1) > _NOTABLE_COLOUR:
        yield (
            f"The off-pulse noise is not white: TOA errors are {factor:.2f} times those of white noise. "
            "toa_radiometer_error allows for this; toa_error, like pat's, does not."
        )
