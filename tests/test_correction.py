"""Shape-corrected TOAs: the gain, and the timing signal that must survive."""

import numpy as np
import pytest
from numpy.random import default_rng
from pulsars import EXAMPLE, pulses

import fastjit
from fastjit import methods


def example(seed, m=1, f=0.3, count=1000, **options):
    return pulses(default_rng(seed), EXAMPLE, count, m=m, f=f, noise=0.001, average=36, **options)


@pytest.mark.parametrize(("m", "f", "most"), [(1, 0, 0.05), (1, 0.3, 0.55), (0, 0.3, 0.72)])
def test_the_papers_example(m, f, most):
    results = fastjit.analyze(example(0, m, f))
    ratio = results.summary["correction_ratio"]["value"]
    assert ratio < most
    assert float(results["toa_corrected"].std() / results["toa_residual"].std()) == pytest.approx(ratio, rel=1e-3)


def test_a_timing_signal_comes_through():
    signal = 0.0046 * np.cos(np.arange(1000) * 2 * np.pi / 125)
    found = methods.fit_shape_correction(example(1, shift=signal))
    assert found.toa_corrected @ signal / (signal @ signal) == pytest.approx(1, abs=0.05)
    assert (found.toa_corrected - signal).std() < 0.55 * (found.toa - signal).std()


@pytest.mark.parametrize("jitter", [0, 0.003, 0.02])
def test_nothing_is_gained_on_rigid_shifts(jitter):
    for seed in range(8):
        rng = default_rng(seed)
        found = methods.fit_shape_correction(pulses(rng, EXAMPLE, 400, noise=0.003, shift=rng.normal(0, jitter, 400)))
        assert (found.ratio.value, found.components, found.correction) == (1, 0, None)
        np.testing.assert_allclose(found.toa_corrected, found.toa, atol=1e-15)


def test_too_few_profiles_give_no_ratio():
    assert "cross-validation" in methods.fit_shape_correction(example(0, count=20)).ratio.reason
