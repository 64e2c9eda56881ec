"""`methods` and `analyze` are one computation, and a veto reaches everything that either gives."""

import dataclasses

import numpy as np
import pytest
from numpy.random import default_rng
from pulsars import ONE, pulses

import fastjit
from fastjit import methods
from fastjit.engine.runner import Runner
from fastjit.jobs.one_study import prepared
from fastjit.model.effects import Mode, Nulls, Scintillation, Subpulses
from fastjit.pulses.pulses import Pulses
from fastjit.pulses.stretches import Stretches
from fastjit.results.declarations import File, Records, Variable
from fastjit.results.estimate import Kind, withdrawn
from fastjit.results.result import Result
from fastjit.studies.catalogue import STUDIES, studies_for
from fastjit.studies.study import run_studies

BUSY = fastjit.Model(
    [fastjit.Component(0.45, 0.014, 1, 0.3, 0.2), fastjit.Component(0.52, 0.018, 0.6, 0.3, 0.2, spectral_index=-2)],
    pulses=900,
    channels=4,
    bins=128,
    snr=40,
    period=0.253,
    band=(1000, 1600),
    drift=2e-4,
    block_pulses=300,
    nulls=Nulls(0.1, 8),
    modes=(Mode(60), Mode(30, (0.3, 2.0))),
    subpulses=Subpulses(7.3, 0.03, 0.3),
    scintillation=Scintillation(60, 200),
)
ON_PROFILES = [
    methods.measure_jitter,
    methods.scatter_against_averaging,
    methods.scatter_against_snr,
    methods.compare_acfs,
    methods.principal_components,
    methods.group_by_arrival,
    methods.fit_shape_correction,
    methods.fit_model,
    methods.find_states,
    methods.fluctuation_spectra,
]


@pytest.fixture(scope="module")
def observation():
    return fastjit.simulate(BUSY)


@pytest.fixture(scope="module")
def results(observation):
    return fastjit.analyze(observation)


def assert_stored(result, results):
    """Every declared field of a result is in `results`, to the last bit."""
    assert isinstance(result, Result)
    for declared, content in result.contents(result):
        if isinstance(declared, File):
            assert content == (results.text(declared.name) if declared.name in results.summary["files"] else None)
        elif isinstance(declared, Variable):
            assert (content is not None) == (declared.name in results)
            if content is not None:
                np.testing.assert_array_equal(content, results[declared.name], declared.name)
        elif isinstance(declared, Records):
            assert list(map(repr, content)) == list(map(repr, results[declared.name]))
        else:
            assert content == results[declared.name], declared.name


@pytest.mark.parametrize("method", ON_PROFILES, ids=lambda method: method.__name__)
def test_a_method_gives_what_analyze_stores(method, observation, results):
    assert_stored(method(observation), results)


def test_every_study_gives_alone_what_it_gives_among_the_others(observation, results):
    with prepared(observation) as ready:
        for study in STUDIES:
            alone = dict(run_studies(ready, studies_for(study.result)))[study]
            if alone:
                assert_stored(alone, results)
            else:
                assert not any(one.name in results.dataset for one in study.result.declarations())


def test_the_other_methods_give_what_analyze_stores(observation, results):
    np.testing.assert_array_equal(methods.find_rfi(observation), results["rfi_score"])
    np.testing.assert_array_equal(methods.find_channel_rfi(observation), results["channel_rfi_score"])
    assert methods.find_ripple(observation) == results["ripple_hz"]
    assert len(methods.find_shape_changes(observation)) == len(results["shape_changes"])
    fit = methods.fit_dispersion(observation, results["portrait"])
    assert fit.dm.shape == (BUSY.pulses,) and abs(np.nanmedian(fit.dm)) < np.nanmedian(fit.dm_error)


def test_arrays_and_lazy_arrays_are_the_same_to_a_method():
    data = pulses(default_rng(0), ONE, 300, 64, m=0.5, f=0.3, noise=0.05)
    expected = fastjit.analyze(data)["jitter_per_pulse"]
    assert methods.measure_jitter(data).per_pulse == expected
    lazy = methods.measure_jitter(fastjit.open(data).to_xarray()).per_pulse
    assert (lazy.value, lazy.error) == pytest.approx((expected.value, expected.error), rel=1e-4)


def test_a_veto_reaches_every_output(observation, monkeypatch, tmp_path):
    monkeypatch.setattr(Pulses, "veto", withdrawn("the dish was full of snow"))
    results = fastjit.analyze(observation, output=tmp_path)
    for name in (
        "jitter_per_pulse",
        "jitter_one_hour_s",
        "acf_jitter_parameter",
        "model_jitter_per_pulse",
        "efac",
        "equad",
        "ecorr",
        "jitter_frequency_index",
    ):
        assert results.summary[name] is None and results[name].kind is Kind.WITHDRAWN, name
    assert np.isnan(results["subband_jitter"]).all() and not results["jitter_by_frequency"]
    assert not {"noise.par", "model.toml"} & {path.name for path in tmp_path.iterdir()}
    assert "Jitter per pulse: the dish was full of snow" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert methods.measure_jitter(observation).per_pulse == results["jitter_per_pulse"]


def test_rows_are_shifted_once_and_swept_a_few_times(observation, monkeypatch):
    stages = []
    run = Runner._run
    monkeypatch.setattr(Runner, "_run", lambda self, stage, *rest: stages.append(stage) or run(self, stage, *rest))
    fastjit.analyze(fastjit.simulate(dataclasses.replace(BUSY, pulses=400)))
    assert stages.count("Aligning pulses") == 1 and stages.count(Stretches.stage) <= 5


def test_toa_tables_heed_masks():
    toa = default_rng(0).normal(size=(60, 4))
    mask = default_rng(1).random(toa.shape) < 0.2
    masked = np.ma.masked_array(np.where(mask, 1e6, toa), mask)
    blank = np.where(mask, np.nan, toa)
    np.testing.assert_array_equal(methods.correlate_toas(masked), methods.correlate_toas(blank))
    assert methods.fit_noise_model(list(masked), 1.0) == methods.fit_noise_model(blank, 1.0)
