"""The modulation index, fluctuation spectra and energies against planted truth."""

import dataclasses

import numpy as np
import pytest
from astropy.io import fits
from pulsars import PHASE, emitting, pulse_train, scintillation

from fastjit.methods import fluctuation_spectra
from fastjit.profiles.offpulse import OffPulse
from fastjit.studies.energies.study import energy_weights
from fastjit.studies.fluctuations.spectra import describe_fluctuations, plan_fluctuations
from fastjit.studies.fluctuations.sums import FluctuationSums

ROWS = 2000
TIME, WINDOW, ENVELOPE = (
    np.arange(ROWS),
    OffPulse(abs(PHASE - 0.5) > 0.15, True),
    np.exp(-0.5 * ((PHASE - 0.5) / 0.035) ** 2),
)
GAPS = [TIME, TIME[TIME % 90 < 64], TIME[TIME % 10 < 7], TIME[TIME % 40 < 12], TIME[TIME % 400 < 90]]


def streamed(profiles, number, stretches=1):
    profiles = (profiles - WINDOW.baseline(profiles)[:, None]).astype(np.float32)
    layout = plan_fluctuations(profiles.mean(axis=0), WINDOW, number)
    return layout, [
        FluctuationSums.of(layout, profiles[rows], number[rows], WINDOW.variance(profiles[rows]), rows)
        for rows in np.array_split(np.arange(len(number)), stretches)
    ]


def analysed(profiles, number=TIME):
    layout, (sums,) = streamed(profiles[number], number)
    return describe_fluctuations(layout, sums, WINDOW)


def drifting(rng, p3, p2, height, wander=0.0, gain=1.0):
    turn = rng.random() + np.cumsum(rng.normal(1 / p3, wander, ROWS))
    pattern = ENVELOPE * (1 + np.cos(2 * np.pi * (PHASE / p2 - turn[:, None])))
    return pattern * (height * gain * rng.lognormal(0, 0.4, ROWS))[:, None] + rng.standard_normal(pattern.shape)


@pytest.mark.parametrize(("p3", "p2"), [(7.3, 0.04), (12.4, -0.06), (2.1, 0.04), (30, -0.03)])
def test_p3_and_p2_are_recovered_through_nulls_gaps_and_zapped_rows(p3, p2):
    rng = np.random.default_rng(0)
    profiles = drifting(rng, p3, p2, 4, gain=emitting(rng, ROWS, 0.3, 10))
    profiles[rng.random(ROWS) < 0.1] = np.nan
    result = fluctuation_spectra(profiles[GAPS[1]], GAPS[1])
    assert abs(result.p3.value - p3) < 3.5 * result.p3.error < 0.01 * p3
    assert abs(result.p2.value - p2) < 3.5 * result.p2.error < 0.05 * abs(p2)
    drifts = np.where(abs(result.wave) > 10, result.two_dfs, 0)
    frequency, wave = np.unravel_index(drifts.argmax(), drifts.shape)
    assert (result.frequency[frequency], result.wave[wave]) == pytest.approx((1 / p3, 1 / p2), rel=0.1)
    assert (np.isnan(result.on_energy) == np.isnan(profiles[GAPS[1], 0])).all()


@pytest.mark.parametrize(("height", "wander", "gaps"), [(0.6, 0, 0), (3, 0.02, 1), (3, 0, 4)])
def test_the_errors_of_p3_and_p2_cover_the_truth(height, wander, gaps):
    rng = np.random.default_rng(1)
    results = [analysed(drifting(rng, 9.2, 0.04, height, wander), GAPS[gaps]) for _ in range(30)]
    misses = np.array([[(r.p3.value - 9.2) / r.p3.error, (r.p2.value - 0.04) / r.p2.error] for r in results])
    assert (abs(misses.mean(axis=0)) < 0.6).all()
    assert np.sqrt(np.mean(misses**2, axis=0)) == pytest.approx(1, abs=0.4)


def test_modulation_without_drift_has_p3_but_no_p2():
    rng = np.random.default_rng(2)
    swing = 0.4 * np.sin(2 * np.pi * TIME / 11)
    in_turn = pulse_train(rng, ROWS, 20, m=0.3, heights=np.stack([1 + swing, 1 - swing, 0 * swing], axis=1))
    for result in (analysed(drifting(rng, 11, np.inf, 3)), analysed(in_turn)):
        assert result.p3.value == pytest.approx(11, abs=0.03) and not result.p2


APERIODIC = {
    "independent": lambda rng: pulse_train(rng, ROWS, 30, m=1.5, f=0.5),
    "giant pulses": lambda rng: pulse_train(rng, ROWS, 30, m=5, f=1),
    "nulls": lambda rng: pulse_train(rng, ROWS, 30, m=0.3, gain=emitting(rng, ROWS, 0.3, 10)),
    "long nulls": lambda rng: pulse_train(rng, ROWS, 100, gain=emitting(rng, ROWS, 0.3, 200)),
    "correlated": lambda rng: pulse_train(rng, ROWS, 50, m=1, f=0.3, memory=0.95),
    "scintillation": lambda rng: pulse_train(rng, ROWS, 50, gain=scintillation(rng, ROWS, 30)),
    "mains ripple": lambda rng: pulse_train(rng, ROWS, 20, m=0.3) + np.sin(2 * np.pi * 4.13 * (TIME[:, None] + PHASE)),
}


@pytest.mark.parametrize("kind", APERIODIC)
def test_no_period_is_found_where_the_pulsar_has_none(kind):
    profiles = APERIODIC[kind](np.random.default_rng(3))
    for number in GAPS:
        result = analysed(profiles, number)
        assert not result.p3 and not result.p2


