"""The fitted jitter model against the models that made the data."""

import dataclasses
import functools

import numpy as np
import pytest

import fastjit
from fastjit import Component, Model, theory
from fastjit.figures.source import Source
from fastjit.formats.model_file import model_text
from fastjit.formats.simulated import draw_profiles
from fastjit.jobs.one_study import prepared, run_alone
from fastjit.methods import fit_model
from fastjit.model import effects
from fastjit.model.components import columns
from fastjit.notebook.results import stored_of
from fastjit.reducers.sums import segment_of
from fastjit.report.contents import FIGURES, describe_figure, findings
from fastjit.studies.jitter_model.moments import Moments
from fastjit.studies.jitter_model.smoothing import SampleSums, Smoothing
from fastjit.studies.toas.result import PulseToas

THREE = Component(0.42, 0.015, 0.6, 0.8, 0.3), Component(0.5, 0.02, 1, 0.5, 0.4), Component(0.56, 0.012, 0.5, 1, 0.25)


def profiles_of(model, seed=0):
    return draw_profiles(model, seed)[:, 0]


def pulls(fit, truth):
    """(component, kind) errors in σ."""
    estimates = [(part.phase, part.width, part.amplitude, part.modulation, part.jitter) for part in fit.components]
    found = np.array([[(estimate.value, estimate.error) for estimate in row] for row in estimates])
    assert len(found) == len(truth)
    return (found[..., 0] - columns(truth).T) / found[..., 1]


def test_three_components_are_recovered_and_predict_the_scatter(tmp_path):
    profiles = profiles_of(Model(THREE, pulses=16384, bins=128, snr=20))
    fit = fit_model(profiles, period=0.02)
    assert abs(pulls(fit, THREE)).max() < 3 and fit.describes_data and not fit.common_modulation
    assert fit.jitter_per_pulse.value == pytest.approx(theory.exact_jitter(THREE), abs=3 * fit.jitter_per_pulse.error)

    (tmp_path / "fit.toml").write_text(model_text(fit.model))
    prediction = fastjit.predict(tmp_path / "fit.toml", pulses=32)
    toas = fastjit.fit_toas(profiles.reshape(-1, 32, 128).mean(axis=1), profiles.mean(axis=0)).toa
    assert prediction["total_profile"] == pytest.approx(toas.std(), rel=0.1)
    assert prediction["jitter_per_pulse"] == pytest.approx(fit.jitter_per_pulse.value)
    assert (prediction["snr"], prediction["period_s"]) == pytest.approx((20, 0.02), rel=0.02)


def test_errors_cover_the_truth():
    model = Model(THREE, pulses=1024, bins=64, snr=10)
    fits = [fit_model(profiles_of(model, seed)) for seed in range(30)]
    errors = np.concatenate([pulls(fit, THREE) for fit in fits])
    assert np.mean(abs(errors) < 1) == pytest.approx(0.68, abs=0.07)
    assert abs(errors.mean(axis=0)).max() < 0.5
    jitter = [(fit.jitter_per_pulse.value - theory.exact_jitter(THREE)) / fit.jitter_per_pulse.error for fit in fits]
    assert np.std(jitter) == pytest.approx(1, abs=0.3) and all(fit.describes_data for fit in fits)


@pytest.mark.parametrize(
    "model",
    [
        Model(THREE, pulses=512, bins=128, snr=1, pulses_per_row=100),
        Model(THREE, pulses=400, bins=128, snr=30, pulses_per_row=500, common_modulation=0.6),
        Model(THREE, pulses=4096, bins=100, snr=1.5),
        Model(THREE, pulses=2048, bins=128, snr=np.inf, correlation_pulses=2),
        Model([Component(0.97, 0.02, 1e-6, 0.5, 0.3), Component(0.04, 0.02, 2e-6, 0.3, 1.5)], pulses=2048, bins=128),
        Model([Component(0.4, 0.15, 1, 0.5, 0.3), Component(0.55, 0.01, 1, 0.5, 0.5)], pulses=2048, bins=256),
    ],
    ids=["long rows", "scintillating rows", "faint", "noiseless and correlated", "across the wrap", "no off-pulse"],
)
def test_other_observations(model):
    fit = fit_model(profiles_of(model) + 7 * model.components[0].amplitude, pulses_per_row=model.pulses_per_row)
    assert abs(pulls(fit, model.components)).max() < 3.5 and fit.describes_data
    assert bool(fit.common_modulation) == bool(model.common_modulation)
    assert fit.model.common_modulation == pytest.approx(model.common_modulation, abs=0.1)
    truth = theory.long_run_jitter(dataclasses.replace(model, correlation_pulses=0))
    assert fit.jitter_per_pulse.value == pytest.approx(truth, abs=3 * fit.jitter_per_pulse.error)


