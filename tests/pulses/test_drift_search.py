"""The search for a drift of many turns."""

import numpy as np
import pytest
from pulsars import pulses

from fastjit.pulses import drift_search


@pytest.mark.parametrize("width", [0.004, 0.05])
@pytest.mark.parametrize("noise", [0.01, 0.5, 2, 50])
def test_dropping_trials_never_loses_the_best(width, noise):
    slot = np.arange(60)
    profiles = pulses(np.random.default_rng(0), [(0.3, width, 1)], 60, 257, f=0.5, noise=noise, shift=0.0731 * slot)
    spectra = drift_search._balanced_spectra(profiles)

    amplitude = drift_search._amplitudes_along_time(spectra, slot)
    drifts = np.arange(-4096, 4097) / 16384
    harmonic = np.arange(1, 129)[:, None]
    frequency = np.floor(256 * harmonic * drifts + 0.5).astype(int) % 256
    totals = np.cumsum(np.take_along_axis(amplitude, frequency, axis=1), axis=0)
    scores = drift_search._in_sigma(totals, harmonic)[[7, 15, 31, 63, 127]].max(axis=0)
    assert drift_search._best_drift(spectra, slot) == drifts[np.argmax(scores * (1 - 0.2 * abs(drifts)))]

    found = drift_search.search_drift(profiles, slot)
    if noise != 2:  # which lies at the limit of detection
        assert found == pytest.approx(0.0731 if noise < 1 else 0, abs=width / 10)
