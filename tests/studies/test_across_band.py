"""The noise model, decorrelation with frequency, and the joint fit of TOA and DM."""

import io

import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from numpy.random import default_rng
from pulsars import assert_calibrated, bump, pulls

import fastjit
from fastjit import methods
from fastjit.model.effects import DmVariation, Scintillation
from fastjit.reducers.pairs import PairMoments
from fastjit.studies.across_band.correlation import weakest_correlation

FREQUENCY = np.linspace(800, 1600, 16)


def residuals(seed, efac, equad, ecorr, groups=200, subbands=8, uneven=0.5):
    rng = default_rng(seed)
    error = np.exp(uneven * rng.normal(size=(groups, subbands)))
    toa = efac * np.hypot(error, equad) * rng.normal(size=error.shape) + ecorr * rng.normal(size=(groups, 1))
    toa[rng.random(toa.shape) < 0.1] = np.nan
    return toa + 5 * rng.normal(size=subbands), error


def test_the_noise_model_maximises_the_plain_likelihood():
    toa, error = residuals(0, 1.3, 1.5, 2, groups=150, subbands=4, uneven=1)
    centred = toa - np.nanmean(toa - np.nanmean(toa, axis=1, keepdims=True), axis=0)
    centred -= np.nanmean(centred)

    def cost(values):
        total = 0
        for row, sigma in zip(centred, error, strict=True):
            known = np.isfinite(row)
            matrix = np.diag(values[0] ** 2 * (sigma[known] ** 2 + values[1] ** 2)) + values[2] ** 2
            total += np.linalg.slogdet(matrix)[1] + row[known] @ np.linalg.solve(matrix, row[known])
        return total

    model = methods.fit_noise_model(toa, error)
    best = scipy.optimize.minimize(cost, [1, 1, 1]).x
    for estimate, value in zip((model.efac, model.equad, model.ecorr), abs(best), strict=True):
        assert abs(estimate.value - value) < 0.3 * estimate.error


def test_noise_parameters_have_honest_errors():
    found = [methods.fit_noise_model(*residuals(seed, 1.3, 1, 2)) for seed in range(100)]
    for name, truth in (("efac", 1.3), ("equad", 1), ("ecorr", 2)):
        assert_calibrated(pulls([getattr(model, name) for model in found], truth))


@pytest.mark.parametrize("uneven", [0, 0.5])
def test_plain_noise_needs_no_equad_or_ecorr(uneven):
    found = [methods.fit_noise_model(*residuals(seed, 1, 0, 0, uneven=uneven)) for seed in range(60)]
    assert not any(model.equad or model.ecorr for model in found)
    assert_calibrated(pulls([model.efac for model in found], 1))


def test_few_groups_need_no_equad_by_chance():
    found = [
        methods.fit_noise_model(*residuals(seed, 1, 0, 0, groups=27, subbands=1, uneven=0.02)) for seed in range(200)
    ]
    assert sum(bool(model.equad) for model in found) <= 1


def test_one_subband_cannot_give_ecorr():
    model = methods.fit_noise_model(*residuals(0, 1, 0, 30, subbands=1, uneven=0.1))
    assert "several subbands" in model.ecorr.reason and abs(model.equad.value - 30) < 3 * model.equad.error


def chromatic(seed, scale, index, noise=0.5):
    rng = default_rng(seed)
    values, vectors = np.linalg.eigh(np.exp(-0.5 * ((FREQUENCY[:, None] - FREQUENCY) / scale) ** 2))
    toa = rng.normal(size=(400, 16)) @ (vectors * np.sqrt(values.clip(0))).T * (FREQUENCY / 1200) ** index
    error = noise * np.exp(0.3 * rng.normal(size=(400, 1))) * np.linspace(1, 2, 16)
    return methods.jitter_across_band(toa + error * rng.normal(size=toa.shape), error, FREQUENCY)


def test_decorrelation_is_measured():
    found = [chromatic(seed, 700, -1) for seed in range(60)]
    assert all(each.rank_two for each in found)
    assert_calibrated(pulls([each.decorrelation for each in found], 700))
    assert_calibrated(pulls([each.index for each in found], -1))
    assert np.mean([each.correlation[0, 8] for each in found]) == pytest.approx(
        np.exp(-0.5 * (426.7 / 700) ** 2), abs=0.02
    )


