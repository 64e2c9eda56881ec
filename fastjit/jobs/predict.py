"""The TOA errors that a model implies."""

import math
import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.core.dispersion import dispersion_delay
from fastjit.formats.model_file import as_model
from fastjit.model.components import require
from fastjit.model.effects import Ripple
from fastjit.model.expected import HOUR, band_profile, sharpness
from fastjit.model.interference import folded_amplitude
from fastjit.model.long_run import long_run_jitter
from fastjit.model.matching import radiometer_error, ripple_toa_shift
from fastjit.model.model import Model
from fastjit.model.prediction import exact_jitter, first_order_jitter, gaussian_overlaps
from fastjit.model.simulation import channel_noise
from fastjit.version import __version__

_LEFT_OUT = {
    "self_noise": "self-noise",
    "scintillation": "scintillation",
    "dm_variation": "DM variations",
    "changes": "abrupt changes",
    "impulses": "impulses",
    "narrowband": "narrow-band interference",
    "dropouts": "dropouts",
}
_ROUNDING = 1e-12  # cycles; less jitter than this is none


def predict(model: Model | str | os.PathLike[str], *, pulses: int | None = None) -> dict[str, Any]:
    """The TOA errors of a Model, a TOML file or a preset, with its whole band summed; docs/models.md lists the keys.

    They are given for one pulse, for one hour, and for a profile of `pulses` pulses: by default, the whole
    observation. Phases are in cycles, unless a key ends in `_s`. What is infinite is None.
    """
    model = as_model(model)
    count = model.pulses * model.pulses_per_row if pulses is None else pulses
    require(1 <= count <= 10**15, "pulses", count, "1 to 1e15")
    profile = band_profile(model)
    jitter, width = long_run_jitter(model), sharpness(profile)
    jitter *= jitter > _ROUNDING
    noise = channel_noise(model) * math.sqrt(model.pulses_per_row / model.channels)
    at_unit_snr = float(radiometer_error(width, 1.0, model.bins))
    radiometer = at_unit_snr * noise / float(profile.max())

    errors = {"jitter": jitter, "radiometer": radiometer, "total": math.hypot(jitter, radiometer)}
    spans = {"per_pulse": 1.0, "profile": count**-0.5, "one_hour_s": model.period * math.sqrt(model.period / HOUR)}
    overlaps = gaussian_overlaps(model.components)
    return {
        "source": model.source,
        "period_s": model.period,
        "pulses": int(count),
        "effective_width": width,
        **{f"{kind}_{span}": error * factor for kind, error in errors.items() for span, factor in spans.items()},
        "exact_jitter": exact_jitter(model.components),
        "first_order_jitter": first_order_jitter(model.components),
        "snr": float(profile.max()) / noise if noise else None,
        "jitter_dominated_snr": at_unit_snr / jitter if jitter else None,
        "gamma": overlaps.gamma.tolist(),
        "delta": overlaps.delta.tolist(),
        "ripple": [
            {
                "frequency_hz": ripple.frequency,
                "per_pulse": (error := _ripple_error(model, ripple, profile)),
                "profile": error * abs(folded_amplitude(model, ripple, count)) / ripple.amplitude,
            }
            for ripple in model.ripple
        ],
        "warnings": _warnings(model, count, width, errors["total"] * spans["profile"]),
        "version": __version__,
    }


def _ripple_error(model: Model, ripple: Ripple, profile: NDArray[np.float64]) -> float:
    """The rms TOA error of one pulse, over the ripple's phases, once dedispersion has smeared the ripple."""
    delay = dispersion_delay(model.dm, model.frequency, model.centre)
    left = ripple.amplitude * np.mean(np.exp(2j * np.pi * ripple.frequency * delay))
    shifts = ripple_toa_shift([left, 1j * left], ripple.frequency, model.period, profile)
    return float(np.sqrt(np.mean(shifts**2)))


def _warnings(model: Model, pulses: int, width: float, error: float) -> list[str]:
    warnings = []
    if left_out := [words for name, words in _LEFT_OUT.items() if getattr(model, name)]:
        warnings.append(f"The prediction leaves out the model's {', '.join(left_out)}.")
    memory = [model.correlation_pulses, *(state.dwell_pulses for state in (*model.modes, model.nulls) if state)]
    if model.wobble:
        memory.append(model.wobble.memory_pulses)
    if model.subpulses and model.subpulses.wander:
        memory.append(model.subpulses.wander_pulses)
    if pulses < max(30, 10 * max(memory)):
        warnings.append(f"The jitter is the limit for long averages, which a profile of {pulses} may not reach.")
    if error > 0.2 * width:
        warnings.append("The profile's error is not small beside the pulse's width, so its TOA may be far worse.")
    if min(part.mean_width for part in model.components) * model.bins < 1:
        warnings.append("A component is narrower than a bin, which the prediction takes to resolve it.")
    return warnings
