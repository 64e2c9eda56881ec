"""The jitter of pulses that remember each other, drift, scintillate or are folded a little wrongly."""

import numpy as np
import pytest
import scipy.signal
from numpy.random import default_rng
from pulsars import ONE, assert_calibrated, emitting, first_order_toas, pulls, pulses, sawtooth, scintillation, wobbling

import fastjit
from fastjit import methods
from fastjit.studies.jitter.gain import slow_gain
from fastjit.studies.jitter.limit import FirstOrderToas, large_n_limit


def limit_of(toa, noise=0.0, response=1.0, weight=1.0):
    ones = np.ones(len(toa))
    rows = FirstOrderToas(toa, noise**2 * ones, weight * ones, response * ones, np.arange(len(toa)))
    return large_n_limit(rows, 1, 0.0, 0.0).jitter


def limit_of_pulsar(pulsar):
    """Through the plain projection formula, whose noise is far below the jitter."""
    return limit_of(first_order_toas(pulsar.profiles, pulsar.profiles.mean(axis=0))), pulsar.jitter


@pytest.mark.parametrize("rows", [100, 1000, 10000])
def test_independent_pulses_pay_little_for_the_allowance(rows):
    found = [limit_of(default_rng(seed).normal(size=rows)) for seed in range(60)]
    assert np.mean([one.value for one in found]) == pytest.approx(1, abs=0.025)
    assert np.mean([one.error for one in found]) < 1.5 / np.sqrt(2 * rows)
    assert_calibrated(pulls(found, 1))


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: wobbling(rng, 336, noise=1e-4),
        lambda rng: wobbling(rng, 2000, memory=0.95, kick=0.0004, noise=1e-4),
        lambda rng: sawtooth(rng, 1000, noise=1e-4),
    ],
    ids=["wobbling", "ringing", "sawtooth"],
)
def test_correlated_pulses(make):
    found = [limit_of_pulsar(make(default_rng(seed))) for seed in range(50)]
    assert np.mean([jitter.value / truth for jitter, truth in found]) == pytest.approx(1, abs=0.15)
    assert 0.5 <= np.mean([abs(jitter.value - truth) < jitter.error for jitter, truth in found]) < 0.85


def test_a_long_memory_under_noise():
    found = []
    for seed in range(50):
        rng = default_rng(seed)
        remembered = scipy.signal.lfilter([1], [1, -0.8], rng.normal(size=4000))
        found.append(limit_of(remembered + 3 * rng.normal(size=4000), noise=3))
    assert np.mean([one.value for one in found]) == pytest.approx(5, rel=0.08)


@pytest.mark.parametrize("rows", [12, 60, 1000])
def test_noise_alone_seldom_passes_for_jitter(rows):
    assert sum(bool(limit_of(default_rng(seed).normal(size=rows), noise=1)) for seed in range(300)) <= 2


@pytest.mark.parametrize("noise", [0.0, 0.7])
def test_scintillation_is_left_out(noise):
    found = []
    for seed in range(40):
        rng = default_rng(seed)
        gain = scintillation(rng, 3000, 300)
        height = rng.lognormal(-0.125, 0.5, 3000)
        brightness = gain * height + noise * rng.normal(size=3000)
        toa = gain * height * rng.normal(size=3000) + noise * rng.normal(size=3000)
        response = slow_gain(brightness, np.full(3000, noise), np.ones(3000, bool), 1) * brightness.mean()
        found.append(limit_of(toa, noise, response, brightness))
    assert np.mean([one.value for one in found]) == pytest.approx(np.exp(0.125), rel=0.05)


def test_long_nulls_stay_in():
    rng = default_rng(0)
    on = emitting(rng, 4000, 0.5, 200)
    data = on[:, None] * pulses(rng, ONE, 4000, 64, f=0.3) + rng.normal(0, 0.05, (4000, 64))
    assert methods.measure_jitter(data).per_pulse.value == pytest.approx(0.006 / np.sqrt(on.mean()), rel=0.06)


@pytest.mark.parametrize("bow", [0.0, 0.01, 0.12])
def test_a_curved_drift_is_fitted_and_costs_nothing(bow):
    time = np.linspace(-1, 1, 2001)
    data = pulses(default_rng(0), ONE, 2001, f=0.3, noise=0.05, shift=bow * time**2 + 0.4 * time)
    results = fastjit.analyze(data)
    assert results["jitter_per_pulse"].value == pytest.approx(0.006, rel=0.06)
    assert abs(pulls([results["drift_per_pulse"]], 4e-4)) < 3
    assert abs(pulls([results["drift_curvature"]], 2e-6 * bow)) < 3 if bow else not results["drift_curvature"]
    assert results["modes"] == 1 and not results["shape_changes"]


def test_the_epochs_of_one_pulsar_agree(real):
    found = [methods.measure_jitter(np.load(path)).per_pulse for path in sorted(real.glob("epochs/J1453-6413/*.npy"))]
    pooled = np.average([one.value for one in found], weights=[one.error**-2 for one in found])
    assert 0.0028 < pooled < 0.0032
    assert np.sum(pulls(found, pooled) ** 2) < 9.5  # which chance exceeds once in twenty


def test_a_faint_real_pulsar(real):
    jitter = methods.measure_jitter(fastjit.open(real / "pulses/J1559-5545.txt")).per_pulse
    assert abs(jitter.value - 0.0018) < jitter.error < 0.0005
