"""Each of the paper's equations against known truth: simulated pulses, fitted TOAs, or integrals done plainly."""

import dataclasses
import json
import re
from pathlib import Path

import hypothesis
import hypothesis.strategies as st
import numpy as np
import pytest

import fastjit
from fastjit import Component, Model, theory
from fastjit.formats.simulated import draw_profiles
from fastjit.model import effects
from fastjit.model.components import gaussian
from fastjit.model.expected import band_profile, channel_jitter, expected_findings, jitter_frequency_index
from fastjit.model.simulation import Simulation
from fastjit.model.truth import truth_of

MODELS = Path(__file__).parents[2] / "docs" / "models"
WIDTH, BINS = 0.0425, 128
UNLIKE = Component(0.45, 0.03, 1.0, 0.8, 0.3), Component(0.53, 0.04, 0.6, 0.5, 0.5)
SHAPES = np.array([part.amplitude * gaussian(BINS, part.phase, part.width) for part in UNLIKE])
TEMPLATE = SHAPES.sum(axis=0) / SHAPES.sum(axis=0).max()

components = st.lists(
    st.builds(Component, st.floats(0, 1), st.floats(0.02, 0.2), st.floats(0.1, 3), st.floats(0, 2), st.floats(0, 2)),
    min_size=1,
    max_size=4,
)


def alike(count, separation, modulation, jitter):
    return [Component(0.4 + place * separation, WIDTH, 1, modulation, jitter) for place in range(count)]


def profiles_of(model):
    return draw_profiles(model).mean(axis=1, dtype=np.float64)


@pytest.mark.parametrize(
    ("count", "separation", "modulation", "jitter", "simulated", "first_order", "exact"),
    [
        (1, 0, 1, 0.3, 0.001254, 0.001275, 0.001277),
        (1, 0, 0, 1.0, 0.003145, 0.003005, 0.003154),
        (2, 0.06, 1, 0.3, 0.002030, 0.002030, 0.002021),
        (2, 0.10, 1, 0, 0.002267, 0.002249, 0.002249),
        (2, 0.10, 1, 0.3, 0.002597, 0.002423, 0.002634),
        (2, 0.10, 0, 0.3, 0.000635, 0.000638, 0.000639),
    ],
)
def test_the_table_of_an_independent_check(count, separation, modulation, jitter, simulated, first_order, exact):
    parts = alike(count, separation, modulation, jitter)
    assert theory.first_order_jitter(parts, 200) == pytest.approx(first_order, abs=6e-7)
    assert theory.exact_jitter(parts, 200) == pytest.approx(exact, abs=6e-7)
    if count == 1:
        special = theory.one_component_jitter(modulation, jitter * WIDTH, 200)
    else:
        special = theory.two_component_jitter(separation, WIDTH, modulation, jitter, 200)
    assert special == pytest.approx(first_order, abs=6e-7)
    profiles = profiles_of(Model(parts, pulses=2048, pulses_per_row=200, bins=64, snr=np.inf))
    scatter = fastjit.fit_toas(profiles, theory.mean_profile(parts, 64)).toa.std()
    assert scatter == pytest.approx(exact, rel=3 * 0.016)
    assert scatter == pytest.approx(simulated, rel=3 * 0.016 * np.sqrt(2))


def test_two_like_components():
    gamma, delta = theory.two_component_overlaps(0.06, WIDTH)
    assert (*gamma, *delta) == pytest.approx((20.896, 20.896, 0.7602, -0.7602), rel=1e-4)
    np.testing.assert_allclose(theory.gaussian_overlaps(alike(2, -0.06, 0, 0)), (gamma, delta))
    apart = np.linspace(1, 3, 201)
    assert apart[np.argmax([theory.two_component_jitter(d, 1, 1, 0) for d in apart])] == pytest.approx(2.04)


@hypothesis.given(components)
def test_closed_forms_equal_the_integrals(parts):
    shapes = [part.amplitude * gaussian(256, part.phase, part.width) for part in parts]
    np.testing.assert_allclose(theory.sampled_overlaps(shapes), theory.gaussian_overlaps(parts), atol=1e-5)
    narrow = [dataclasses.replace(part, width=part.width / 3) for part in parts]
    assert theory.exact_jitter(narrow) == pytest.approx(theory.long_run_jitter(Model(narrow)), rel=1e-5, abs=1e-7)


def test_separated_components():
    parts = [Component(0.2, 0.01, 1, 1, 0.3), Component(0.5, 0.02, 0.7, 0.4, 0.6), Component(0.8, 0.015, 2, 0, 0.1)]
    assert theory.separated_jitter(parts, 9) == pytest.approx(theory.first_order_jitter(parts, 9))
    assert theory.separated_jitter(alike(5, 0.2, 1, 0.3), 10) == pytest.approx(np.sqrt(2 / 50) * 0.3 * WIDTH)


