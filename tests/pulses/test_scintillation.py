"""A wide band whose profile evolves and whose subbands fade, as timing arrays observe it."""

import numpy as np
import pytest
import xarray
from numpy.random import default_rng
from pulsars import assert_calibrated, pulls, wide_band

import fastjit
from fastjit import methods
from fastjit.reducers.smoothing import slow_variation


def observed(pulsar, pulses_per_row):
    rows = len(pulsar.profiles)
    coordinates = {
        "frequency": ("channel", pulsar.frequency),
        "pulse_number": ("pulse", np.arange(rows) * pulses_per_row),
        "duration": ("pulse", np.full(rows, 0.005 * pulses_per_row), {"units": "s"}),
    }
    cube = xarray.DataArray(pulsar.profiles.astype(np.float32), coordinates, ("pulse", "channel", "bin"))
    return fastjit.open(cube, period=0.005)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("pulses_per_row", "index", "options"),
    [
        (2000, 0.0, {}),
        (2000, -0.9, {"scintle": (20, 120)}),
        (1, -0.9, {"rows": 1500, "jitter": 0.002, "noise": 0.1, "scintle": (400, 250)}),
    ],
)
def test_only_the_pulsar_shows(pulses_per_row, index, options, seed):
    pulsar = wide_band(default_rng(seed), channels=8, bins=128, index=index, **options)
    results = fastjit.analyze(observed(pulsar, pulses_per_row))
    truth = pulsar.jitter * np.sqrt(pulses_per_row)
    drawn = truth * default_rng(seed).normal(size=len(pulsar.profiles)).std()  # the shifts are its first draws
    assert results["jitter_per_pulse"].value == pytest.approx(drawn, rel=0.06)
    assert abs(pulls([results["jitter_frequency_index"]], index)) < 3.5
    assert abs(pulls([results["drift_per_pulse"]], 0)) < 3.5 and not results["drift_curvature"]
    assert abs(pulls([results["ecorr"]], truth / np.sqrt(results["group_pulses"]))) < 3
    assert results["modes"] == 1 and not results["shape_changes"] and not results["decorrelation_mhz"]

    in_an_hour = pulsar.channel_jitter * drawn / pulsar.jitter * 0.005 * np.sqrt(0.005 / 3600)
    table = results["jitter_by_frequency"]
    assert [line.frequency for line in table] == pulsar.frequency.tolist()
    for line, expected in zip(table, in_an_hour, strict=True):
        if line.one_hour:  # its error is a share of its value
            assert abs(np.log(line.one_hour.value / expected)) < 3.5 * line.one_hour.error / line.one_hour.value
        else:
            assert line.upper_limit > 0.8 * expected


def test_a_steady_pulsar_gets_limits_and_keeps_the_toas_of_its_band_sums():
    pulsar = wide_band(default_rng(0), channels=8, bins=128, jitter=0)
    results = fastjit.analyze(observed(pulsar, 2000))
    assert not results["jitter_per_pulse"] and results["jitter_one_hour_s"].upper_limit < 1e-8
    limits = [line.upper_limit for line in results["jitter_by_frequency"] if not line.one_hour]
    assert len(limits) >= 7 and max(limits) < 1e-8
    of_sums = fastjit.fit_toas(pulsar.profiles.mean(axis=1), results["template"].values).toa
    np.testing.assert_allclose(results["toa"], of_sums, atol=1e-6)
    error = results["toa_radiometer_error"].values
    assert np.std(of_sums / error) > 3 and np.std(results["toa_residual"].values / error) < 1.15


def test_each_toa_counts_by_its_own_error():
    frequency = np.linspace(900, 1700, 8)
    found = []
    for seed in range(60):
        rng = default_rng(seed)
        error = np.minimum(0.3 / rng.exponential(size=(200, 8)), 30)
        toa = rng.normal(size=(200, 1)) * (frequency / 1300) ** -0.9 + error * rng.normal(size=error.shape)
        found.append(methods.jitter_across_band(toa, error, frequency))
    assert_calibrated(pulls([one.index for one in found], -0.9))
    assert_calibrated([(one.jitter[4] - (frequency[4] / 1300) ** -0.9) / one.jitter_error[4] for one in found])
    assert sum(bool(one.decorrelation) for one in found) <= 1


def test_a_few_far_toas_do_not_set_equad(real):
    results = fastjit.analyze(fastjit.open(real / "pulses/B1133+16.npy", period=1.187847, gate=0.59))
    milliseconds = results["equad"].scaled(1e3 * 1.187847 * 0.59)
    assert abs(milliseconds.value - 1.5) < 2 * milliseconds.error < 1
    assert float(results.text("noise.par").split()[-1]) < 2200


def test_the_slow_part_of_a_series():
    rng = default_rng(0)
    noise = np.full(300, 0.01)
    assert sum(slow_variation(rng.normal(1, 0.1, (300, 1)), noise, 0) is not None for _ in range(100)) < 15
    wave = np.sin(np.arange(300) / 20)[:, None]
    assert np.std(slow_variation(wave + rng.normal(0, 0.1, wave.shape), noise, 0) - wave) < 0.04
    white = rng.normal(1, 0.5, wave.shape)
    assert slow_variation(white, noise, 1) is None
    np.testing.assert_array_equal(slow_variation(white, noise, 0.01), white)
