"""RFI by pulse and by channel, leaving it out, and mains ripple."""

import numpy as np
import pytest
from numpy.random import default_rng
from pulsars import ONE, THREE, assert_calibrated, bump, pulls, pulses

import fastjit
from fastjit import methods

PERIOD = 0.0893


@pytest.mark.parametrize(("m", "f", "noise"), [(0, 0, 0.2), (2, 0.5, 0.01), (2, 1, 1e-5), (2, 0.3, 0), (3, 0.3, 1)])
def test_bright_pulses_are_not_interference(m, f, noise):
    for count in (12, 3000):
        data = pulses(default_rng(count), THREE, count, 256, m=m, f=f)
        data[7] *= 100
        assert not (methods.find_rfi(data + default_rng(0).normal(0, noise, data.shape)) > 1).any()


def test_spikes_waves_and_bursts_of_noise_are_flagged():
    rng = default_rng(0)
    data = pulses(rng, THREE, 1000, 512, m=1, f=0.3, noise=0.1, shift=np.arange(1000) * 1e-4)
    data[10, 30] += 1.2
    data[20] += 1e4 * bump(512, 0.9, 0.01)
    data[300:340] += 0.08 * np.cos(2 * np.pi * (37.3 * np.arange(512) / 512 + rng.random((40, 1))))
    data[500] += rng.normal(0, 0.25, 512)
    data[600] = np.nan
    score = methods.find_rfi(data)
    assert np.flatnonzero(score > 1).tolist() == [10, 20, *range(300, 340), 500] and np.isnan(score[600])
    assert (fastjit.analyze(data)["rfi_flag"] == (score > 1)).all()


def spoiled_cube():
    rng = default_rng(0)
    bandpass = np.linspace(1, 3, 32)[:, None]
    clean = pulses(rng, ONE, 640, 128, m=0.5, f=0.2)[:, None] * rng.exponential(1, (32, 1))
    clean = (clean + rng.normal(0, 0.2, clean.shape)) * bandpass
    cube = clean.copy()
    cube[:, 5] += rng.normal(0, 0.6, (640, 128))
    cube[:, 20] += 0.7 * np.cos(2 * np.pi * (9.4 * np.arange(128) / 128 + rng.random((640, 1))))
    cube[[100, 417]] += 30 * bump(128, 0.1, 0.01)
    clean[:, [5, 20]] = clean[[100, 417]] = np.nan
    return cube, clean


def test_channels_are_flagged():
    cube, clean = spoiled_cube()
    assert np.flatnonzero(methods.find_channel_rfi(cube) > 1).tolist() == [5, 20]
    assert not (methods.find_channel_rfi(clean) > 1).any()


def test_leaving_interference_out_equals_zapping_it():
    cube, clean = spoiled_cube()
    kept, excluded, zapped = fastjit.analyze(cube), fastjit.analyze(cube, exclude_rfi=True), fastjit.analyze(clean)
    for results in (kept, excluded):
        assert np.flatnonzero(results["rfi_flag"]).tolist() == [100, 417]
        assert np.flatnonzero(results["channel_rfi_flag"]).tolist() == [5, 20]
    assert "--exclude-rfi" in " ".join(kept.summary["warnings"])
    for name in ("toa", "subband_toa"):
        np.testing.assert_allclose(excluded[name], zapped[name], atol=2e-5)
    assert excluded.summary["zapped_fraction"] == zapped.summary["zapped_fraction"]


def test_real_interference(real):
    rows = np.loadtxt(real / "pulses" / "J1559-5545.txt")[:, 1].reshape(-1, 512)
    flagged = fastjit.analyze(rows)["rfi_flag"].values
    assert flagged[180:240].mean() > 0.75 and not flagged[:170].any() and not flagged[250:].any()
    assert np.flatnonzero(methods.find_rfi(np.load(real / "pulses" / "B1133+16.npy")) > 1).tolist() == [85]


def rippled(seed, lines, period=PERIOD, count=700, wander=0.0, noise=0.1):
    rng = default_rng(seed)
    number = np.flatnonzero(rng.random(count) < 0.9)
    time = (number[:, None] + np.arange(256) / 256) * period
    data = pulses(rng, ONE, len(number), 256, noise=noise, shift=number * 3e-4)
    for frequency, amplitude in lines:
        data += amplitude * np.cos(2 * np.pi * (frequency * time + rng.random() + wander * np.sin(time / 10)))
    return data, period, number


@pytest.mark.parametrize(("frequency", "amplitude"), [(50.02, 0.02), (120.0, 0.3)])
def test_ripple_has_honest_errors(frequency, amplitude):
    found = [methods.find_ripple(*rippled(seed, [(frequency, amplitude)])) for seed in range(30)]
    assert {len(lines) for lines in found} == {1}
    assert_calibrated(pulls([lines[0].frequency for lines in found], frequency))
    assert_calibrated(pulls([lines[0].amplitude for lines in found], amplitude))


def test_a_strong_line_off_its_nominal_frequency():
    """Its error is then mostly an allowance for the drift, which is the same every time."""
    found = [methods.find_ripple(*rippled(seed, [(119.9, 0.3)])) for seed in range(10)]
    assert {len(lines) for lines in found} == {1} and abs(
        pulls([lines[0].frequency for lines in found], 119.9)
    ).max() < 2