def test_drift_gaps_and_zapped_rows():
    model = Model(THREE, pulses=2048, bins=128, snr=20, drift=2e-3, block_pulses=100, gap_pulses=20)
    profiles = profiles_of(model)
    profiles[100:400] = np.nan
    fit = fit_model(profiles, fastjit.simulate(model).rows.pulse_number)
    assert abs(pulls(fit, THREE)[:, 1:]).max() < 3.5


@pytest.mark.parametrize("snr", [3, np.inf])
def test_a_steady_pulsar_has_no_jitter(snr):
    parts = Component(0.4, 0.02), Component(0.47, 0.03, 0.5)
    fit = fit_model(profiles_of(Model(parts, pulses=500, bins=128, snr=snr)))
    assert not fit.jitter_per_pulse and fit.describes_data
    assert [(part.modulation, part.jitter) for part in fit.model.components] == [(0, 0), (0, 0)]
    np.testing.assert_allclose(columns(fit.model.components), columns(parts), rtol=0.05)


def test_one_component_that_only_flickers_has_no_jitter():
    fit = fit_model(profiles_of(Model([Component(0.5, 0.03, 1, 0.7)], pulses=1000, bins=64, snr=20)))
    assert not fit.jitter_per_pulse and fit.components[0].modulation.value == pytest.approx(0.7, abs=0.1)


def test_no_fit_without_a_pulse_or_from_few_rows():
    assert "no pulse" in fit_model(np.random.default_rng(0).normal(size=(300, 64))).reason
    for rows in (1, 12):
        assert "too few" in fit_model(profiles_of(Model(THREE, pulses=rows, bins=64))).reason


def test_pulses_of_another_kind_are_a_poor_fit():
    model = Model([Component(0.5, 0.05, 1, 0.3)], pulses=2000, bins=128, snr=30, subpulses=effects.Subpulses(7.3, 0.05))
    results = fastjit.analyze(profiles_of(model))
    assert "do not describe" in " ".join(results.summary["warnings"])

    # Programs still get its jitter, but no reader is offered it.
    assert results.summary["model_jitter_per_pulse"]["value"] > 0
    source = Source(stored_of(results))
    assert "model_jitter_per_pulse" not in [finding.name for topic in findings(source).values() for finding in topic]
    caption = describe_figure(source, FIGURES["model"]).reading
    assert "does not describe" in caption and "predicts" not in caption


def test_a_real_pulsar_is_a_poor_fit_that_still_predicts_its_jitter(real):
    observation = fastjit.open(real / "pulses" / "B1839-04.fits")
    rows = slice(0, observation.pulses)
    profiles = observation.cube.samples(rows, 0, slice(0, 1))[:, 0] * observation.cube.calibration(rows).scale[:, 0]
    fit = fit_model(profiles)
    measured = run_alone(PulseToas, profiles, None)
    jitter = np.sqrt(np.nanvar(measured.linear_toa) - np.nanmean(measured.linear_toa_error**2))
    assert not fit.describes_data and fit.jitter_per_pulse.value == pytest.approx(jitter, rel=0.15)


def test_the_sums_merge_and_the_derivatives_are_right():
    profiles = profiles_of(Model(THREE, pulses=200, bins=64))
    with prepared(fastjit.open(profiles)) as pulses:
        smoothing = Smoothing.over(pulses.mean.shape, pulses.mean.noise)
    rows = profiles, pulses.variance, segment_of(np.arange(200), 200)
    whole = smoothing.summarise(*rows)
    parts = [smoothing.summarise(*(values[span] for values in rows)) for span in (slice(33), slice(0), slice(33, None))]
    for merged, direct in zip(
        vars(functools.reduce(SampleSums.merge, parts)).values(), vars(whole).values(), strict=True
    ):
        np.testing.assert_allclose(merged, direct, atol=1e-5 * abs(direct).max())

    moments = Moments.of(smoothing, whole, 3)
    parameters = np.array([0.45, -3.5, -3, 0.5, 0.2, 0.6, -1.7, -2, 0.8, 0.4, 0.3])
    numerical = [
        moments.predict(parameters + step)[0] - moments.predict(parameters - step)[0] for step in 1e-6 * np.eye(11)
    ]
    np.testing.assert_allclose(moments.predict(parameters)[1], np.array(numerical) / 2e-6, rtol=1e-5, atol=1e-3)
