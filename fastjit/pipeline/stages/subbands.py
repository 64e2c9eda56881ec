"""The stages that compare frequencies: subband TOAs, the noise model, and a TOA and DM for each group."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.analysis.frequency.correlation import usable_residuals, weakest_correlation
from fastjit.analysis.frequency.decorrelation import jitter_across_band
from fastjit.analysis.frequency.dispersion import fit_dispersion, mean_offset
from fastjit.analysis.frequency.noise_model import fit_noise_model, steadied_errors
from fastjit.engine.plan import Plan
from fastjit.formats.core.dispersion import dispersion_delay
from fastjit.formats.outputs.noise_par import noise_par_text
from fastjit.pipeline.stages.band import warn_of_strays
from fastjit.pipeline.stages.findings import Findings
from fastjit.pipeline.stages.groups import Groups
from fastjit.profiles.arrays import wrap
from fastjit.profiles.noise import Noise, measure_noise
from fastjit.profiles.portrait import Portrait, denoise_portrait
from fastjit.profiles.template import Template
from fastjit.pulses.drift import centre_of
from fastjit.pulses.mean_pulse import MeanPulse, Measured
from fastjit.reducers.pairs import PairMoments
from fastjit.reducers.sums import Total
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.wording import counted

_FEWEST_GROUPS = 4  # for a portrait made from the data to say anything of one group's DM


@dataclass(frozen=True)
class _Order:
    mean: MeanPulse
    all_weight: float
    templates: list[Template] | None  # one for each subband, if a portrait was given
    portrait: NDArray[np.float64]  # (subband, bin)
    delay: NDArray[np.float64] | None  # (subband,) cycles for a unit of DM; None if no DM is to be fitted


def compare_subbands(groups: Groups, mean: MeanPulse, given: Portrait | None, findings: Findings) -> None:
    plan, runner = groups.data.plan, groups.data.runner
    frequency = plan.subband_frequency
    templates = [given.at(value) for value in frequency] if given and frequency is not None else None
    if plan.subbands > 1 and (mean.noise.colour != 1).any():
        # What colours the band sum may be common to all channels, and then counts for less in each subband.
        (noise_of_one,) = runner.stream("Summing subbands", groups.tasks(functools.partial(_subband_noise, mean))[:1])
        mean = dataclasses.replace(mean, noise=noise_of_one)
    portrait = _mean_subbands(groups, mean, findings)
    if templates:
        portrait = np.array([template.profile for template in templates])
    delay = _unit_delays(plan, frequency, templates is not None) if mean.template else Unsupported("no pulse was found")
    order = _Order(
        mean, groups.data.row_weight.sum(), templates, portrait, None if isinstance(delay, Unsupported) else delay
    )
    parts = list(runner.stream("Timing subbands", groups.tasks(functools.partial(_time_groups, order))))
    timed = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    noise, weight = timed.pop("noise"), timed.pop("weight")
    findings.put(
        **timed,
        portrait=portrait,
        group_pulse_number=groups.centres,
        group_rows=np.count_nonzero(groups.by_group(groups.data.row_weight), axis=1),
    )
    if frequency is not None:
        findings.put(subband_frequency=frequency)
    if left_over := plan.observation.pulses % plan.group:
        findings.warn(
            f"The subband TOAs leave out the last {counted(left_over, 'row')}, too few for a group of {plan.group}."
        )
    with runner.timing("Solving"):
        error = steadied_errors(timed["subband_radiometer_error"], noise, weight, int(mean.noise.window.mask.sum()))
        _describe_noise(plan, mean, timed, error, frequency, findings)
    if isinstance(delay, Unsupported):
        findings.note(dm_offset=delay, dm_scatter_ratio=delay)
        return
    offset, ratio = mean_offset(timed["group_dm_offset"], timed["group_dm_error"])
    relative = Unsupported("a portrait made from the data takes up any steady DM offset; give one as --template")
    findings.note(dm_offset=offset if templates else relative, dm_scatter_ratio=ratio)


def _mean_subbands(groups: Groups, mean: MeanPulse, findings: Findings) -> NDArray[np.float64]:
    """Write each subband's mean profile, and return them denoised."""
    if groups.data.plan.subbands == 1:
        findings.put(subband_profile=mean.profile[None])
        return mean.shape[None]
    total, weight = groups.data.runner.merge("Summing subbands", groups.tasks(_sum_groups))
    live = weight.value > 0
    profiles = total.value / np.where(live, weight.value, np.nan)[:, None]
    profiles -= mean.noise.window.baseline(profiles)[:, None]
    findings.put(subband_profile=profiles)
    portrait = np.full(profiles.shape, np.nan)
    if mean.template and live.any():
        portrait[live] = denoise_portrait(
            profiles[live], mean.noise.window.variance(profiles[live]), mean.shape, mean.noise
        )
    peak = portrait.max(axis=1, keepdims=True)
    return portrait / np.where(peak > 0, peak, np.nan)


