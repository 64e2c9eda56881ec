"""Interference in rows and in channels, dropouts, and ripple: finding them, and being rid of them."""

import numpy as np
import pytest
from numpy.random import default_rng
from pulsars import ONE, THREE, assert_calibrated, bump, dropouts, in_step_ripple, pulls, pulses, wide_band

import fastjit
from fastjit import methods
from fastjit.engine import plan
from fastjit.formats.core.blocks import Block
from fastjit.jobs.one_study import prepared
from fastjit.pulses.interference.quiet import QuietBins
from fastjit.pulses.sweeps import Rowwise, run_sweeps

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
    clean = pulses(default_rng(0), ONE, 1500, 256, m=0.5, f=0.3, noise=0.1)
    data = clean + 0.2 * np.cos(2 * np.pi * 50 * time + 1)
    summary = fastjit.analyze(fastjit.open(data, period=period)).summary
    assert summary["ripple_hz"]["value"] == pytest.approx(50, abs=0.01) and summary["rfi_rows"] == 0
    assert summary["ripple_lines"][0]["amplitude"]["value"] == pytest.approx(0.2, rel=0.15)
    assert summary["ripple_lines"][0]["removed"] and "fitted and removed" in " ".join(summary["warnings"])
    jitter = methods.measure_jitter(clean).per_pulse.value
    assert summary["jitter_per_pulse"]["value"] == pytest.approx(jitter, rel=0.02)


def prepare(data, **facts):
    """The prepared pulses, their aligned rows and their (group, subband, bin) profiles."""
    with prepared(fastjit.open(data, **facts)) as ready:
        sweeps = [sweep(lambda part: Rowwise.of(part.profiles)) for sweep in (ready.sweep, ready.sweep_groups)]
        rows, groups = run_sweeps(ready.cube.runner, sweeps)
    return ready, rows.joined(), groups.joined()


def interference_in(data, **facts):
    with prepared(fastjit.open(data, **facts)) as ready:
        return ready.interference


TURNS = np.arange(400)[:, None, None] + np.arange(128) / 128
RIPPLES = {  # the period, the drift, and the phase in cycles of each line
    "in step": (0.5, 0, [25 * TURNS]),
    "in step, without a period": (None, 0, [25 * TURNS]),
    "in step with a wrong period": (None, 2e-3, [25 * TURNS]),
    "in step, among the pulse's harmonics": (0.1, 1e-4, [5 * TURNS]),
    "in step, with a harmonic": (0.2, 0, [10 * TURNS, 20 * TURNS]),
    "nearly in step": (0.5, 0, [25.002 * TURNS]),
    "free": (PERIOD, 3e-4, [50.02 * PERIOD * TURNS, 100.04 * PERIOD * TURNS]),
    "free, without a period": (None, 0, [7.37 * TURNS]),
    "wandering": (PERIOD, 0, [60 * PERIOD * TURNS + np.sin(TURNS / 70)]),
    "slower than the pulsar": (0.0057, 0, [60 * 0.0057 * TURNS]),
}


@pytest.mark.parametrize("name", RIPPLES)
def test_ripple_is_taken_out_of_rows_and_subbands(name):
    period, drift, phases = RIPPLES[name]
    rng = default_rng(0)
    clean = pulses(rng, ONE, 400, 128, m=0.5, f=0.3, shift=np.arange(400) * drift)[:, None]
    clean = clean + rng.normal(0, 0.1, (400, 3, 128))
    strength = np.array([[0.2], [0.3], [0.5]])
    delay = np.array([[0.1], [0.2], [0.3]])
    ripple = sum(strength / (line + 1) * np.cos(2 * np.pi * (phase + delay)) for line, phase in enumerate(phases))

    truth, true_rows, true_groups = prepare(clean, period=period)
    found, rows, groups = prepare(clean + ripple, period=period)
    assert [line.removed for line in found.interference.lines] == [True] * len(phases)
    assert found.veto is None and not found.interference.flagged.any()
    assert found.mean.drift.rate == pytest.approx(truth.mean.drift.rate, abs=0.3 * truth.mean.drift.estimate.error)
    assert np.std(rows - true_rows) < 0.01 and np.std(groups - true_groups, axis=-1).mean() < 0.005
    assert abs(found.mean.shape - truth.mean.shape).max() < 0.01
    assert found.mean.variance == pytest.approx(truth.mean.variance, rel=0.03)


