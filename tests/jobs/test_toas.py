"""`fit_toas` against known truth."""

import dask
import dask.array
import numpy as np
import pytest
from reference import delayed, gaussian, noise_for, wrap

import fastjit


@pytest.mark.parametrize("bins", [64, 300, 1024])
@pytest.mark.parametrize("snr", [12, 1000])
@pytest.mark.parametrize("kind", [None, "off-pulse", "given"])
def test_errors_are_calibrated(bins, snr, kind):
    rng = np.random.default_rng(bins)
    template, shift = gaussian(bins, width=0.025), rng.uniform(-0.5, 0.5, 6000)
    rms = noise_for(snr, template)
    profiles = delayed(template, shift) + rng.normal(1, rms, (6000, bins))
    fit = fastjit.fit_toas(profiles, template, noise=rms if kind == "given" else kind)
    pulls = wrap(fit.toa - shift) / fit.toa_error
    assert abs(pulls.mean()) < 0.04
    assert pulls.std() == pytest.approx(1, abs=0.05)
    assert ((fit.amplitude - 1) / fit.amplitude_error).std() == pytest.approx(1, abs=0.05)
    assert np.median(fit.snr) == pytest.approx(snr, rel=0.02)
    assert np.median(fit.toa_error) == pytest.approx(fit.effective_width * rms / np.sqrt(bins), rel=0.02)


def test_shape_changes_inflate_only_the_residual_error():
    template = gaussian(512)
    profiles = template + 0.2 * gaussian(512, 0.52, 0.005) + np.random.default_rng(0).normal(0, 0.002, (200, 512))
    assert fastjit.fit_toas(profiles, template).noise.mean() > 0.01
    assert fastjit.fit_toas(profiles, template, noise="off-pulse").noise.mean() == pytest.approx(0.002, rel=0.01)


def test_mismatch_is_the_papers_with_the_baseline_removed():
    template = gaussian(512, width=0.03)
    profile = 3 * gaussian(512, 0.7, 0.02) + gaussian(512, 0.76, 0.02)
    fit = fastjit.fit_toas(profile + 40, template + 2)
    model = delayed(template, fit.toa)
    assert fit.mismatch == pytest.approx(1 - profile @ model / np.sqrt((profile @ profile) * (model @ model)), rel=1e-3)


def test_effective_width_of_a_gaussian():
    assert fastjit.effective_width(5 * gaussian(1024, width=0.01) + 1) == pytest.approx(
        np.sqrt(0.02 / np.sqrt(np.pi)), rel=1e-5
    )


@pytest.mark.parametrize("shape", [(), (0,), (1,), (3, 0), (2, 3, 5)])
def test_any_shape(shape):
    template = gaussian(64)
    fit = fastjit.fit_toas(np.broadcast_to(2 * np.roll(template, 8), (*shape, 64)), template)
    assert fit.toa.shape == fit.toa_error.shape == fit.snr.shape == shape
    np.testing.assert_allclose(fit.toa, 0.125, atol=1e-6)


@pytest.mark.parametrize("noise", [None, "off-pulse", 0.1, np.linspace(0.1, 0.2, 3)])
def test_threads_and_dask_change_nothing(noise):
    template = gaussian(2048)
    profiles = (template + np.random.default_rng(0).normal(0, 0.1, (800, 3, 2048))).astype("f4")
    single = fastjit.fit_toas(profiles, template, threads=1, noise=noise)
    np.testing.assert_array_equal(
        fastjit.fit_toas(profiles, template, threads=3, noise=noise).toa_error, single.toa_error
    )
    lazy = fastjit.fit_toas(dask.array.from_array(profiles, (333, 2, 700)), template, noise=noise)
    toa, error = dask.compute(lazy.toa, lazy.toa_error)
    np.testing.assert_array_equal(toa, single.toa)
    np.testing.assert_allclose(error, single.toa_error, rtol=1e-6)


def test_masked_profiles_are_nan():
    profiles = np.ma.masked_array(np.tile(gaussian(64), (3, 1)))
    profiles[1, 4] = np.ma.masked
    assert np.isnan(fastjit.fit_toas(profiles, gaussian(64)).toa).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("profiles", "template", "options", "message"),
    [
        (np.ones((2, 8)), gaussian(8), {}, "8 phase bins"),
        (np.ones((2, 64)), gaussian(32), {}, "32 bins and the data have 64"),
        (np.ones((2, 64)), np.ones(64), {}, "flat"),
        (np.ones((2, 64)), gaussian(64) * np.nan, {}, "NaN"),
        (np.ones((2, 64), complex), gaussian(64), {}, "real numbers"),
        (np.ones((2, 64)), gaussian(64), {"threads": 0}, "threads"),
        (np.ones((2, 64)), gaussian(64), {"noise": [1, 2, 3]}, "one for each profile"),
        (np.ones((2, 64)), gaussian(64), {"noise": "on"}, "off-pulse"),
    ],
)
def test_bad_arguments(profiles, template, options, message):
    with pytest.raises(fastjit.InputError, match=message):
        fastjit.fit_toas(profiles, template, **options)
