"""Jitter per pulse, scatter against averaging and S/N, and groups by arrival time, against known truth."""

import numpy as np
import pytest
from numpy.random import default_rng
from pulsars import ONE, PAIR, THREE, assert_calibrated, bump, pulls, pulses

import fastjit
from fastjit import methods
from fastjit.model.prediction import exact_jitter
from fastjit.studies.averaging.power_law import fit_power_law

TRUTH = exact_jitter([fastjit.Component(phase, width, height, 1.0, 0.3) for phase, width, height in THREE])


@pytest.mark.parametrize(("snr", "turns"), [(500, 0), (5, 4.3)])
def test_jitter_of_three_components(snr, turns):
    mean = pulses(default_rng(0), THREE, 1, 256)[0]
    noise = np.linalg.norm(mean - mean.mean()) / snr
    data = pulses(default_rng(1), THREE, 16384, 256, m=1, f=0.3, noise=noise, shift=np.linspace(0, turns, 16384))
    summary = fastjit.analyze(fastjit.open(data, period=0.5)).summary
    jitter = summary["jitter_per_pulse"]
    assert jitter["value"] == pytest.approx(TRUTH, rel=0.06) and jitter["error"] < 0.04 * TRUTH
    assert summary["jitter_one_hour_s"]["value"] == pytest.approx(jitter["value"] * 0.5 / np.sqrt(7200))


@pytest.mark.parametrize("noise", [0.01, 0.4])
def test_its_error_bar(noise):
    found = [methods.measure_jitter(pulses(default_rng(s), THREE, 1024, m=1, f=0.3, noise=noise)) for s in range(60)]
    assert_calibrated(pulls([each.per_pulse for each in found], TRUTH))


def test_correlated_pulses_jitter_more_in_the_long_run():
    found = [
        methods.measure_jitter(pulses(default_rng(s), ONE, 4096, 64, f=0.3, noise=0.05, memory=0.6)) for s in range(30)
    ]
    assert min(each.block for each in found) > 1
    assert_calibrated(pulls([each.per_pulse for each in found], 0.3 * 0.02 * np.sqrt(1.6 / 0.4)))


def test_rows_of_many_pulses_are_scaled_to_one():
    data = pulses(default_rng(0), THREE, 600, m=1, f=0.3, noise=0.02, average=16)
    assert methods.measure_jitter(data, pulses_per_row=16).per_pulse.value == pytest.approx(TRUTH, rel=0.1)


def test_wandering_toas_have_no_limit():
    data = pulses(default_rng(0), ONE, 2048, noise=0.05, shift=0.005 * np.sin(np.linspace(0, 15, 2048)))
    assert "wander" in methods.measure_jitter(data).per_pulse.reason


@pytest.mark.parametrize("count", [12, 100, 1000])
def test_no_jitter_where_there_is_none(count):
    assert not any(methods.measure_jitter(pulses(default_rng(s), ONE, count, noise=0.2)).per_pulse for s in range(30))


@pytest.mark.parametrize("noise", [0.01, 0.5])
def test_a_steady_pulsar_shows_nothing(noise):
    rng = default_rng(0)
    data = pulses(rng, THREE, 1, 256)[0] + rng.normal(0, noise * np.sqrt(8), (2000, 8, 256))
    results = fastjit.analyze(fastjit.open(data, period=0.0893))
    summary = results.summary
    for name in ("jitter_per_pulse", "acf_jitter_parameter", "ecorr", "equad", "ripple_hz", "modulation_period_pulses"):
        assert summary[name] is None and summary["reasons"][name] in " ".join(summary["warnings"])
    assert [summary[name] for name in ("modes", "significant_components", "rfi_rows", "rfi_channels")] == [1, 0, 0, 0]
    assert (results["state"] == 1).all() and summary["shape_changes"] == []
    assert abs(summary["efac"]["value"] - 1) < 3 * summary["efac"]["error"]
    assert summary["correction_ratio"]["value"] == 1
    np.testing.assert_allclose(results["toa_scatter"][1:4], results["toa_scatter_radiometer"][1:4], rtol=0.12)
    np.testing.assert_allclose(results["mean_mismatch"][:4], results["mean_mismatch_radiometer"][:4], rtol=0.08)


