"""What `analyze` finds, against known truth: bias, coverage, and nothing where there is nothing."""

import dataclasses

import numpy as np
import pytest
import xarray
from reference import delayed, gaussian, noise_for, pulses, wrap

import fastjit
from fastjit.engine.plan import Plan
from fastjit.profiles.offpulse import find_off_pulse


def pull(estimate, truth):
    return (estimate["value"] - truth) / estimate["error"]


@pytest.mark.parametrize(("modulation", "noise", "drift"), [(0, 0, 0), (1, 0.01, 0), (1, 0.1, 0), (0.5, 0.02, 3e-4)])
def test_one_component_gives_its_jitter_parameter(modulation, noise, drift):
    results = fastjit.analyze(pulses(12000, 256, [(0.3, 0.02, modulation, 0.3)], noise, drift=drift) + 7)
    estimate = results.summary["acf_jitter_parameter"]
    assert abs(pull(estimate, 0.3)) < 3
    assert estimate["error"] < 0.015
    assert results.summary["acf_single_width"] == pytest.approx(np.sqrt(2) * 0.02, rel=0.01)
    assert np.nanmedian(results["acf_width"]) == pytest.approx(np.sqrt(2) * 0.02, rel=0.03)


def test_error_bars_cover_the_truth():
    pulls = []
    for seed in range(60):
        summary = fastjit.analyze(pulses(1000, 64, [(0.5, 0.03, 0.6, 0.4)], 0.05, seed, drift=1e-3)).summary
        pulls.append([pull(summary["drift_per_pulse"], 1e-3), pull(summary["acf_jitter_parameter"], 0.4)])
    np.testing.assert_allclose(np.mean(pulls, axis=0), 0, atol=0.4)
    np.testing.assert_allclose(np.std(pulls, axis=0), 1, atol=0.25)


@pytest.mark.parametrize("count", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("rows", "bins", "noise"), [(3000, 128, 0.05), (2000, 256, 0.001), (150, 1024, 0.01), (500, 256, 0)]
)
def test_amplitude_variations_give_one_component_fewer(count, rows, bins, noise):
    components = [(0.35 + 0.07 * index, 0.025, 1, 0) for index in range(count)]
    assert (
        fastjit.analyze(pulses(rows, bins, components, noise, seed=count)).summary["significant_components"]
        == count - 1
    )


def test_first_component_of_phase_jitter_is_the_derivative():
    first = fastjit.analyze(pulses(2000, 256, [(0.5, 0.02, 0, 0.1)], 0.01))["pca_components"][0]
    assert abs(np.corrcoef(first, np.gradient(gaussian(256)))[0, 1]) > 0.995


@pytest.mark.parametrize("kind", ["white", "red", "uneven", "wandering baseline"])
@pytest.mark.parametrize("rows", [40, 3000])
def test_a_steady_pulsar_shows_nothing(kind, rows):
    rng = np.random.default_rng(rows)
    noise = rng.normal(0, 0.05, (rows, 256))
    if kind == "red":
        noise = sum(np.roll(noise, step, axis=1) for step in range(4)) / 2
    noise *= rng.uniform(0.6, 1.6, (rows, 1)) if kind == "uneven" else 1
    noise += rng.normal(0, 5, (rows, 1)) if kind == "wandering baseline" else 0
    results = fastjit.analyze(gaussian(256) + noise)
    summary = results.summary
    assert summary["significant_components"] == 0
    assert summary["acf_jitter_parameter"] is None
    assert abs(pull(summary["drift_per_pulse"], 0)) < 3.5
    assert any("not white" in warning for warning in summary["warnings"]) == (kind == "red")
    assert (results["toa_residual"] / results["toa_radiometer_error"]).std() == pytest.approx(
        1, abs=0.03 + 2 / rows**0.5
    )


@pytest.mark.parametrize("shape", [(1, 64), (12, 256), (500, 4, 128)])
def test_pure_noise_shows_no_pulse(shape):
    results = fastjit.analyze(np.random.default_rng(0).normal(size=shape), per_channel=True)
    assert np.isnan(results["toa"]).all()
    assert np.isnan(results["channel_toa"]).all()
    assert results.summary["drift_per_pulse"] is None
    assert any("No pulse" in warning for warning in results.summary["warnings"])


@pytest.mark.parametrize(("snr", "drift"), [(100, 0.07), (5, -6e-4), (5, 0), (1.5, 4e-4)])
@pytest.mark.parametrize("sampled", [False, True])
def test_drift_of_many_turns_is_found_across_gaps(snr, drift, sampled, monkeypatch):
    if sampled:
        monkeypatch.setattr(Plan, "sample_rows", 2048)
    rng = np.random.default_rng(4)
    number = np.arange(6000) + np.repeat(np.cumsum(rng.integers(0, 60, 60)), 100)
    template = gaussian(128, width=0.015)
    data = gaussian(128, 0.5 + drift * number + rng.normal(0, 0.003, 6000), 0.015) + rng.normal(
        0, noise_for(snr, template), (6000, 128)
    )
    results = fastjit.analyze(xarray.DataArray(data, dims=("pulse", "bin"), coords={"pulse_number": ("pulse", number)}))
    assert abs(pull(results.summary["drift_per_pulse"], drift)) < 3
    assert results.summary["drift_per_pulse"]["error"] * number[-1] < 0.003
    assert fastjit.fit_toas(results["template"].values, template).mismatch < 0.005


