"""What an analysis of a model should find, worked out from the model alone."""

import dataclasses
import math

import numpy as np
from numpy.typing import NDArray

from fastjit.model.components import mean_profile
from fastjit.model.long_run import band_spectrum, long_run_jitter
from fastjit.model.matching import radiometer_error, shifted
from fastjit.model.model import Model
from fastjit.model.prediction import exact_jitter
from fastjit.model.simulation import channel_noise

HOUR = 3600  # s


def acf_jitter_parameter(model: Model) -> float:
    """f̂ from the rms widths of the mean ACFs, for components whose ACFs make one lobe."""
    area = np.array([part.amplitude * part.width for part in model.components])
    phase, width, broadened, modulation = np.array(
        [(part.phase, part.width, part.mean_width, part.modulation) for part in model.components]
    ).T
    separation = (phase[:, None] - phase + 0.5) % 1 - 0.5
    weight, square = np.outer(area, area), separation**2 + broadened[:, None] ** 2 + broadened**2
    average = np.average(square, weights=weight)
    # Within one pulse, a component meets itself unshifted and at its own random brightness.
    np.fill_diagonal(square, 2 * width**2)
    single = np.average(square, weights=weight + np.diag((area * modulation) ** 2))
    return math.sqrt(max(average / single - 1, 0))


def band_profile(model: Model) -> NDArray[np.float64]:
    """The mean over all pulses and channels, on a grid that resolves it and is a multiple of the model's bins."""
    k, spectrum = band_spectrum(model)
    points = model.bins * math.ceil(max(16 * len(k), 4096) / model.bins)
    return np.fft.irfft(spectrum, points) * points


def sharpness(profile: NDArray[np.float64]) -> float:
    """W_eff in cycles of a (bin,) profile whose baseline is at 0, even if its emission fills the turn."""
    return float(profile.max() / np.sqrt(np.mean(shifted(profile, derivative=1) ** 2)))


def channel_jitter(model: Model) -> NDArray[np.float64]:
    """(channel,): the jitter per pulse, in cycles, of each channel timed against its own mean profile."""
    return np.array([long_run_jitter(_one_channel(model, frequency)) for frequency in model.frequency])


def jitter_frequency_index(model: Model) -> float:
    """The slope of log `channel_jitter` against log frequency. An evolving profile moves it off `jitter_index`."""
    slope, _ = np.polyfit(np.log(model.frequency), np.log(channel_jitter(model)), 1)
    return float(slope)


def _one_channel(model: Model, frequency: float) -> Model:
    """The pulsar as it is at a frequency in MHz."""
    wobble = model.wobble and dataclasses.replace(model.wobble, rms=model.wobble_at(frequency))
    return dataclasses.replace(model, components=model.components_at(frequency), wobble=wobble, channels=1)


def mean_drift(model: Model) -> float:
    """The drift in cycles per pulse at the middle of the observation, for gaps of their mean length."""
    turns = float(model.pulses * model.pulses_per_row)
    if model.block_pulses:
        turns += model.gap_pulses * (math.ceil(turns / model.block_pulses) - 1)
    return model.drift + model.drift_curvature * (turns - 1) / 2


def expected_findings(model: Model) -> dict[str, float]:
    """True values by their names in the summary, for subbands of one channel of the usable band.

    The ACFs and the correlation are those of the components alone, without the model's effects.
    """
    plain = mean_profile(model.components, 4096)
    jitter = long_run_jitter(model)
    noise = channel_noise(model) * math.sqrt(model.pulses_per_row)
    radiometer = float(radiometer_error(sharpness(plain), plain.max(), model.bins)) * noise
    shared = exact_jitter(model.components) ** 2
    return {
        "effective_width": sharpness(band_profile(model)),
        "drift_per_pulse": mean_drift(model),
        "jitter_per_pulse": jitter,
        "jitter_one_hour_s": jitter * model.period * math.sqrt(model.period / HOUR),
        "acf_jitter_parameter": acf_jitter_parameter(model),
        "min_subband_correlation": shared / (shared + radiometer**2) if radiometer else 1.0,
    }