def test_the_likelihood_and_its_errors():
    random = np.random.default_rng(0)
    profiles = 3 * fastjit.shift_profiles(TEMPLATE, 0.1) + 3 * TEMPLATE.mean() + random.normal(0, 0.1, (4000, BINS))
    toa = fastjit.fit_toas(profiles, TEMPLATE).toa
    amplitude = theory.best_amplitude(profiles, TEMPLATE, toa)
    errors = theory.amplitude_error(TEMPLATE, 0.1), theory.toa_error(profiles, TEMPLATE, toa, 0.1)
    assert amplitude.mean() == pytest.approx(3, rel=1e-3)
    assert (amplitude.std(), toa.std()) == pytest.approx((errors[0], errors[1].mean()), rel=0.04)
    assert theory.radiometer_error(theory.effective_width(TEMPLATE), 30, BINS) == pytest.approx(toa.std(), rel=0.04)
    least = theory.chi_squared(profiles, TEMPLATE, amplitude, toa, 0.1)
    assert least.mean() == pytest.approx(BINS - 2, rel=0.01)
    moved = theory.chi_squared(profiles, TEMPLATE, amplitude + errors[0], toa - errors[1], 0.1)
    np.testing.assert_allclose(moved - least, 2, atol=0.05)

    residuals, exact = (
        theory.profile_residual(profiles, TEMPLATE, amplitude, toa),
        theory.mismatch(profiles, TEMPLATE, toa),
    )
    np.testing.assert_allclose(theory.approximate_mismatch(residuals, TEMPLATE, amplitude), exact, rtol=0.02)
    assert theory.radiometer_mismatch(TEMPLATE, 30) == pytest.approx(exact.mean(), rel=0.012)
    assert abs(theory.projected_toa_shift(residuals, TEMPLATE, amplitude, toa)).max() < 0.01 * toa.std()


def test_every_first_order_shift_is_the_fitted_toa():
    random, template = np.random.default_rng(1), SHAPES.sum(axis=0)
    offsets = random.normal(0, 0.01, (50, 4, 2)), random.normal(0, 3e-4, (50, 4, 2))
    profiles = theory.component_profile(SHAPES, *offsets)
    toa, residuals = fastjit.fit_toas(profiles, template).toa, theory.component_residual(SHAPES, *offsets)
    np.testing.assert_allclose(residuals, profiles - template, atol=0.02 * abs(residuals).max())
    for shift in (
        theory.linearised_toa_shift(profiles, template),
        theory.projected_toa_shift(5 * residuals, template, 5),
        theory.component_toa_shift(theory.gaussian_overlaps(UNLIKE), *offsets),
    ):
        np.testing.assert_allclose(shift, toa, atol=0.05 * toa.std())


def test_ripple_shifts_toas_as_predicted():
    ripple = effects.Ripple(50, 0.01, 0.2)
    model = Model([Component(0.3, 0.02, 4)], pulses=300, bins=BINS, period=0.0893, snr=np.inf, ripple=[ripple])
    template = gaussian(BINS, 0.0, 0.02)
    shift = fastjit.fit_toas(profiles_of(model), template).toa - 0.3
    folded = 0.01 * np.exp(2j * np.pi * (0.2 + 50 * 0.0893 * np.arange(300)))
    np.testing.assert_allclose(
        theory.ripple_toa_shift(folded, 50, 0.0893, template, 4, 0.3), shift, atol=shift.std() / 50
    )
    (predicted,) = fastjit.predict(model, pulses=3)["ripple"]
    assert predicted["per_pulse"] == pytest.approx(shift.std(), rel=0.02)
    assert predicted["profile"] == pytest.approx(shift.reshape(-1, 3).mean(axis=1).std(), rel=0.03)


def test_shot_noise_follows_campbell():
    rate, response = 0.2 + 3 * gaussian(32, 0.5, 0.1), [1, 0.7j, -0.3]
    intensity = abs(theory.shot_voltage(np.tile(rate, (20000, 1)), response)) ** 2
    envelope = theory.shot_envelope(rate, response)
    np.testing.assert_allclose(intensity.mean(axis=0), envelope, rtol=0.05)
    np.testing.assert_allclose(
        (intensity / envelope).var(axis=0), theory.self_noise_variance(rate, response), rtol=0.15
    )