def test_drift_survives_nulls_bursts_and_a_tone():
    rng = np.random.default_rng(5)
    data = pulses(2000, 256, [(0.5, 0.01, 0.5, 0.3)], 0, drift=1e-3) * (rng.random((2000, 1)) < 0.6)
    data += rng.normal(0, 0.1, data.shape) + 0.15 * np.sin(2 * np.pi * 5.13 * np.arange(data.size) / 256).reshape(
        data.shape
    )
    data[rng.choice(2000, 20), rng.choice(256, 20)] += 300
    summary = fastjit.analyze(data).summary
    assert abs(pull(summary["drift_per_pulse"], 1e-3)) < 3
    assert summary["drift_per_pulse"]["error"] < 3e-7
    assert summary["drift_set_aside"] > 0
    assert summary["strong_toas"] < 1250


@pytest.mark.parametrize(("rows", "peak_snr"), [(8, 3), (12, 1.5)])
def test_few_faint_pulses_keep_their_scatter_with_their_own_template(rows, peak_snr):
    template, own, true = gaussian(512), [], []
    for seed in range(50):
        data = pulses(rows, 512, [(0.5, 0.02, 0, 0)], 1 / peak_snr, seed)
        own.append(fastjit.analyze(data)["toa"].values)
        true.append(fastjit.fit_toas(data, template).toa)
    own, true = (wrap(toas - np.median(toas, axis=1, keepdims=True)) for toas in (np.array(own), np.array(true)))
    assert np.percentile(abs(own), 68) / np.percentile(abs(true), 68) == pytest.approx(1, abs=0.1)


def test_template_is_cleaner_than_the_mean():
    results, truth = fastjit.analyze(pulses(100, 1024, [(0.5, 0.02, 0, 0)], 0.3)), gaussian(1024)
    assert (results["template"] - truth).std() < 0.35 * (results["mean_profile"] - truth).std()


def test_residuals_are_whole_across_the_wrap():
    data = delayed(pulses(720, 128, [(0.5, 0.02, 0.3, 0.3)], 0.02, channels=3), 0.5)
    results = fastjit.analyze(data, template=gaussian(128), group=4, per_channel=True)
    assert results["toa_residual"].std() == pytest.approx(0.006, rel=0.1)
    assert 0.97 < results["subband_correlation"].min() < 0.9995
    assert 0.97 < results["channel_correlation"].min() < 0.9995


def test_off_pulse_window_avoids_an_interpulse_and_copes_with_none():
    profile = gaussian(512, 0.0, 0.02) + 0.03 * gaussian(512, 0.5, 0.02)
    window = find_off_pulse(profile + np.random.default_rng(0).normal(5, 0.002, 512))
    assert window.clean and window.mask.mean() > 0.5 and profile[window.mask].max() < 1e-3
    results = fastjit.analyze(pulses(300, 256, [(0.5, 0.2, 0.3, 0)], 0.01))
    assert any("whole turn" in warning for warning in results.summary["warnings"])
    assert np.sqrt((results["noise"] ** 2).mean()) == pytest.approx(0.01, rel=0.06)


def test_simulation_follows_its_model():
    parts = (fastjit.Component(0.4, 0.02, 2.0, modulation=0.7, jitter=0.3),)
    model = fastjit.Model(
        parts, pulses=6000, channels=4, bins=128, snr=80, drift=1e-5, dm=30, period=0.01, dedispersed=False
    )
    results = fastjit.analyze(fastjit.simulate(model), template=gaussian(128, 0.4))
    amplitude = results["amplitude"].values
    assert amplitude.mean() == pytest.approx(2, rel=0.03)
    assert amplitude.std() / amplitude.mean() == pytest.approx(0.7, rel=0.06)
    assert results["toa_residual"].std() == pytest.approx(0.006, rel=0.03)
    assert results["mean_profile"].max() / results["noise"].mean() == pytest.approx(80, rel=0.04)
    assert abs(pull(results.summary["drift_per_pulse"], 1e-5)) < 3
    with pytest.raises(fastjit.InputError, match="width"):
        dataclasses.replace(parts[0], width=0)


def test_vela_preset_has_the_papers_geometry():
    vela = fastjit.simulate("vela")
    assert (vela.pulses, vela.channels, vela.bins, len(vela.gaps) + 1) == (18254, 512, 2048, 204)
    assert vela.rows.pulse_number[-1] * vela.period / 60 == pytest.approx(28, abs=0.2)
    results = fastjit.analyze(fastjit.simulate("vela", pulses=720, channels=32, bins=512))
    snr, frequency = results["subband_snr"].median("group"), results["subband_frequency"]
    assert snr[(frequency < 2650) | (frequency > 3010)].max() < 0.1 * snr.median()
    assert np.corrcoef(results["amplitude"], results["toa_residual"])[0, 1] < -0.2
