"""Each effect that a simulation plants, measured in its samples by the plainest means."""

import dataclasses
import pickle
from pathlib import Path

import hypothesis
import hypothesis.strategies as st
import numpy as np
import pytest
import xarray

import fastjit
from fastjit import Component, Model
from fastjit.formats.simulated import draw_profiles
from fastjit.model import effects
from fastjit.model.components import gaussian, mean_profile
from fastjit.model.expected import mean_drift
from fastjit.model.processes import correlated
from fastjit.model.simulation import Simulation
from fastjit.model.truth import truth_of

EVERY_EFFECT = Path(__file__).parents[2] / "docs" / "models" / "every_effect.toml"
STEADY, FICKLE = Component(0.5, 0.03), Component(0.5, 0.03, modulation=0.6, jitter=0.4)
PHASE = np.arange(64) / 64


def model_of(*components, **fields):
    return Model(components, **{"bins": 64, "snr": np.inf} | fields)


def read(cube, rows, channels):
    return cube.samples(rows, 0, channels) * cube.calibration(rows).scale[:, 0, channels, None]


def samples(model):
    return draw_profiles(model).astype(np.float64)


def truth(model):
    return {name: values for name, (_, values, _) in truth_of(Simulation.draw(model, 0)).items()}


def centroid(profiles):
    return profiles @ PHASE / profiles.sum(axis=-1)


def lagged(values, lag):
    return np.corrcoef(values[lag:].ravel(), values[:-lag].ravel())[0, 1]


@pytest.fixture(scope="module", params=[1, 5])
def crowded(request):
    sizes = {"pulses": 40, "channels": 70, "bins": 16, "pulses_per_row": request.param, "block_pulses": 9}
    frequent = {"impulses": effects.Impulses(0.3), "dropouts": effects.Dropouts(0.3)}
    model = dataclasses.replace(fastjit.load_model(EVERY_EFFECT), **frequent, **sizes)
    return fastjit.simulate(model).cube, samples(model)


@hypothesis.settings(max_examples=6)
@hypothesis.given(*(st.sets(st.integers(0, size), min_size=2, max_size=2) for size in (40, 70)))
def test_samples_do_not_depend_on_how_they_are_asked_for(crowded, rows, channels):
    (cube, whole), rows, channels = crowded, slice(*sorted(rows)), slice(*sorted(channels))
    sent = pickle.loads(pickle.dumps(cube.section(rows)))
    np.testing.assert_array_equal(read(sent, rows, channels), whole[rows, channels])


def test_the_store_holds_the_samples_the_model_and_the_truth(run, tmp_path):
    assert run("simulate", "--model", EVERY_EFFECT, "--pulses", 100, "--threads", 2, "-o", tmp_path / "s.zarr")[0] == 0
    store, model = xarray.open_zarr(tmp_path / "s.zarr"), fastjit.load_model(EVERY_EFFECT)
    model = dataclasses.replace(model, pulses=100)
    np.testing.assert_array_equal(store.samples, samples(model))
    planted = truth(model)
    assert len(planted) == 15
    for name, values in planted.items():
        np.testing.assert_array_equal(store[name], values)
    (tmp_path / "saved.toml").write_text(store.attrs["model_toml"])
    assert fastjit.load_model(tmp_path / "saved.toml") == model


@pytest.mark.parametrize("width", [0.004, 0.03, 0.3])
def test_a_row_is_the_mean_of_its_pulses(width):
    parts = Component(0.98, width, modulation=1, jitter=0.5, width_index=-1, phase_slope=0.1), FICKLE
    fields = {"channels": 3, "drift": 1e-3, "dm": 20, "dedispersed": False, "decorrelation_bandwidth": 300}
    rows = model_of(*parts, pulses=20, pulses_per_row=7, **fields)
    single = samples(model_of(*parts, pulses=140, **fields))
    np.testing.assert_allclose(samples(rows), single.reshape(20, 7, 3, 64).mean(axis=1), atol=3e-4)
    observation = fastjit.simulate(rows)
    assert observation.pulses_per_row == 7 and not observation.gaps.size


def test_noise_falls_with_the_pulses_in_a_row():
    profiles = samples(model_of(STEADY, pulses=200, pulses_per_row=25, channels=4, snr=2)).mean(axis=1)
    assert (profiles - mean_profile([STEADY], 64)).std() == pytest.approx(0.1, rel=0.02)


