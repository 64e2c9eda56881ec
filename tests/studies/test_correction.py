"""Shape-corrected TOAs: the gain, and the timing signal that must survive."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from archives import write_psrfits
from numpy.random import default_rng
from pulsars import EXAMPLE, THREE, bump, pulses

import fastjit
from fastjit import methods
from fastjit.pulses.pulses import Pulses
from fastjit.results.estimate import withdrawn
from fastjit.studies.averaging.averages import TimedAverages
from fastjit.studies.correction.file import correction_text
from fastjit.studies.correction.held_out import fit_correction


def example(seed, m=1, f=0.3, count=1000, **options):
    return pulses(default_rng(seed), EXAMPLE, count, m=m, f=f, noise=0.001, average=36, **options)


@pytest.mark.parametrize(("m", "f", "most"), [(1, 0, 0.05), (1, 0.3, 0.55), (0, 0.3, 0.72)])
def test_the_papers_example(m, f, most):
    results = fastjit.analyze(example(0, m, f))
    ratio = results.summary["correction_ratio"]["value"]
    assert ratio < most
    assert float(results["toa_corrected"].std() / results["toa_residual"].std()) == pytest.approx(ratio, rel=1e-3)


@pytest.mark.parametrize(("seed", "bend"), [(0, 0), (1, 0), (2, 4e-8)])
def test_the_drift_is_fitted_again(seed, bend):
    """The benchmark of Jennings et al. (2026), whose best method leaves 0.009. The first drift alone leaves 0.04."""
    rng = default_rng(seed)
    number = np.arange(512) + 300 * (np.arange(512) > 200)
    heights = rng.normal(1, 1000**-0.5, (2, 512, 1))
    profiles = rng.normal(0, 0.001 / 8**0.5, (512, 256))
    for phase, height in zip((0.475, 0.525), heights, strict=True):
        profiles += height * bump(256, phase + 3e-5 * number + bend * number**2, 0.05 / 2.3548)
    profiles[50:90] = np.nan
    found = methods.fit_shape_correction(profiles, number)
    assert np.nanstd(found.toa_corrected) / np.nanstd(found.toa) == pytest.approx(0.009, abs=0.0015)
    assert found.ratio.value == pytest.approx(0.009, abs=0.0015) and found.ratio_by_size[:4].max() < 0.014


def test_the_ratios_error_covers_the_truth():
    """The TOAs come with the line that was fitted to them taken out, as a bright pulsar's do."""
    time = np.arange(400.0)
    ones = np.ones(400, np.float32)
    covered = []
    for seed in range(200):
        scores = default_rng(seed).normal(size=(400, 3))
        toa = 0.01 * (scores[:, 0] + 0.05 * scores[:, 2])
        toa -= np.polyval(np.polyfit(time, toa, 1), time)
        timed = TimedAverages(toa, 1e-5 * ones, 1e3 * ones, ones, ones, 1e-4 * ones, scores[:, :2])
        ratio = fit_correction(timed, time, 1, 6, 1).ratio
        covered.append(abs(ratio.value - 0.05) < ratio.error)
    assert 0.6 < np.mean(covered) < 0.76


def test_the_gain_does_not_hang_on_the_error_of_the_drift():
    """That error lifts the slope of a shape above the noise in some observations, and not in others."""
    for seed in range(4):
        assert (
            methods.fit_shape_correction(pulses(default_rng(seed), EXAMPLE, 1000, 64, m=1, noise=0.003)).ratio.value
            < 0.32
        )


def test_a_veto_withdraws_the_correction(tmp_path, monkeypatch):
    varying = pulses(default_rng(0), THREE, 400, m=0.6, f=0.3, noise=0.01)
    assert methods.fit_shape_correction(varying).correction
    monkeypatch.setattr(Pulses, "veto", withdrawn("a ripple is in the template"))
    results = fastjit.analyze(varying, output=tmp_path / "out", report=False)
    assert results.summary["correction_ratio"] is None and "ripple" in results.summary["reasons"]["correction_ratio"]
    assert results["toa_corrected"].isnull().all() and results["corrected_ratio"].isnull().all()
    assert not results["corrected_components"].any() and not (tmp_path / "out" / "correction.json").exists()


@pytest.mark.parametrize("cycles", [8, 2])
def test_a_timing_signal_comes_through(cycles):
    signal = 0.0046 * np.cos(np.arange(1000) * 2 * np.pi * cycles / 1000)
    found = methods.fit_shape_correction(example(1, shift=signal))
    assert found.toa_corrected @ signal / (signal @ signal) == pytest.approx(1, abs=0.05)
    assert (found.toa_corrected - signal).std() < 0.55 * (found.toa - signal).std()


