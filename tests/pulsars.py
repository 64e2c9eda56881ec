"""Small simulations in plain NumPy, which share no code with fastjit's own, and checks of error bars."""

import numpy as np
import scipy.signal

#: (phase, width, height) of each component
ONE = [(0.5, 0.02, 1.0)]
PAIR = [(0.47, 0.0425, 1.0), (0.53, 0.0425, 1.0)]
THREE = [(0.46, 0.012, 0.7), (0.5, 0.018, 1.0), (0.55, 0.015, 0.5)]
EXAMPLE = [(0.47, 0.06 / 2.3548, 1.0), (0.53, 0.05 / 2.3548, 0.4)]  # the paper's, for shape correction


def bump(bins, centre, width):
    return np.exp(-0.5 * (((np.arange(bins) / bins - np.asarray(centre)[..., None] + 0.5) % 1 - 0.5) / width) ** 2)


def pulses(rng, parts, count, bins=128, *, m=0.0, f=0.0, noise=0.0, shift=0.0, memory=0.0, average=1):
    """(count, bins) means of `average` pulses. `memory` is the correlation of each deviate with the last."""

    def deviates():
        values = rng.normal(size=count * average)
        return scipy.signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], values).reshape(count, average)

    spread, total = np.sqrt(np.log1p(m * m)), rng.normal(0, noise, (count, bins))
    for phase, width, height in parts:
        amplitude = height * np.exp(spread * deviates() - spread**2 / 2)
        centre = phase + f * width * deviates() + np.reshape(shift, (-1, 1))
        total += (amplitude[..., None] * bump(bins, centre, width)).mean(axis=1)
    return total


def pulls(estimates, truth):
    return np.array([(estimate.value - truth) / estimate.error for estimate in estimates])


def assert_calibrated(values):
    """Pulls have no bias beyond a third of σ, and 68% lie within 1, both to within 3σ of chance."""
    values = np.ravel(values)
    assert abs(values.mean()) < 1 / 3 + 3 / np.sqrt(len(values)), values.mean()
    assert abs(np.mean(abs(values) < 1) - 0.683) < 0.02 + 3 * 0.465 / np.sqrt(len(values)), np.mean(abs(values) < 1)