def test_correlated_deviates_follow_the_recursion_across_gaps():
    random = np.random.default_rng(0)
    white, time = random.standard_normal(300), np.cumsum(random.integers(1, 9, 300))
    expected = [white[0]]
    for value, kept in zip(white[1:], np.exp(-np.diff(time) / 40), strict=True):
        expected.append(kept * expected[-1] + np.sqrt(1 - kept**2) * value)
    np.testing.assert_allclose(correlated(white, time, 40), expected, atol=1e-9)


def test_jitter_correlates_in_time_and_frequency_and_follows_its_index():
    model = model_of(
        FICKLE, pulses=8000, channels=4, correlation_pulses=2, decorrelation_bandwidth=150, jitter_index=-2
    )
    profiles, planted = samples(model), truth(model)
    phase, height = centroid(profiles), profiles.sum(axis=-1) / gaussian(64, 0.5, 0.03).sum()
    np.testing.assert_allclose(phase, planted["true_channel_phase"][..., 0], atol=1e-6)
    np.testing.assert_allclose(height, planted["true_channel_amplitude"][..., 0], rtol=1e-5)
    np.testing.assert_allclose(phase.std(axis=0), 0.012 * (model.frequency / 1400) ** -2, rtol=0.04)
    np.testing.assert_allclose(height.std(axis=0), 0.6, rtol=0.08)
    expected = np.exp(-0.5 * (np.subtract.outer(model.frequency, model.frequency) / 150) ** 2)
    for values in (phase, np.log(height)):
        np.testing.assert_allclose(np.corrcoef(values.T), expected, atol=0.05)
        assert [lagged(values[:, 0], lag) for lag in (1, 4)] == pytest.approx(np.exp([-0.5, -2]), abs=0.04)


def test_the_profile_evolves_and_the_dm_wanders():
    part = Component(0.5, 0.03, spectral_index=-2, width_index=-1, phase_slope=0.05)
    dm = effects.DmVariation(offset=0.3, rate=1e-4, rms=0.5, timescale=0.2)
    model = model_of(part, pulses=4000, channels=2, period=0.1, dm=10, dm_variation=dm)
    profiles, planted, ratio = samples(model), truth(model), np.array([1300, 1500]) / 1400
    offset = planted["true_dm_offset"]
    delay = offset[:, None] / 2.41e-4 * (ratio**-2 - 1) / 1400**2 / 0.1
    centre = (0.5 + 0.05 * np.log(ratio) + delay)[..., None]
    expected = ratio[:, None] ** -2 * np.exp(-0.5 * ((PHASE - centre) * ratio[:, None] / 0.03) ** 2)
    np.testing.assert_allclose(profiles, expected, atol=1e-6)
    assert (offset.mean(), offset.std(), lagged(offset, 2)) == pytest.approx((0.32, 0.5, np.exp(-1)), abs=0.05)
    still = samples(dataclasses.replace(model, pulses=1, dm_variation=None))
    np.testing.assert_allclose(still[0], planted["true_portrait"], atol=1e-6)


@pytest.mark.parametrize(("shots", "snr", "variance"), [(np.inf, np.inf, 0.1), (4, np.inf, 0.375), (np.inf, 5, None)])
def test_self_noise_has_the_variance_of_modulated_shot_noise(shots, snr, variance):
    peak = samples(model_of(STEADY, pulses=10000, snr=snr, self_noise=effects.SelfNoise(10, shots)))[:, 0, 32]
    system = np.sqrt(10) / snr
    assert (peak.mean(), peak.var()) == pytest.approx((1, variance or (1 + system) ** 2 / 10), rel=0.05)


def test_scintillation_has_its_scales():
    model = model_of(STEADY, pulses=1500, channels=100, bins=16, scintillation=effects.Scintillation(5, 20))
    gain = samples(model)[..., 8]
    np.testing.assert_allclose(gain, truth(model)["true_scintillation"], rtol=1e-5)
    assert (gain.mean(), gain.std()) == pytest.approx((1, 1), abs=0.1)
    assert (lagged(gain, 5), lagged(gain.T, 5)) == pytest.approx((np.exp(-1), 0.5), abs=0.08)
    assert truth(dataclasses.replace(model, pulses=100, channels=1))["true_scintillation"].std() < 0.5