def _subband_noise(mean: MeanPulse, profiles: NDArray[np.float32], weight: NDArray[np.float64]) -> Noise:
    if len(profiles) > 1:  # less each subband's own steady shape
        profiles = np.diff(profiles, axis=0)
    rows = profiles[np.isfinite(profiles[..., 0])]
    return measure_noise(rows, mean.noise.window) if len(rows) >= 16 else mean.noise


def _sum_groups(profiles: NDArray[np.float32], weight: NDArray[np.float64]) -> tuple[Total, Total]:
    weight = np.where(np.isfinite(profiles[..., 0]), weight, 0)
    return Total(np.einsum("gs,gsb->sb", weight, np.nan_to_num(profiles))), Total(weight.sum(axis=0))


def _unit_delays(plan: Plan, frequency: NDArray[np.float64] | None, given: bool) -> NDArray[np.float64] | Unsupported:
    observation = plan.observation
    if plan.subbands < 2:
        return Unsupported("there is only one subband")
    if frequency is None or plan.frequency is None or observation.period is None:
        return Unsupported("the frequencies or the period are not known")
    if plan.groups < _FEWEST_GROUPS and not given:
        return Unsupported(f"it needs a portrait as --template, or {_FEWEST_GROUPS} groups to make one from")
    reference = observation.header.reference_frequency or float(frequency.mean())
    delays = dispersion_delay(1.0, plan.frequency, reference) / (observation.period * observation.header.gate)
    return plan.subband_means(delays)


def _time_groups(order: _Order, profiles: NDArray[np.float32], weight: NDArray[np.float64]) -> Measured:
    mean, share = order.mean, weight / order.all_weight
    if order.templates:
        pairs = [
            dataclasses.replace(mean, template=own).time(profiles[:, [i]], 0) for i, own in enumerate(order.templates)
        ]
    else:
        pairs = [mean.time(profiles, share)]
    columns = [(fit.toa, fit.toa_error, other.toa_error, other.snr, other.noise) for fit, other in pairs]
    names = "subband_toa", "subband_toa_error", "subband_radiometer_error", "subband_snr", "noise"
    timed = dict(zip(names, np.concatenate(columns, axis=2), strict=True)) | {"weight": weight}
    if order.delay is None:
        return timed
    variance = np.maximum(mean.noise.window.variance(profiles), (1e-6 * np.ptp(profiles, axis=2).astype(float)) ** 2)
    joint = fit_dispersion(profiles, variance, order.portrait, order.delay, mean.noise.colour)
    return timed | {
        "group_toa": wrap(joint.toa + (0 if order.templates else mean.offset)),
        "group_toa_error": joint.toa_error,
        "group_dm_offset": joint.dm,
        "group_dm_error": joint.dm_error,
    }


def _describe_noise(
    plan: Plan,
    mean: MeanPulse,
    timed: Measured,
    error: NDArray[np.float64],
    frequency: NDArray[np.float64] | None,
    findings: Findings,
) -> None:
    toa, snr, observation = timed["subband_toa"], timed["subband_snr"], plan.observation
    strong = snr >= mean.least_snr
    centres = [centre_of(column[own]) if own.any() else 0.0 for column, own in zip(toa.T, strong.T, strict=True)]
    residuals = usable_residuals(toa, strong, np.array(centres))
    if (flipped := abs(residuals) > 0.25).any():
        residuals[flipped], strong = np.nan, strong & ~flipped
        findings.warn(
            f"{flipped.sum()} of {toa.size} subband TOAs are far from the rest, as if on an interpulse, "
            "and are set aside from the correlations and the noise model."
        )
    noisy = error > 1e-7  # or else it is the rounding of noiseless data
    moments, model = PairMoments.of(residuals), fit_noise_model(residuals, np.where(noisy, error, np.nan))
    across, pulses = jitter_across_band(residuals, error, frequency), plan.group * observation.pulses_per_row
    findings.put(
        subband_correlation=moments.correlation,
        subband_correlation_corrected=across.correlation,
        subband_jitter=across.jitter * np.sqrt(pulses),
        subband_jitter_error=across.jitter_error * np.sqrt(pulses),
    )
    findings.note(
        min_subband_correlation=weakest_correlation(residuals, moments),
        **vars(model),
        group_pulses=pulses,
        jitter_frequency_index=across.index,
        decorrelation_mhz=across.decorrelation,
        rank_two_needed=across.rank_two,
    )
    if plan.subbands > 1 and (weak := int(np.sum(snr < mean.least_snr))):
        findings.warn(
            f"{weak} of {snr.size} subband TOAs are below S/N {mean.least_snr:.2g} and are set aside from the "
            "correlations and the noise model."
        )
    warn_of_strays(residuals[strong], "subband TOAs, behind EFAC, EQUAD and ECORR,", mean, findings)
    if observation.period:
        # Timing programs are given the errors from the fit residual, so their parameters are fitted to those.
        exported = fit_noise_model(residuals, timed["subband_toa_error"])
        if any(isinstance(value, Estimate) for value in vars(exported).values()):
            text = noise_par_text(exported, observation.period, observation.header.gate, pulses, plan.subbands)
            findings.writer.put_text("noise.par", text)