@pytest.mark.parametrize("noise", [0.01, 0.5])
def test_jitter_that_only_shrinks_with_frequency_has_rank_one(noise):
    found = [chromatic(seed, 1e9, -1, noise) for seed in range(50)]
    assert not any(each.decorrelation for each in found) and sum(each.rank_two for each in found) <= 1
    assert np.nanmean([each.correlation[0, -1] for each in found]) == pytest.approx(1, abs=0.03)


def test_correlate_toas():
    toa = default_rng(0).normal(size=(50, 3))
    np.testing.assert_allclose(methods.correlate_toas(toa), np.corrcoef(toa.T))


@pytest.mark.parametrize("noise", [0.05, 0.5])
def test_planted_dms_under_an_evolving_profile(noise):
    rng, delay = default_rng(0), (FREQUENCY**-2 - 1200.0**-2) / 2.41e-4 / 0.05

    def portrait(shift):
        return bump(256, 0.5 + shift, 0.01) + bump(256, 0.54 + shift, 0.015) * (FREQUENCY[:, None] / 1200) ** -2

    toa, dm = rng.uniform(-0.5, 0.5, 200), rng.normal(0, 0.2, 200)
    data = portrait(toa[:, None] + dm[:, None] * delay) * rng.exponential(1, (200, 16, 1))
    data += rng.normal(0, noise, data.shape)
    data[:, 3] = np.nan
    fit = methods.fit_dispersion(data, portrait(np.zeros(16)), FREQUENCY, 0.05)
    assert_calibrated((fit.dm - dm) / fit.dm_error)
    assert_calibrated(((fit.toa - toa + 0.5) % 1 - 0.5) / fit.toa_error)


def test_noise_has_no_dm():
    data = default_rng(0).normal(size=(50, 16, 128))
    assert np.isnan(methods.fit_dispersion(data, bump(128, 0.5, 0.02), FREQUENCY, 0.05).dm).all()


def test_analyze_follows_a_changing_dm():
    parts = fastjit.Component(0.5, 0.01), fastjit.Component(0.54, 0.015, spectral_index=-2)
    model = fastjit.Model(
        parts,
        pulses=400,
        channels=16,
        bins=256,
        snr=20,
        period=0.05,
        band=(800, 1600),
        dm_variation=DmVariation(rate=0.002),
    )
    results = fastjit.analyze(fastjit.simulate(model), group=2)
    truth = 0.002 * 0.05 * results["group_pulse_number"]
    assert_calibrated(((results["group_dm_offset"] - truth + truth.mean()) / results["group_dm_error"]).values)
    assert results.summary["dm_offset"] is None and results.summary["dm_scatter_ratio"]["value"] > 1.5


def test_analyze_gives_the_noise_parameters_of_jitter():
    part = fastjit.Component(0.5, 0.02, modulation=0.5, jitter=0.3)
    model = fastjit.Model((part,), pulses=1280, channels=6, bins=128, snr=15, scintillation=Scintillation(300, 400))
    found = [fastjit.analyze(fastjit.simulate(model, seed=seed), group=8).summary for seed in range(6)]
    for name, truth in (("efac", 1), ("ecorr", 0.006 * np.sqrt(1.25 / 8))):
        assert max(abs(summary[name]["value"] - truth) / summary[name]["error"] for summary in found) < 3.5
    assert all(summary["equad"] is None and not summary["rank_two_needed"] for summary in found)


def test_pint_reads_the_par_lines():
    from pint.models import get_model

    model = fastjit.Model((fastjit.Component(0.5, 0.02, jitter=0.3),), pulses=640, channels=4, bins=128, period=0.5)
    results = fastjit.analyze(fastjit.simulate(model), group=4)
    text = results.text("noise.par")
    pulsar = get_model(io.StringIO("PSR J0000+0000\nRAJ 0:0:0\nDECJ 0:0:0\nF0 2\nPEPOCH 60000\n" + text))
    assert "TOAs of 2 s (4 pulses)" in text
    assert pulsar.ECORR1.quantity.to_value("s") == pytest.approx(0.5 * results.summary["ecorr"]["value"], rel=0.01)
    assert pulsar.EFAC1.value == pytest.approx(results.summary["efac"]["value"], rel=0.2)


def test_the_weakest_of_many_noisy_correlations():
    found = []
    for seed in range(60):
        rng = default_rng(seed)
        toa = rng.normal(size=(50, 1)) + rng.normal(size=(50, 12))
        found.append(weakest_correlation(toa, PairMoments.of(toa)))
    assert 0.5 < np.mean(abs(pulls(found, 0.5)) < 1) < 0.85