def test_nulls_and_modes_are_markov_chains():
    modes = effects.Mode(30), effects.Mode(10, scales=(0, 2), shifts=(0, 0.1)), effects.Mode(20, scales=(3, 1))
    model = model_of(STEADY, Component(0.25, 0.03), pulses=200_000, modes=modes, nulls=effects.Nulls(0.2, 5))
    state = truth(model)["true_state"]
    assert np.bincount(state) / len(state) == pytest.approx([0.2, 0.4, 0.4 / 3, 0.8 / 3], abs=0.015)
    stays = [np.mean(state[1:][state[:-1] == label] == label) for label in range(4)]
    assert stays == pytest.approx([0.8, *(0.95 * (1 - 1 / np.array([30, 10, 20])))], abs=0.01)
    first, second, moved = gaussian(64, np.array([0.5, 0.25, 0.35]), 0.03)
    shapes = np.array([0 * first, first + second, 2 * moved, 3 * first + second])
    np.testing.assert_allclose(samples(dataclasses.replace(model, pulses=500))[:, 0], shapes[state[:500]], atol=1e-4)


@pytest.mark.parametrize("each", [1, 3])
def test_subpulses_drift_through_gaps(each):
    model = model_of(
        STEADY, pulses=60, pulses_per_row=each, block_pulses=12, subpulses=effects.Subpulses(7.3, -0.1, 0.8)
    )
    number = fastjit.simulate(model).rows.pulse_number[:, None, None] + np.arange(each)[:, None]
    expected = gaussian(64, 0.5, 0.03) * (1 + 0.8 * np.cos(2 * np.pi * ((PHASE - 0.5) / -0.1 - number / 7.3)))
    np.testing.assert_allclose(samples(model)[:, 0], expected.mean(axis=1), atol=3e-4)