def test_scatter_equals_that_of_plain_averages():
    """3000 rows of 2048 bins make two stretches, and the largest averages span them."""
    template = pulses(default_rng(0), THREE, 1, 2048)[0]
    data = pulses(default_rng(1), THREE, 3000, 2048, m=0.5, f=0.3, noise=0.05).astype(np.float32)
    data[5:9] = np.nan
    results = fastjit.analyze(data, template=template)
    drift = results.summary["drift_per_pulse"]["value"] * (np.arange(3000) - results.summary["drift_pivot"])
    rows = np.delete(fastjit.shift_profiles(data, -drift), slice(5, 9), axis=0)
    assert results["pulses_averaged"].values.tolist() == [2**k for k in range(10)]
    for level, size in enumerate(results["pulses_averaged"].values.astype(int)):
        fit = fastjit.fit_toas(rows[: len(rows) // size * size].reshape(-1, size, 2048).mean(axis=1), template)
        assert results["toa_scatter"][level] == pytest.approx(fit.toa.std(ddof=1), rel=1e-3)
        assert results["mean_mismatch"][level] == pytest.approx(fit.mismatch.mean(), rel=1e-2)
    alone = methods.scatter_against_averaging(data, template=template)
    np.testing.assert_allclose(alone.toa_scatter_shuffled, results["toa_scatter_shuffled"], rtol=0.01)


def test_shuffling_tells_a_heavy_tail_from_correlation():
    heavy = methods.scatter_against_averaging(pulses(default_rng(0), PAIR, 16384, 64, m=1, f=0.3, noise=1e-3))
    expected = [0.0192, 0.0218, 0.0241, 0.0259, 0.0272, 0.0281, 0.0282]
    for scatter in (heavy.toa_scatter, heavy.toa_scatter_shuffled):
        assert (
            abs(scatter[:7] * np.sqrt(2 ** np.arange(7)) / expected - 1)
            < 3.5 * heavy.toa_scatter_error[:7] / scatter[:7] + 0.01
        ).all()
    assert heavy.scatter_law.low_slope.value > -0.42
    assert abs(heavy.shuffled_ratio.value - 1) < 3 * heavy.shuffled_ratio.error

    linked = methods.scatter_against_averaging(pulses(default_rng(0), ONE, 16384, 64, f=0.3, noise=1e-3, memory=0.8))
    assert abs(linked.shuffled_ratio.value - 3) < 3 * linked.shuffled_ratio.error
    assert 3 < linked.scatter_law.break_at.value < 20
    assert abs(linked.shuffled_law.low_slope.value + 0.5) < 3 * linked.shuffled_law.low_slope.error


def test_slopes_have_honest_errors():
    found = [
        methods.scatter_against_averaging(pulses(default_rng(s), ONE, 1024, 64, f=0.3, noise=0.05)) for s in range(40)
    ]
    assert_calibrated(pulls([curves.scatter_law.low_slope for curves in found], -0.5))
    assert sum(bool(curves.scatter_law.break_at) for curves in found) <= 2


def test_the_break_of_the_papers_fit_is_found():
    size = 2.0 ** np.arange(12)
    value = np.where(size < 48, (size / 48) ** -0.328, (size / 48) ** -0.63)
    law = fit_power_law(size, value, 0.003 * value, (16384 // size).astype(int))
    found = [law.low_slope.value, law.high_slope.value, law.break_at.value]
    assert found == pytest.approx([-0.328, -0.63, 48], rel=0.04)
    np.testing.assert_allclose(law.curve, value, rtol=0.01)


def test_scatter_levels_off_with_snr():
    rng = default_rng(0)
    data = pulses(rng, ONE, 8000, f=0.05) * 10 ** rng.uniform(0.7, 3, (8000, 1)) + rng.normal(size=(8000, 128))
    found = methods.scatter_against_snr(data)
    assert found.radiometer[0] > 2e-3 and found.radiometer[-1] < 1e-4
    assert (abs(found.scatter - np.hypot(found.radiometer, 1e-3)) < 4 * found.scatter_error).all()


def test_bright_pulses_that_come_early():
    rng = default_rng(0)
    toa = rng.normal(0, 0.01, 4000)
    data = np.exp(-50 * toa)[:, None] * bump(512, 0.5 + toa, 0.02) + rng.normal(0, 0.01, (4000, 512))
    groups = methods.group_by_arrival(data)
    assert groups.width == 4 / 512 and groups.pulses.min() >= 16 and groups.brightness_correlation.value < -0.99
    assert np.bincount(groups.label[groups.label >= 0]).tolist() == groups.pulses.tolist()
    np.testing.assert_allclose(groups.profile.argmax(axis=1) / 512 - 0.5, groups.toa, atol=2 / 512)
    assert (np.diff(groups.profile.max(axis=1)) < 0).all() and np.ptp(groups.scores[:, 0]) > 2
    assert methods.group_by_arrival(data, width=2).width == 2 / 512


def test_brightness_and_arrival_that_are_unrelated():
    found = [methods.group_by_arrival(pulses(default_rng(s), ONE, 400, 64, m=1, f=0.3, noise=0.01)) for s in range(40)]
    assert_calibrated(pulls([groups.brightness_correlation for groups in found], 0))


@pytest.mark.parametrize(
    "name",
    [name for name in methods.__all__ if name.startswith(("measure", "scatter", "group", "compare", "principal"))],
)
def test_methods_refuse_bad_input(name):
    for profiles, number in ((np.ones((4, 2, 64)), None), (np.zeros((9, 64)), None), (np.eye(64), np.zeros(64))):
        with pytest.raises(fastjit.InputError):
            getattr(methods, name)(profiles, number)


@pytest.mark.parametrize("phase", [0.0, 0.02, 0.98])
def test_rows_whose_edge_cuts_the_pulse_are_cut_again(phase):
    rng = default_rng(0)
    shift, height = rng.normal(0, 0.01, 1000), rng.lognormal(0, 0.8, (1000, 1))
    whole = height * bump(200, 0.5 + shift, 0.02) + rng.normal(0, 0.02, (1000, 200))
    template, move = bump(200, phase, 0.02), round((phase - 0.5) * 200)
    cut = fastjit.analyze(np.roll(whole, move), template=template)
    assert "cut again" in " ".join(cut.summary["warnings"]) and cut.summary["correction_ratio"]["value"] == 1
    assert np.isnan(cut["toa"]).sum() == 1 and np.nanstd(cut["toa"] - shift) < 5e-4
    wrapped = fastjit.analyze(np.roll(whole, move, axis=1), template=template)
    assert "cut again" not in " ".join(wrapped.summary["warnings"]) and np.std(wrapped["toa"].values - shift) < 5e-4


def test_toas_on_another_component_are_pointed_out():
    data = pulses(default_rng(0), [(0.25, 0.01, 1), (0.75, 0.01, 0.4)], 500, m=0.5, noise=0.02)
    assert "far from the rest" in " ".join(fastjit.analyze(data).summary["warnings"])


def test_identical_pulses():
    summary = fastjit.analyze(pulses(default_rng(0), THREE, 300)).summary
    assert "no more than" in summary["reasons"]["jitter_per_pulse"] and summary["efac"] is None


@pytest.mark.parametrize("size", [1e20, 1e37, 3e38])
@pytest.mark.parametrize("channels", [1, 4])
def test_an_absurd_sample_zaps_its_row(size, channels):
    data = np.repeat(pulses(default_rng(0), ONE, 100, f=0.3, noise=0.1)[:, None], channels, axis=1).astype(np.float32)
    data[7, 0, 3] = size
    results = fastjit.analyze(data, per_channel=True)
    assert np.isfinite(np.delete(results["toa"], 7)).all() and results.summary["jitter_per_pulse"]["value"] < 0.008
    assert np.nanmax(abs(results["subband_toa"])) < 0.02


@pytest.mark.parametrize(("height", "m"), [(0.7, 0.5), (1.0, 0.0)])
def test_an_interpulse_half_a_turn_away(height, m):
    parts = [(0.25, 0.015, 1), (0.75, 0.015, height)]
    data = pulses(default_rng(0), parts, 2000, m=m, f=0.3, noise=0.05, shift=np.arange(2000) * 1.1e-3)
    summary = fastjit.analyze(data).summary
    truth = exact_jitter([fastjit.Component(phase, width, size, m, 0.3) for phase, width, size in parts])
    assert abs(summary["drift_per_pulse"]["value"] - 1.1e-3) < 4 * summary["drift_per_pulse"]["error"] < 1e-6
    assert summary["jitter_per_pulse"]["value"] == pytest.approx(truth, rel=0.08) and summary["rfi_rows"] == 0
    assert summary["equad"]["value"] == pytest.approx(truth / 6, rel=0.4)


def test_what_subpulses_leave_in_the_mean_is_no_part_of_the_template():
    rng = default_rng(0)
    phase = np.arange(128) / 128
    envelope = np.exp(-0.5 * ((phase - 0.5) / 0.035) ** 2)
    ratios = []
    for _ in range(6):
        drift_phase = np.cumsum(1 / 35 + 0.02 * rng.normal(size=1024))
        subpulses = 1 + np.cos(2 * np.pi * (phase / 0.04 + drift_phase[:, None]))
        shifts = 0.004 * rng.normal(size=(1024, 1))
        moved = np.exp(-0.5 * ((phase - 0.5 - shifts) / 0.035) ** 2)
        data = moved * subpulses + 0.02 * rng.normal(size=subpulses.shape)
        with_truth = methods.measure_jitter(data, template=envelope).per_pulse
        ratios.append(methods.measure_jitter(data).per_pulse.value / with_truth.value)
    assert ratios == pytest.approx(np.ones(6), abs=0.05)


def test_the_mismatch_against_a_template_from_the_data_has_no_false_break():
    slopes = []
    for seed in range(8):
        summary = fastjit.analyze(pulses(default_rng(seed), ONE, 512, noise=0.002), threads=1).summary
        assert summary["mismatch_break"] is None
        slopes.append(summary["mismatch_high_slope"]["value"])
    assert np.mean(slopes) == pytest.approx(-1, abs=0.006)