def test_ripple_that_keeps_no_phase_is_taken_out_of_each_row():
    rng = default_rng(0)
    clean = pulses(rng, ONE, 300, 256, noise=0.1)
    wave = 0.3 * np.cos(2 * np.pi * (60 * PERIOD * np.arange(256) / 256 + rng.random((300, 1))))
    assert np.std(prepare(clean + wave, period=PERIOD)[1] - prepare(clean)[1]) < 0.02


def test_ripple_in_step_is_taken_out_of_subintegrations():
    pulsar = in_step_ripple(default_rng(0), 60, channels=1)
    with prepared(fastjit.open(pulsar.profiles, period=0.5), pulses_per_row=20) as ready:
        (line,) = ready.interference.lines
    assert line.removed and line.frequency.value == 50 and line.amplitude.value == pytest.approx(0.3, rel=0.03)


def test_jitter_of_an_array_with_ripple_in_step():
    pulsar = in_step_ripple(default_rng(0), 600)
    jitter = methods.measure_jitter(pulsar.profiles.mean(axis=1)).per_pulse
    assert abs(jitter.value - pulsar.jitter) < 3 * jitter.error < 0.2 * pulsar.jitter


def test_ripple_with_no_off_pulse_to_fit_it_in_withdraws_the_jitter():
    filling = [(0.1, 0.08, 0.3), (0.3, 0.06, 0.5), (0.5, 0.03, 1), (0.7, 0.08, 0.4), (0.9, 0.07, 0.3)]
    data = pulses(default_rng(0), filling, 300, m=0.3, f=0.3, noise=0.02) + 0.3 * np.cos(2 * np.pi * 25 * TURNS[0])
    assert methods.measure_jitter(data).per_pulse.kind == "withdrawn"


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5, 7])
def test_evenly_spaced_components_are_no_ripple(count):
    rng = default_rng(count)
    for width in np.array([0.005, 0.03, 0.08, 0.15, 0.25]) / count**0.5:
        for unevenness, noise in ((0, 0.01), (0.2, 0.01), (0.05, 0.5)):
            components = [(place / count, width, 1 - unevenness * rng.random()) for place in range(count)]
            rows = pulses(rng, components, 100, 256, m=0.3, f=0.2, noise=noise)
            assert QuietBins.of(rows.astype("f4")).steady_ripple is None


@pytest.mark.parametrize(("gain", "length", "baseline"), [(0.1, 4, 5), (0.1, 1, 0), (0.6, 12, 0), (0.2, 40, 0)])
def test_dropouts_are_flagged(gain, length, baseline):
    pulsar = dropouts(default_rng(0), 640, gain=gain, length=length, baseline=baseline, every=160)
    found = interference_in(pulsar.profiles)
    assert found.dropout[pulsar.dropped].mean() > 0.95 and found.dropout[~pulsar.dropped].sum() <= 1
    assert (found.flagged == found.dropout).all()


@pytest.mark.parametrize("baseline", [0, 5])
def test_rows_that_a_dropout_reaches_into_are_flagged(baseline):
    data = pulses(default_rng(0), ONE, 300, 256, m=0.5, f=0.3, noise=0.1) + baseline
    data.reshape(-1)[100 * 256 + 190 : 104 * 256 + 70] *= 0.1
    assert np.flatnonzero(interference_in(data).dropout).tolist() == [100, 101, 102, 103, 104]


def test_dropouts_have_their_own_count_and_are_no_nulls():
    pulsar = dropouts(default_rng(1), 640)
    results = fastjit.analyze(pulsar.profiles)
    summary = results.summary
    assert (results["dropout_flag"] == pulsar.dropped).all() and summary["dropout_rows"] == summary["rfi_rows"] == 20
    assert not (summary["null_fraction"] or {}).get("value") and summary["modes"] == 1
    assert "20 of 640 rows lie in dropouts" in " ".join(summary["warnings"])


