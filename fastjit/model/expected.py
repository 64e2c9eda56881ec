"""What an analysis of a model should find, worked out from the model alone."""

import numpy as np

from fastjit.model.components import mean_profile
from fastjit.model.model import Model
from fastjit.model.prediction import exact_jitter
from fastjit.model.simulation import Simulation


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
    return float(np.sqrt(average / np.average(square, weights=weight + np.diag((area * modulation) ** 2)) - 1))


def expected_findings(model: Model) -> dict[str, float]:
    """True values by their names in the summary, for subbands of one channel of the usable band."""
    profile = mean_profile(model.components, 4096)
    slope = np.fft.irfft(np.fft.rfft(profile) * 2j * np.pi * np.arange(2049))
    sharpness = np.mean(slope**2)
    radiometer = Simulation.draw(model, 0).noise ** 2 / (model.bins * sharpness)
    jitter = exact_jitter(model.components) ** 2
    return {
        "effective_width": float(profile.max() / np.sqrt(sharpness)),
        "drift_per_pulse": model.drift,
        "acf_jitter_parameter": acf_jitter_parameter(model),
        "min_subband_correlation": jitter / (jitter + radiometer),
    }
