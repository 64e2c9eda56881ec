"""The estimates of the calibration, and their truths. A new one is one entry in ESTIMATES.

A truth is a number, None where the model does not fix it, or MEAN_OF_SEEDS where it has no closed form.
"""

import dataclasses
import enum
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from calibration_cases import Case

from fastjit import Model
from fastjit.model import expected
from fastjit.model.interference import occupied_channels
from fastjit.model.long_run import long_run_jitter
from fastjit.model.simulation import Simulation

_ROUNDING = 1e-9  # cycles; less jitter than this is none
_BRIGHT = 5  # the peak S/N of a row from which nearly every TOA is trusted
_VERY_BRIGHT = 300  # and from which the mismatch is proportional to the noise's variance, well within its error


class Reference(enum.Enum):
    MEAN_OF_SEEDS = enum.auto()  #: tries the error bar, but cannot show a bias


MEAN_OF_SEEDS = Reference.MEAN_OF_SEEDS
Truth = float | Reference | None


@dataclass(frozen=True)
class Trial:
    """One seed of one case."""

    case: Case
    drawn: Simulation
    summary: Mapping[str, Any]

    @property
    def model(self) -> Model:
        return self.case.model


@dataclass(frozen=True)
class Reading:
    value: float
    error: float | None = None  #: None for a count


@dataclass(frozen=True)
class Estimate:
    name: str
    truth: Callable[[Trial], Truth]
    nothing: float = 0.0  #: its value for a pulsar without the effect
    detection: bool = True  #: whether any other value claims the effect; if not, only one that is 3σ away does
    relative: bool = True  #: whether its bias is a share of the truth, or in its own units
    find: Callable[[Mapping[str, Any]], Any] | None = None  #: its entry in the summary, if not under its name

    def read(self, summary: Mapping[str, Any]) -> Reading | None:
        entry = self.find(summary) if self.find else summary[self.name]
        if entry is None:
            return None
        if isinstance(entry, Mapping):
            return Reading(entry["value"], entry["error"])
        return Reading(entry)


# What kind of pulsar a model is


def has_only_components(model: Model) -> bool:
    """Whether the pulsar is the paper's, whatever the instrument and the period's error do to it."""
    return not (model.wobble or model.subpulses or model.modes or model.nulls or model.changes or model.evolving)


def has_independent_rows(model: Model) -> bool:
    wobble_memory = model.wobble and model.wobble.memory_pulses
    states = model.modes or model.nulls or model.changes
    return not (model.correlation_pulses or wobble_memory or model.subpulses or states)


def is_undisturbed(model: Model) -> bool:
    """Whether it is the paper's pulsar, with independent pulses, ideally observed."""
    instrument = model.ripple or model.dropouts or model.impulses or model.narrowband
    propagation = model.scintillation or model.dm_variation or model.chromatic_jitter
    drift = model.drift or model.drift_curvature
    return has_only_components(model) and has_independent_rows(model) and not (instrument or propagation or drift)


def keeps_its_shape(model: Model) -> bool:
    """Whether every pulse is the same shape, moved and scaled."""
    varying = any(part.modulation or part.jitter for part in model.components)
    alone = len(model.components) == 1 and model.pulses_per_row == 1
    return (alone or not varying) and not (model.subpulses or model.modes or model.changes)


def has_like_subbands(model: Model) -> bool:
    """Whether there are subbands, and each has the same jitter at the same time."""
    alike = not model.evolving or keeps_its_shape(model)
    return model.channels > 1 and alike and not model.chromatic_jitter


# The truths


@functools.cache
def _jitter(model: Model) -> float:
    value = long_run_jitter(model)
    return value if value > _ROUNDING else 0.0


@functools.cache
def _frequency_index(model: Model) -> float:
    return round(expected.jitter_frequency_index(model), 2)  # so that a bodily shift of an evolving pulse gives 0


def jitter(trial: Trial) -> Truth:
    """Without scintillation, and at the band's centre if it follows a power of frequency."""
    return None if trial.model.changes else _jitter(dataclasses.replace(trial.model, jitter_index=0.0))


def one_hour_jitter(trial: Trial) -> Truth:
    """It only rescales `jitter`, so it is tried only on rows of many pulses, where the scale could go wrong."""
    model = trial.model
    if model.pulses_per_row == 1:
        return None
    return (
        _jitter(dataclasses.replace(model, jitter_index=0.0)) * model.period * math.sqrt(model.period / expected.HOUR)
    )