def test_a_bend_that_only_the_correction_reveals_is_kept():
    signal = 1e-4 * (np.linspace(-1, 1, 500) ** 2 - 1 / 3)
    found = methods.fit_shape_correction(pulses(default_rng(0), EXAMPLE, 500, m=0.03, noise=1e-4, shift=signal))
    assert found.toa.std() > 3 * signal.std()
    assert found.toa_corrected @ signal / (signal @ signal) == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("jitter", [0, 0.003, 0.02])
def test_nothing_is_gained_on_rigid_shifts(jitter):
    for seed in range(8):
        rng = default_rng(seed)
        found = methods.fit_shape_correction(pulses(rng, EXAMPLE, 400, noise=0.003, shift=rng.normal(0, jitter, 400)))
        assert (found.ratio.value, found.components, found.correction) == (1, 0, None)
        np.testing.assert_allclose(found.toa_corrected, found.toa, atol=1e-15)


def test_too_few_profiles_give_no_ratio():
    assert "cross-validation" in methods.fit_shape_correction(example(0, count=20)).ratio.reason


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("correction") / "results"
    fastjit.analyze(pulses(default_rng(0), EXAMPLE, 8192, m=1, f=0.3, noise=0.02), output=folder, report=False)
    return folder


@pytest.mark.parametrize(("group", "noise", "most"), [(32, 0.02, 0.58), (12, 0.3, 0.8)])
def test_a_saved_correction_serves_another_observation(saved, tmp_path, group, noise, most):
    signal = np.repeat(0.2 + 0.005 * np.cos(np.arange(400) / 7), group)
    data = 7 * pulses(default_rng(1), EXAMPLE, len(signal), m=1, f=0.3, noise=noise, shift=signal)
    write_psrfits(tmp_path / "other.fits", data[:, None, None], primary={"TELESCOP": "GBT"})
    correction = fastjit.load_correction(saved)
    plain = fastjit.toas(tmp_path / "other.fits", correction.template, group=group).table.shift - signal[::group]
    table = fastjit.toas(tmp_path / "other.fits", correction=saved, group=group).table
    residual = table.shift - signal[::group]
    assert residual.std() < most * plain.std()
    assert ((residual - residual.mean()) / (table.error / 0.1)).std() == pytest.approx(1, abs=0.15)
    assert np.polyfit(signal[::group], table.shift, 1)[0] == pytest.approx(1, abs=0.15)


def test_a_correction_that_does_not_fit_is_refused(saved, tmp_path, run):
    for bins in (64, 128):
        write_psrfits(tmp_path / f"{bins}.fits", pulses(default_rng(0), EXAMPLE, 4, bins, noise=0.1)[:, None, None])
    np.save(tmp_path / "other.npy", bump(128, 0.5, 0.01))
    (tmp_path / "cut.json").write_text((saved / "correction.json").read_text()[:900])
    assert run("toas", tmp_path / "128.fits", "--correction", saved / "correction.json")[0] == 0
    for cause, *arguments in (
        ("64 bins", "64.fits", "--correction", saved),
        ("another template", "128.fits", "--correction", saved, "--template", tmp_path / "other.npy"),
        ("not a whole correction", "128.fits", "--correction", tmp_path / "cut.json"),
        ("not correction", "128.fits", "--correction", saved / "summary.json"),
        ("holds no correction.json", "128.fits", "--correction", tmp_path),
        ("needs --template", "128.fits"),
    ):
        code, out, error = run("toas", tmp_path / arguments[0], *arguments[1:])
        assert (code, out) == (2, "") and cause in error


def test_the_first_format_still_opens():
    correction = fastjit.load_correction(Path(__file__).parents[1] / "samples" / "correction-v1.json")
    data = pulses(default_rng(5), EXAMPLE, 300, 64, m=1, f=0.3, noise=0.001, average=32)
    toa = fastjit.fit_toas(data, correction.template).toa
    assert (toa - correction.predict(data, 32)[0]).std() < 0.6 * toa.std()


def test_another_pulsars_correction_is_pointed_out(saved, tmp_path):
    write_psrfits(tmp_path / "a.fits", pulses(default_rng(0), EXAMPLE, 4, noise=0.1)[:, None, None])
    other = dataclasses.replace(fastjit.load_correction(saved), source="B0833-45", band=(2685.0, 2985.0))
    (tmp_path / "other.json").write_text(correction_text(other))
    warnings = " ".join(fastjit.toas(tmp_path / "a.fits", correction=tmp_path / "other.json").warnings)
    assert "fitted to B0833-45" in warnings and "2685 to 2985 MHz" in warnings