@pytest.mark.parametrize(("period", "wander"), [(0.0057, 0), (0.0893, 1), (0.7143, 0)])
def test_harmonics_of_the_mains(period, wander):
    lines = methods.find_ripple(*rippled(0, [(60.01, 0.1), (120.02, 0.05)], period, wander=wander))
    assert [line.frequency.value for line in lines] == pytest.approx([60.01, 120.02], abs=0.03)
    assert [line.amplitude.value for line in lines] == pytest.approx([0.1, 0.05], rel=0.15)


def test_the_toa_error_that_ripple_causes():
    data, period, number = rippled(0, [(50.0, 0.05)], noise=1e-3)
    drifting = fastjit.fit_toas(data, bump(256, 0.5, 0.02)).toa - number * 3e-4
    assert methods.find_ripple(data, period, number)[0].toa_error == pytest.approx(drifting.std(), rel=0.05)


def test_no_ripple_where_there_is_none():
    assert not any(methods.find_ripple(*rippled(seed, [(77.0, 0.02)] * (seed % 2))) for seed in range(20))


def test_analyze_reports_ripple():
    time = (np.arange(900)[:, None] + np.arange(256) / 256) * PERIOD
    data = pulses(default_rng(0), ONE, 900, 256, m=1, f=0.3, noise=0.1) + 0.05 * np.cos(2 * np.pi * 50 * time)
    results = fastjit.analyze(fastjit.open(data, period=PERIOD))
    assert results.summary["ripple_hz"]["value"] == pytest.approx(50, abs=0.005) and not results["rfi_flag"].any()
    assert "period" in fastjit.analyze(data).summary["reasons"]["ripple_hz"]


def test_bursts_of_interference_do_not_spoil_the_acf(real):
    rows = np.loadtxt(real / "pulses" / "J1559-5545.txt")[:, 1].reshape(-1, 512)
    assert methods.compare_acfs(rows).single.max() == 1


@pytest.mark.parametrize("width", [0.02, 0.04, 0.05, 0.08])
def test_no_ripple_beside_a_wide_pulse(width):
    assert not any(
        methods.find_ripple(pulses(default_rng(s), [(0.5, width, 1)], 300, 256, noise=0.3), 0.7) for s in range(4)
    )


def test_ripple_that_keeps_no_phase():
    rng = default_rng(0)
    wave = 0.1 * np.cos(2 * np.pi * (60 * PERIOD * np.arange(256) / 256 + rng.random((500, 1))))
    (line,) = methods.find_ripple(pulses(rng, ONE, 500, 256, noise=0.1) + wave, PERIOD)
    assert abs(line.frequency.value - 60) <= line.frequency.error and line.amplitude.value == pytest.approx(
        0.1, rel=0.1
    )


@pytest.mark.parametrize("height", [1, 100])
@pytest.mark.parametrize(("count", "spread"), [(30, 0), (100, 0.15)])
def test_impulses_that_show_in_the_mean_profile(count, spread, height):
    rng = default_rng(0)
    data, rows = pulses(rng, ONE, 1000, 256, m=1, f=0.3, noise=0.1), np.sort(rng.choice(1000, count, replace=False))
    data[rows] += height * bump(256, 0.05 + rng.uniform(-spread, spread, count), 0.004)
    flagged = methods.find_rfi(data) > 1
    assert flagged[rows].all() and flagged.sum() <= count + 2  # a row between two impulses may pass for a burst


def test_unusual_pulsars_are_not_interference():
    rng = default_rng(0)
    filling = [(0.1, 0.08, 0.3), (0.3, 0.06, 0.5), (0.5, 0.03, 1), (0.7, 0.08, 0.4), (0.9, 0.07, 0.3)]
    giants = np.where(np.arange(1000) % 150 == 7, 1000, 1)[:, None]
    for clean in (
        pulses(rng, filling, 1000, m=1, f=0.3),
        pulses(rng, ONE, 1000, m=0.5, f=0.3) * (rng.random((1000, 1)) < 0.02),
        pulses(rng, ONE, 1000) + bump(128, 0.1, 0.02) * (np.arange(1000) // 120 == 3)[:, None],
        pulses(rng, [(0.5, 0.004, 1)], 1000, f=0.3, shift=np.arange(1000) * 1e-3) * giants,
    ):
        assert not (methods.find_rfi(clean + rng.normal(0, 0.02, clean.shape)) > 1).any()


@pytest.mark.parametrize("period", [0.25, 0.005, 0.5])
def test_ripple_at_round_periods(period):
    time = (np.arange(1500)[:, None] + np.arange(256) / 256) * period
    data = pulses(default_rng(0), ONE, 1500, 256, m=0.5, f=0.3, noise=0.1) + 0.2 * np.cos(2 * np.pi * 50 * time + 1)
    summary = fastjit.analyze(fastjit.open(data, period=period)).summary
    assert summary["ripple_hz"]["value"] == pytest.approx(50, abs=0.01) and summary["rfi_rows"] < 30
    assert summary["ripple_lines"][0]["amplitude"]["value"] == pytest.approx(0.2, rel=0.15)
    assert (summary["jitter_per_pulse"] is None) == (period == 0.5)