def model_jitter(trial: Trial) -> Truth:
    model = trial.model
    if not has_only_components(model) or model.chromatic_jitter:
        return None
    return _jitter(dataclasses.replace(model, correlation_pulses=0))


def drift(trial: Trial) -> Truth:
    return None if trial.model.changes else expected.mean_drift(trial.model)


def acf_jitter_parameter(trial: Trial) -> Truth:
    model = trial.model
    if model.pulses_per_row > 1 or not has_only_components(model):
        return None
    return round(expected.acf_jitter_parameter(model), 6)


def power_law(of_steady_pulsar: float, least_snr: float, otherwise: Truth) -> Callable[[Trial], Truth]:
    """A slope or a break. Only a bright, steady pulsar has one exact law; another's depends on the range of N."""

    def truth(trial: Trial) -> Truth:
        model = trial.model
        if not is_undisturbed(model) or model.snr < _BRIGHT:
            return None
        exact = model.snr >= least_snr and not _jitter(model)
        return of_steady_pulsar if exact else otherwise

    return truth


def power_law_estimates(name: str, slope: float, least_snr: float) -> list[Estimate]:
    true_slope = power_law(slope, least_snr, otherwise=MEAN_OF_SEEDS)
    return [
        Estimate(f"{name}_low_slope", true_slope, relative=False),
        Estimate(f"{name}_high_slope", true_slope, relative=False),
        Estimate(f"{name}_break", power_law(0.0, least_snr, otherwise=None)),
    ]


def scatter_over_shuffled(trial: Trial) -> Truth:
    model = trial.model
    if model.correlation_pulses:
        return MEAN_OF_SEEDS
    return 1.0 if has_independent_rows(model) and not model.scintillation else None


def brightness_toa_correlation(trial: Trial) -> Truth:
    if keeps_its_shape(trial.model):
        return 0.0
    return MEAN_OF_SEEDS if is_undisturbed(trial.model) else None


def efac(trial: Trial) -> Truth:
    return 1.0 if has_like_subbands(trial.model) else None


def equad(trial: Trial) -> Truth:
    return 0.0 if has_like_subbands(trial.model) else None


def ecorr(trial: Trial) -> Truth:
    """The jitter of a group of pulses at the band's centre."""
    model = trial.model
    if model.channels == 1 or model.decorrelation_bandwidth or not has_independent_rows(model):
        return None
    group_pulses = trial.summary["options"]["group"] * model.pulses_per_row
    return _jitter(dataclasses.replace(model, channels=1)) / math.sqrt(group_pulses)


def min_subband_correlation(trial: Trial) -> Truth:
    """The least of several noisy correlations lies below their truth, by an amount that has no closed form."""
    return MEAN_OF_SEEDS if trial.model.channels > 1 and is_undisturbed(trial.model) else None


def decorrelation(trial: Trial) -> Truth:
    model = trial.model
    if model.channels == 1 or not keeps_its_shape(model):
        return model.decorrelation_bandwidth
    return model.decorrelation_bandwidth or 0.0


def frequency_index(trial: Trial) -> Truth:
    model = trial.model
    return _frequency_index(model) if model.channels > 1 and _jitter(model) else None


def dm_offset(trial: Trial) -> Truth:
    if not trial.case.given_portrait:
        return None
    return 0.0 if trial.drawn.dm_offset is None else float(trial.drawn.dm_offset.mean())


def dm_scatter_ratio(trial: Trial) -> Truth:
    variation = trial.model.dm_variation
    varies = variation and (variation.rms or variation.rate)
    return 1.0 if has_like_subbands(trial.model) and not varies else None


def null_fraction(trial: Trial) -> Truth:
    return trial.model.nulls.fraction if trial.model.nulls else 0.0


def p3(trial: Trial) -> Truth:
    """If it wanders, that of the observation's own mean rate."""
    model = trial.model
    if trial.drawn.subpulse_rate is not None:
        return 1 / float(trial.drawn.subpulse_rate.mean())
    if model.subpulses:
        return model.subpulses.p3
    if model.wobble and math.isfinite(model.wobble.period_pulses):
        return model.wobble.period_pulses
    return 0.0


def p2(trial: Trial) -> Truth:
    subpulses = trial.model.subpulses
    return subpulses.p2 if subpulses and math.isfinite(subpulses.p2) else 0.0


def ripple_hz(trial: Trial) -> Truth:
    lines = trial.model.ripple
    return max(lines, key=lambda line: line.amplitude).frequency if lines else 0.0