def test_acf_widths_give_back_the_jitter_parameter():
    lag, sides = np.arange(BINS // 2 + 1) / BINS, np.r_[0.5, np.ones(BINS // 2)]
    acfs = fastjit.autocorrelate([gaussian(BINS, 0.5, 0.03), theory.mean_profile(UNLIKE[:1], BINS)])
    widths = np.sqrt(acfs @ (sides * lag**2) / (acfs @ sides))
    assert theory.acf_widths(0.03, 0.3) == pytest.approx(widths, rel=1e-3)
    assert theory.jitter_parameter(*widths) == pytest.approx(0.3, rel=0.01)


def test_the_covariance_of_toas():
    np.testing.assert_allclose(theory.toa_covariance([3, 0], efac=2, equad=4, ecorr=3), [[109, 9], [9, 73]])


def test_principal_components_of_phase_jitter_are_the_slope():
    offsets = np.random.default_rng(2).normal(0, 1e-3, (200, 1, 1))
    residuals = theory.component_profile(SHAPES[:1], 0, offsets) - SHAPES[0]
    shapes, variances, products = theory.principal_components(residuals)
    np.testing.assert_allclose(products @ shapes, residuals, atol=1e-12)
    np.testing.assert_allclose(shapes @ shapes.T / BINS, np.eye(BINS), atol=1e-12)
    np.testing.assert_allclose(products.T @ products / 200, np.diag(variances), atol=1e-15)
    assert abs(np.corrcoef(shapes[0], np.gradient(SHAPES[0]))[0, 1]) > 0.999
    assert variances[0] == pytest.approx(np.mean(offsets**2) * np.sqrt(np.pi) / 0.06, rel=0.01)


def test_mismatched_bins_are_refused():
    with pytest.raises(fastjit.InputError, match="same number of bins"):
        theory.projected_toa_shift(np.zeros(64), TEMPLATE)


MODES = effects.Mode(6), effects.Mode(3, scales=(0.3, 2), shifts=(0, 0.01))


@pytest.mark.parametrize(
    "fields",
    [
        {"correlation_pulses": 2},
        {"nulls": effects.Nulls(0.5, 4), "correlation_pulses": 2},
        {"modes": MODES, "nulls": effects.Nulls(0.3, 4)},
        {"subpulses": effects.Subpulses(5.3, 0.12), "nulls": effects.Nulls(0.3, 2)},
        {"subpulses": effects.Subpulses(2, 0.5)},
        {"common_modulation": 0.8, "correlation_pulses": 1},
        {"channels": 3, "decorrelation_bandwidth": 100, "jitter_index": -3},
        {"wobble": effects.Wobble(0.03, 4, 12), "nulls": effects.Nulls(0.3, 4)},
        {"wobble": effects.Wobble(0.02, 2), "channels": 2, "jitter_index": -4},
        {"subpulses": effects.Subpulses(10.6, -0.2, sharpness=3)},
        {"subpulses": effects.Subpulses(8, 0.15, sharpness=2, wander=0.5, wander_pulses=5)},
        {"subpulses": effects.Subpulses(5.3, 0.15, wander=0.2, wander_pulses=10), "wobble": effects.Wobble(0.02, 3, 5)},
    ],
    ids=lambda fields: "+".join(fields),
)
def test_long_run_jitter_is_that_of_simulated_averages(fields):
    each = 1 if "common_modulation" in fields else 106
    rows = 640 if each == 1 else 1200
    model = Model(UNLIKE, pulses=rows * 106 // each, pulses_per_row=each, bins=32, snr=np.inf, **fields)
    profiles, template = profiles_of(model).reshape(rows, -1, 32).mean(axis=1), band_profile(model)[::128]
    np.testing.assert_allclose(profiles.mean(axis=0), template, atol=0.015)
    measured = theory.projected_toa_shift(profiles - template, template).std() * np.sqrt(106)
    assert theory.long_run_jitter(model) == pytest.approx(measured, rel=2.2 / np.sqrt(rows))
    assert theory.long_run_jitter(model) != pytest.approx(theory.exact_jitter(UNLIKE), rel=0.15)


@pytest.mark.parametrize(("memory", "period"), [(0, np.inf), (6, 12), (30, 2), (10_000, np.inf)])
def test_a_small_wobble_jitters_by_its_power_at_zero_frequency(memory, period):
    kept = np.exp(-1 / memory) if memory else 0
    power = (1 - kept**2) / (1 - 2 * kept * np.cos(2 * np.pi / period) + kept**2)
    model = Model([Component(0.5, 0.03)], wobble=effects.Wobble(1e-5, memory, period))
    assert theory.long_run_jitter(model) == pytest.approx(1e-5 * np.sqrt(power), rel=1e-4)


@pytest.mark.parametrize("f", [0.1, 1, 5])
def test_one_component_cannot_tell_a_wobble_from_its_own_jitter(f):
    wobbling = Model([Component(0.5, 0.02)], wobble=effects.Wobble(f * 0.02, 3))
    jittering = Model([Component(0.5, 0.02, jitter=f)], correlation_pulses=3)
    assert theory.long_run_jitter(wobbling) == pytest.approx(theory.long_run_jitter(jittering), rel=1e-3)


def test_steady_subpulses_jitter_only_if_they_wander():
    def model(wander):
        subpulses = effects.Subpulses(8, 0.15, sharpness=2, wander=wander, wander_pulses=5)
        return Model([Component(0.5, 0.03)], pulses=500, pulses_per_row=400, bins=32, snr=np.inf, subpulses=subpulses)

    template = band_profile(model(0.5))[::128]
    measured = theory.projected_toa_shift(profiles_of(model(0.5)) - template, template).std() * np.sqrt(400)
    assert theory.long_run_jitter(model(0.5)) == pytest.approx(measured, rel=0.1)
    assert theory.long_run_jitter(model(0)) < 1e-9
    assert theory.long_run_jitter(model(1e-6)) < 1e-6


def test_each_channel_has_its_own_jitter_beneath_the_scintles():
    parts = dataclasses.replace(UNLIKE[0], spectral_index=-3), dataclasses.replace(UNLIKE[1], width_index=-1)
    effects_on = {"jitter_index": -2, "wobble": effects.Wobble(0.01), "scintillation": effects.Scintillation(50, 100)}
    model = Model(parts, pulses=8000, channels=3, bins=32, snr=np.inf, band=(900, 1700), **effects_on)
    truth = truth_of(Simulation.draw(model, 0))
    intrinsic = draw_profiles(model) / truth["true_scintillation"][1][..., None]
    measured = []
    for channel, template in enumerate(truth["true_portrait"][1]):
        measured.append(theory.projected_toa_shift(intrinsic[:, channel] - template, template).std())
    np.testing.assert_allclose(channel_jitter(model), measured, rtol=0.04)
    slope, _ = np.polyfit(np.log(model.frequency), np.log(measured), 1)
    assert jitter_frequency_index(model) == pytest.approx(slope, abs=0.08)


def test_predict_gives_the_scatter_of_an_observation():
    model = Model(UNLIKE, pulses=2000, pulses_per_row=100, channels=2, bins=BINS, snr=0.6, period=0.01)
    prediction = fastjit.predict(model, pulses=100)
    toa = fastjit.fit_toas(profiles_of(model), theory.mean_profile(UNLIKE, BINS)).toa
    assert prediction["total_profile"] == pytest.approx(toa.std(), rel=0.05)
    assert prediction["total_one_hour_s"] == pytest.approx(toa.std() * 0.01 / 60, rel=0.05)
    assert prediction["jitter_one_hour_s"] == pytest.approx(expected_findings(model)["jitter_one_hour_s"])
    threshold = theory.jitter_dominated_snr(prediction["effective_width"], prediction["jitter_per_pulse"], BINS)
    balanced = fastjit.predict(dataclasses.replace(model, snr=threshold))
    assert balanced["radiometer_per_pulse"] == pytest.approx(balanced["jitter_per_pulse"], rel=1e-4)
    assert balanced["jitter_dominated_snr"] == pytest.approx(threshold)


@pytest.mark.parametrize(
    ("part", "cause"), [(Component(0.5, 0.5, jitter=100), "flat"), (Component(0.5, 1e-9), "width")]
)
def test_a_profile_that_cannot_be_timed_is_refused(part, cause):
    with pytest.raises(fastjit.InputError, match=cause):
        fastjit.predict(Model([part]))


def test_the_manual_runs_and_names_every_equation_and_key(monkeypatch, capsys):
    models, paper = ((MODELS.parent / page).read_text(encoding="utf-8") for page in ("models.md", "paper.md"))
    monkeypatch.chdir(MODELS.parents[1])
    exec(*re.findall(r"```python\n(.*?)```", models, re.DOTALL), {})
    assert capsys.readouterr().out.split() == ["0.002021", "0.002030"]
    assert [name for name in theory.__all__ if f"`{name}`" not in paper] == []
    kinds = [Model, Component, *filter(dataclasses.is_dataclass, vars(effects).values())]
    keys = [field.name for kind in kinds for field in dataclasses.fields(kind)]
    assert [key for key in keys if not re.search(rf"`\[*{key}\b", models)] == []


def test_the_predict_command(run, tmp_path):
    code, printed, _ = run("predict", MODELS / "two_components.toml", "--pulses", 200, "--json")
    assert code == 0 and json.loads(printed)["jitter_profile"] == pytest.approx(0.002021, abs=1e-6)
    code, printed, warned = run("predict", MODELS / "every_effect.toml")
    assert code == 0 and "Ripple at 50 Hz" in printed and "leaves out the model's self-noise" in warned
    (tmp_path / "steady.toml").write_text("snr = inf\n[[components]]\nphase = 0.3\nwidth = 0.02")
    assert "no jitter" in run("predict", tmp_path / "steady.toml")[1]
    assert run("predict", tmp_path / "missing.toml")[0] == 2