@pytest.mark.parametrize("each", [1, 3])
def test_sharp_subpulses_follow_their_wandering_p3(each):
    subpulses = effects.Subpulses(9, 0.1, depth=0.8, sharpness=3, wander=0.3, wander_pulses=20)
    single = model_of(STEADY, pulses=90, subpulses=subpulses)
    turn = np.cumsum(np.r_[0, 1 / truth(single)["true_p3"][1:]])
    pattern = np.cos(np.pi * ((PHASE - 0.5) / 0.1 - turn[:, None])) ** 6 * 16 / 5
    expected = gaussian(64, 0.5, 0.03) * (0.2 + 0.8 * pattern)
    rows = dataclasses.replace(single, pulses=90 // each, pulses_per_row=each)
    np.testing.assert_allclose(samples(rows)[:, 0], expected.reshape(-1, each, 64).mean(axis=1), atol=5e-4)


def test_the_drift_rate_wanders_on_its_scales():
    subpulses = effects.Subpulses(35, wander=0.2, wander_pulses=10)
    rate = 35 / truth(model_of(STEADY, pulses=50_000, subpulses=subpulses))["true_p3"]
    assert rate.mean() == pytest.approx(1, abs=0.015)
    assert rate.std() == pytest.approx(0.2, rel=0.04)
    assert lagged(rate, 10) == pytest.approx(np.exp(-1), abs=0.04)


def test_the_whole_pulse_wobbles_through_gaps_and_across_the_band():
    wobble = effects.Wobble(0.01, memory_pulses=6, period_pulses=12)
    parts = STEADY, Component(0.4, 0.02)
    model = model_of(*parts, pulses=20_000, channels=2, block_pulses=4, jitter_index=-2, wobble=wobble)
    profiles = samples(model)
    planted = truth(model)
    shift = centroid(profiles) - centroid(mean_profile(parts, 64))
    np.testing.assert_allclose(shift, np.outer(planted["true_wobble"], (model.frequency / 1400) ** -2), atol=1e-6)
    np.testing.assert_allclose(profiles.mean(axis=0), planted["true_portrait"], atol=0.01)

    number = fastjit.simulate(model).rows.pulse_number
    every_turn = np.full(number[-1] + 1, np.nan)
    every_turn[number] = planted["true_wobble"] / 0.01
    for lag in (1, 3, 6, 12):
        expected = np.exp(-lag / 6) * np.cos(2 * np.pi * lag / 12)
        assert np.nanmean(every_turn[lag:] * every_turn[:-lag]) == pytest.approx(expected, abs=0.05)


def test_a_curved_drift_carries_the_pulse_and_its_subpulses():
    subpulses = effects.Subpulses(7.3, 0.1)
    model = model_of(STEADY, pulses=100, block_pulses=30, drift=-1e-3, drift_curvature=3e-5, subpulses=subpulses)
    number = fastjit.simulate(model).rows.pulse_number
    late = -1e-3 * number + 1.5e-5 * number**2
    turn = (PHASE - 0.5 - late[:, None]) / 0.1 - number[:, None] / 7.3
    expected = gaussian(64, 0.5 + late, 0.03) * (1 + np.cos(2 * np.pi * turn))
    np.testing.assert_allclose(samples(model)[:, 0], expected, atol=1e-5)
    assert mean_drift(model) == pytest.approx(late[-1] / number[-1], abs=5e-5)


def test_a_dropout_lowers_the_pulse_the_noise_and_the_baseline():
    clean = model_of(STEADY, pulses=4000, snr=10)
    model = dataclasses.replace(clean, dropouts=effects.Dropouts(0.1, dwell_rows=4, gain=0.25, baseline=20))
    dropped = truth(model)["true_dropout"]
    expected = samples(clean)
    expected[dropped] = 0.25 * expected[dropped] - 0.75 * 20 * 0.1
    np.testing.assert_allclose(samples(model), expected, atol=1e-4)
    assert dropped.mean() == pytest.approx(0.1, abs=0.03)
    assert dropped[1:][dropped[:-1]].mean() == pytest.approx(0.75, abs=0.05)


@pytest.mark.parametrize("each", [1, 4])
def test_ripple_in_step_is_the_same_in_every_row(each):
    clean = model_of(STEADY, pulses=20, pulses_per_row=each, period=0.22, block_pulses=12)
    added = samples(dataclasses.replace(clean, ripple=[effects.Ripple(50, 0.3)])) - samples(clean)
    np.testing.assert_allclose(added[:, 0], np.tile(0.3 * np.cos(2 * np.pi * 11 * PHASE), (20, 1)), atol=1e-4)


def test_a_change_starts_and_decays():
    model = model_of(STEADY, pulses=300, changes=[effects.Change(100, 40, (3,), (0.02,), remaining=0.25)])
    strength = np.r_[np.zeros(100), 0.25 + 0.75 * np.exp(-np.arange(200) / 40)]
    np.testing.assert_allclose(truth(model)["true_change"][:, 0], strength)
    expected = (1 + 2 * strength[:, None]) * gaussian(64, 0.5 + 0.02 * strength, 0.03)
    np.testing.assert_allclose(samples(model)[:, 0], expected, atol=1e-4)


@pytest.mark.parametrize("each", [1, 4])
def test_ripple_runs_on_through_gaps_and_is_not_dispersed(each):
    fields = {"pulses": 40, "pulses_per_row": each, "channels": 2, "period": 0.0893, "dm": 50, "block_pulses": 12}
    clean = model_of(STEADY, **fields)
    added = samples(dataclasses.replace(clean, ripple=[effects.Ripple(50, 0.3, 0.1)])) - samples(clean)
    number = fastjit.simulate(clean).rows.pulse_number[:, None] + np.arange(each)
    time = (number[..., None, None] + PHASE) * 0.0893 + 50 / 2.41e-4 * (clean.frequency[:, None] ** -2 - 1400.0**-2)
    np.testing.assert_allclose(added, 0.3 * np.cos(2 * np.pi * (50 * time + 0.1)).mean(axis=1), atol=1e-4)


@pytest.mark.parametrize("tone", [None, 7.0])
def test_interference_is_where_the_truth_says(tone):
    clean = model_of(STEADY, pulses=2000, channels=4, snr=10)
    source = effects.Narrowband(1340, strength=6, tone=tone, fraction=0.3, dwell_rows=3)
    model = dataclasses.replace(clean, narrowband=[source], impulses=effects.Impulses(0.1, height=25, width=0.02))
    added, planted = samples(model) - samples(clean), truth(model)
    hit, on = np.isfinite(phase := planted["true_impulse_phase"]), planted["true_narrowband"]
    added[hit] -= 2.5 * gaussian(64, phase[hit, None], 0.02)
    assert abs(added[~on]).max() < 1e-3 and added[on].std() == pytest.approx(6 * 0.2, rel=0.02)
    assert (hit.mean(), *on.mean(axis=0)) == pytest.approx((0.1, 0, 0.3, 0, 0), abs=0.04)