def ripple_amplitude(trial: Trial) -> Truth:
    """Only where no dedispersion smears it."""
    model = trial.model
    return max(line.amplitude for line in model.ripple) if model.ripple and model.channels == 1 else None


def correction_ratio(trial: Trial) -> Truth:
    """A shape that never changes says nothing of the TOA, but that of a band's sum may change with the band."""
    model = trial.model
    if model.evolving or model.chromatic_jitter or model.ripple or model.impulses:
        return None
    if keeps_its_shape(model):
        return 1.0
    return MEAN_OF_SEEDS if is_undisturbed(model) else None


def modes(trial: Trial) -> Truth:
    return max(len(trial.model.modes), 1)


def change_onset(trial: Trial) -> Truth:
    return trial.model.changes[0].pulse if trial.model.changes else 0.0


def change_decay(trial: Trial) -> Truth:
    return trial.model.changes[0].decay_pulses if trial.model.changes else None


def flagged_rows(trial: Trial) -> Truth:
    """A transmitter may be blamed on its rows or on its channel."""
    if trial.model.narrowband:
        return None
    spoilt = np.zeros(trial.model.pulses, bool)
    if trial.drawn.impulse_phase is not None:
        spoilt |= np.isfinite(trial.drawn.impulse_phase)
    if trial.drawn.dropout is not None:
        spoilt |= trial.drawn.dropout
    return int(spoilt.sum())


def flagged_channels(trial: Trial) -> Truth:
    model = trial.model
    if model.channels == 1:
        return None
    occupied = np.zeros(model.channels, bool)
    for source in model.narrowband:
        occupied |= occupied_channels(model, source)
    return int(occupied.sum())


def first_entry(list_name: str, key: str) -> Callable[[Mapping[str, Any]], Any]:
    return lambda summary: summary[list_name][0][key] if summary[list_name] else None


def component_estimate(key: str) -> Estimate:
    """Of the model's tallest component."""

    def truth(trial: Trial) -> Truth:
        tallest = max(trial.model.components, key=lambda part: part.amplitude)
        return getattr(tallest, key) if is_undisturbed(trial.model) and _jitter(trial.model) else None

    def find(summary: Mapping[str, Any]) -> Any:
        fitted = [part for part in summary["model_components"] or () if part["amplitude"]]
        return max(fitted, key=lambda part: part["amplitude"]["value"])[key] if fitted else None

    return Estimate(f"model_components.{key}", truth, find=find)


ESTIMATES = [
    Estimate("jitter_per_pulse", jitter),
    Estimate("jitter_one_hour_s", one_hour_jitter),
    Estimate("drift_per_pulse", drift, detection=False),
    Estimate("acf_jitter_parameter", acf_jitter_parameter, detection=False),
    *power_law_estimates("scatter", -0.5, _BRIGHT),
    *power_law_estimates("shuffled", -0.5, _BRIGHT),
    *power_law_estimates("mismatch", -1.0, _VERY_BRIGHT),
    Estimate("scatter_over_shuffled", scatter_over_shuffled, nothing=1, detection=False),
    Estimate("brightness_toa_correlation", brightness_toa_correlation, detection=False),
    Estimate("efac", efac, nothing=1, detection=False),
    Estimate("equad", equad),
    Estimate("ecorr", ecorr),
    Estimate("min_subband_correlation", min_subband_correlation),
    Estimate("decorrelation_mhz", decorrelation),
    Estimate("jitter_frequency_index", frequency_index, detection=False, relative=False),
    Estimate("dm_offset", dm_offset, detection=False),
    Estimate("dm_scatter_ratio", dm_scatter_ratio, nothing=1, detection=False),
    Estimate("null_fraction", null_fraction),
    Estimate("modes", modes, nothing=1),
    Estimate("shape_changes.pulse", change_onset, relative=False, find=first_entry("shape_changes", "pulse")),
    Estimate("shape_changes.decay_pulses", change_decay, find=first_entry("shape_changes", "decay_pulses")),
    Estimate("modulation_period_pulses", p3),
    Estimate("subpulse_spacing", p2),
    Estimate("ripple_hz", ripple_hz, relative=False),
    Estimate("ripple_lines.amplitude", ripple_amplitude, find=first_entry("ripple_lines", "amplitude")),
    Estimate("rfi_rows", flagged_rows),
    Estimate("rfi_channels", flagged_channels),
    Estimate("correction_ratio", correction_ratio, nothing=1),
    Estimate("model_jitter_per_pulse", model_jitter),
    component_estimate("width"),
    component_estimate("modulation"),
    component_estimate("jitter"),
]