def test_rounding_is_no_p3():
    last_digit = 1 + 2e-7 * (TIME[:, None] % 12 == 0)
    assert not analysed(ENVELOPE * last_digit).p3
    assert analysed(ENVELOPE * (1 + 1e-3 * np.sin(TIME[:, None]))).p3.value == pytest.approx(2 * np.pi, rel=1e-3)


@pytest.mark.parametrize(("width", "drift", "gaps"), [(0.75, 0.0022, 0), (0.4, 0.0053, 0), (0.6, -0.0009, 1)])
def test_a_narrow_pulse_that_drifts_across_bins_has_only_its_own_p3(width, drift, gaps):
    rng, number = np.random.default_rng(10), GAPS[gaps]
    steady = 100 * np.exp(-0.5 * (((PHASE - drift * number[:, None]) % 1 - 0.5) * 128 / width) ** 2)
    noise = rng.standard_normal(steady.shape)
    assert not fluctuation_spectra(steady + noise, number).p3
    modulated = steady * (1 + 0.2 * np.sin(2 * np.pi * number[:, None] / 13))
    assert fluctuation_spectra(modulated + noise, number).p3.value == pytest.approx(13, abs=0.05)


def test_rows_of_many_pulses_give_p3_in_pulses():
    result = fluctuation_spectra(drifting(np.random.default_rng(4), 7.3, 0.04, 3), np.rint(37.3 * TIME))
    assert result.p3.value == pytest.approx(7.3 * 37.3, rel=1e-3)
    assert result.frequency[-1] == pytest.approx(0.5 / 37.3, rel=1e-3)


def test_the_modulation_index_is_free_of_noise_and_its_errors_cover_it():
    rng, misses = np.random.default_rng(5), []
    for _ in range(30):
        result = analysed(ENVELOPE * 2 * rng.gamma(4, 1 / 4, (ROWS, 1)) + rng.standard_normal((ROWS, 128)))
        assert np.isnan(result.modulation_index[WINDOW.mask]).all()
        misses.append(((result.modulation_index - 0.5) / result.modulation_index_error)[61:68])
    assert abs(np.mean(misses)) < 0.4 and np.std(misses) == pytest.approx(1, abs=0.2)


def test_the_spectra_of_white_noise_are_its_variance_whatever_the_gaps():
    profiles = 10 * ENVELOPE + np.random.default_rng(6).normal(0, 2, (ROWS, 128))
    for number in GAPS:
        result = analysed(profiles, number)
        assert (result.lrfs.mean(), result.two_dfs.mean()) == pytest.approx((4, 4), rel=0.05)
        assert result.lrfs.shape == (len(result.frequency), len(result.phase))


def test_stretches_merge_in_any_grouping_and_an_empty_one_adds_nothing():
    profiles = drifting(np.random.default_rng(7), 7.3, 0.04, 3)
    layout, (first, second, third) = streamed(profiles, TIME, 3)
    empty = FluctuationSums.of(layout, np.empty((0, 128), np.float32), TIME[:0], np.empty(0), TIME[:0])
    left, right = first.merge(second).merge(third), first.merge(empty).merge(second.merge(third))
    for one, other in zip(dataclasses.astuple(left), dataclasses.astuple(right), strict=True):
        assert one.dtype == np.float64 and np.allclose(one, other, rtol=1e-12, atol=1e-9)
    merged, whole = describe_fluctuations(layout, left, WINDOW), analysed(profiles)
    assert merged.modulation_index == pytest.approx(whole.modulation_index, rel=1e-6, nan_ok=True)
    assert abs(merged.p3.value - 7.3) < 3.5 * merged.p3.error


@pytest.mark.parametrize("half_width", [0.15, 0.4])
def test_a_null_has_the_energy_distribution_of_the_off_pulse(half_width):
    rng, window = np.random.default_rng(8), OffPulse(abs(PHASE - 0.5) > half_width, True)
    on = TIME % 2
    profiles = 5 * np.outer(on, ENVELOPE) + rng.standard_normal((ROWS, 128))
    profiles -= window.baseline(profiles)[:, None]
    energy, off_energy = (profiles @ energy_weights(window)).T / profiles.mean(axis=0)[~window.mask].sum()
    assert (energy[on == 0].mean(), energy[on == 1].mean(), off_energy.mean()) == pytest.approx((0, 2, 0), abs=0.08)
    assert off_energy.std() == pytest.approx(energy[on == 0].std(), rel=0.08)


@pytest.mark.parametrize("rows", [1, 12, 40])
def test_a_few_rows_give_no_period(rows):
    assert "too few" in fluctuation_spectra(pulse_train(np.random.default_rng(9), rows, 30, m=0.5)).p3.reason


def test_b1839_is_most_modulated_in_its_trailing_component(real):
    table = fits.getdata(real / "pulses/B1839-04.fits", "SUBINT")
    result = fluctuation_spectra(table["DATA"].reshape(len(table), -1) * table["DAT_SCL"].reshape(-1, 1))
    assert result.modulation_index[249] - result.modulation_index[216] > 5 * result.modulation_index_error[249]
    assert result.phase[result.lrfs.sum(axis=0).argmax()] == pytest.approx(249 / 300, abs=0.01)


def test_real_periodic_interference_is_no_p3(real):
    rows = np.loadtxt(real / "pulses" / "J1559-5545.txt")[:, 1].reshape(-1, 512)
    assert "interference" in fluctuation_spectra(rows).p3.reason