@pytest.mark.parametrize(("bins", "noise"), [(16, 0.2), (128, 0.1), (128, 1e-5), (128, 0)])
def test_nulls_are_no_dropouts(bins, noise):
    rng = default_rng(bins)
    data = pulses(rng, ONE, 2000, bins, m=0.5, f=0.3) * np.where(np.arange(2000) // 7 % 5, 1, 1e-6)[:, None]
    assert not interference_in(data + rng.normal(0, noise, data.shape)).dropout.any()


def test_a_longer_integration_is_no_dropout():
    rng = default_rng(0)
    noise = np.where(np.arange(300) // 20 == 4, 0.03, 0.1)[:, None]
    assert not interference_in(pulses(rng, ONE, 300, m=0.2) + noise * rng.normal(size=(300, 128))).dropout.any()


@pytest.mark.parametrize("exclude_rfi", [False, True])
def test_the_dropouts_of_b0626_are_no_nulls_or_modes(real, exclude_rfi):
    results = fastjit.analyze(fastjit.open(real / "search" / "B0626+24.dat", period=0.47662), exclude_rfi=exclude_rfi)
    dropout = results["dropout_flag"].values
    assert all(dropout[first : first + 5].all() for first in (73, 201, 329, 457, 585)) and dropout.sum() < 60
    assert not (results.summary["null_fraction"] or {}).get("value") and results.summary["modes"] == 1
    assert not results["jitter_per_pulse"]  # their steps of baseline would pass for jitter


@pytest.fixture
def small_survey(monkeypatch):
    """Of an eighth of the rows, as if the cube were large."""
    monkeypatch.setattr(plan, "_LEAST_SURVEY_BYTES", 0)
    monkeypatch.setattr(plan, "_LEAST_BLOCK_BYTES", 0)


def cube_with_passing_interference(bins, dtype="f4"):
    rng = default_rng(0)
    cube = pulses(rng, ONE, 640, bins, m=0.5, f=0.2, shift=np.arange(640) * 1e-3)[:, None] * rng.exponential(1, (8, 1))
    cube = cube + 0.2 * rng.standard_normal(cube.shape, np.float32)
    tone = 0.4 * np.cos(2 * np.pi * (9.4 * np.arange(bins) / bins + rng.random((64, 1))))
    cube[rng.choice(640, 64, replace=False), 1] += rng.normal(0, 0.3, (64, bins))
    cube[rng.choice(640, 64, replace=False), 3] += tone
    cube[300:364, 6] += 0.7 * tone  # as much power as the noise
    return (300 * cube + 1000).astype(dtype)


@pytest.mark.parametrize(("bins", "dtype"), [(100, "f8"), (1024, "i2")])
def test_channels_that_are_bad_for_a_tenth_of_the_time(small_survey, bins, dtype):
    score = methods.find_channel_rfi(cube_with_passing_interference(bins, dtype))
    assert np.flatnonzero(score > 1).tolist() == [1, 3, 6]


@pytest.mark.parametrize("seed", range(4))
def test_an_evolving_scintillating_profile_is_no_interference(seed):
    rng = default_rng(seed)
    cube = wide_band(rng, rows=100, channels=32, noise=4e-4 * 10 ** (seed % 2)).profiles
    cube[:, 9] += rng.normal(0, 1e-3 * 10 ** (seed % 2), (100, 256))
    assert np.flatnonzero(methods.find_channel_rfi(cube) > 1).tolist() == [9]


@pytest.mark.filterwarnings("error")
def test_damaged_samples_do_not_spoil_the_channel_scores():
    cube = spoiled_cube()[0][:80].astype("f4")
    cube[5, 2, 10] = 3e38
    cube[7, 1, 3] = np.inf
    cube[:, 3] = np.nan
    score = methods.find_channel_rfi(cube)
    assert np.flatnonzero(score > 1).tolist() == [5, 20] and np.flatnonzero(np.isnan(score)).tolist() == [3]


def test_real_channels(real):
    def flagged(name):
        return set(np.flatnonzero(methods.find_channel_rfi(fastjit.open(real / "archives" / name)) > 1).tolist())

    assert flagged("J1644-4559_iar.fits") == {66, 67}
    assert (
        {0, 41, 42, 98, 99, 100, 101, 106, 114, 119} <= flagged("rfi_cube.npy") <= {*range(23), 41, 42, *range(84, 128)}
    )


def test_a_large_cube_is_read_once_to_leave_out_a_channel(small_survey, monkeypatch):
    read = []
    slabs = Block.slabs
    monkeypatch.setattr(Block, "slabs", lambda block: read.append(len(block.weight)) or slabs(block))
    cube, _ = spoiled_cube()
    cube[[100, 417]] = np.nan
    results = fastjit.analyze(cube, exclude_rfi=True)
    assert np.flatnonzero(results["channel_rfi_flag"]).tolist() == [5, 20] and sum(read) < 2 * 640
