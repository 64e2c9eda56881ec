"""The modulation index, fluctuation spectra, periodic features and energies against planted truth."""

import numpy as np
import pytest
from astropy.io import fits
from pulsars import (
    HEIGHTS,
    PHASE,
    assert_calibrated,
    chain,
    dropouts,
    emitting,
    pulls,
    pulse_train,
    sawtooth,
    scintillation,
    wandering_drifter,
)

import fastjit
from fastjit.methods import fluctuation_spectra
from fastjit.profiles.offpulse import OffPulse
from fastjit.pulses.stretches import Stretch
from fastjit.pulses.sweeps import Rowwise
from fastjit.results.estimate import Kind
from fastjit.studies.energies.study import energy_weights
from fastjit.studies.fluctuations.layout import Layout
from fastjit.studies.fluctuations.modulation import Moments, modulation_index
from fastjit.studies.fluctuations.periodicity import find_periodicity
from fastjit.studies.fluctuations.series import SMOOTHING, Series, SmoothedSums
from fastjit.studies.fluctuations.spectra import smoothing_step
from fastjit.studies.fluctuations.sums import SpectrumSums

ROWS = 2000
TIME = np.arange(ROWS)
WINDOW = OffPulse(abs(PHASE - 0.5) > 0.15, True)
ENVELOPE = np.exp(-0.5 * ((PHASE - 0.5) / 0.035) ** 2)
GAPS = [TIME, TIME[TIME % 90 < 64], TIME[TIME % 10 < 7], TIME[TIME % 40 < 12], TIME[TIME % 400 < 90]]


def without_baseline(profiles):
    return (profiles - WINDOW.baseline(profiles)[:, None]).astype(np.float32)


def analysed(profiles, number=None):
    """The search alone, which is much quicker than preparing the pulses first."""
    number = np.arange(len(profiles)) if number is None else number
    profiles = without_baseline(profiles[number])
    layout = Layout.of(profiles.mean(axis=0), WINDOW, number, 1.0)
    series = Series.of(layout, profiles, number)
    sums = SpectrumSums.of(series, layout.length, np.arange(len(number)) / len(number))
    return find_periodicity(layout, sums, SmoothedSums.of(series, smoothing_step(layout.length)), gate=1.0)


def drifting(rng, p3, p2, height, wander=0.0, gain=1.0, rows=ROWS):
    turn = rng.random() + np.cumsum(rng.normal(1 / p3, wander, rows))
    pattern = ENVELOPE * (1 + np.cos(2 * np.pi * (PHASE / p2 - turn[:, None])))
    return pattern * (height * gain * rng.lognormal(0, 0.4, rows))[:, None] + rng.standard_normal(pattern.shape)


def fundamentals(result):
    return [feature.p3.value for feature in result.features if feature.harmonic == 1]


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
    results = [analysed(drifting(rng, 9.2, 0.04, height, wander), GAPS[gaps]) for _ in range(20)]
    assert_calibrated(pulls([result.p3 for result in results], 9.2))
    assert_calibrated(pulls([result.p2 for result in results], 0.04))


@pytest.mark.parametrize(("p3", "wander"), [(35, 0.2), (35, 0.35), (10, 0.35), (80, 0.25)])
def test_a_wandering_drifter_is_found_once_at_its_fundamental(p3, wander):
    rng = np.random.default_rng(11)
    for _ in range(3):
        result = analysed(wandering_drifter(rng, 1000, p3=p3, wander=wander).profiles)
        assert fundamentals(result) == pytest.approx([p3], rel=0.08)
        assert result.p2.value == pytest.approx(-0.04, rel=0.03)


def test_harmonics_are_listed_as_such_even_if_they_are_stronger():
    result = analysed(sawtooth(np.random.default_rng(12), 1000).profiles)
    assert [feature.harmonic for feature in result.features[:2]] == [1, 2]
    assert fundamentals(result) == pytest.approx([20.3], rel=0.005)

    angle = 2 * np.pi * TIME / 23
    two_humps = 1 + 0.2 * np.sin(angle) + 0.5 * np.sin(2 * angle)
    result = analysed(pulse_train(np.random.default_rng(12), ROWS, 30, m=0.3, gain=two_humps))
    assert [feature.harmonic for feature in result.features] == [2, 1]
    assert result.p3.value == pytest.approx(23, rel=0.005)


def test_a_second_drift_rate_is_no_harmonic():
    rng = np.random.default_rng(13)
    result = analysed(np.concatenate([drifting(rng, 20, 0.04, 3, rows=1300), drifting(rng, 10, 0.04, 3, rows=700)]))
    assert fundamentals(result) == pytest.approx([20, 10], rel=0.01)


def test_every_feature_is_listed_with_its_own_p2():
    rng = np.random.default_rng(14)
    strong, weak = analysed(drifting(rng, 7.3, 0.04, 4) + drifting(rng, 100, np.inf, 1)).features
    assert (strong.p3.value, strong.p2_degrees.value, weak.p3.value) == pytest.approx((7.3, 14.4, 100), rel=0.02)
    assert not weak.p2
    assert weak.power < strong.power == 1


@pytest.mark.parametrize(("rows", "p3"), [(1000, 130), (12000, 1500)])
def test_the_search_reaches_an_eighth_of_the_observation(rows, p3):
    result = analysed(drifting(np.random.default_rng(15), p3, 0.04, 2, rows=rows))
    assert fundamentals(result) == pytest.approx([p3], rel=0.01)
    assert p3 < result.longest < rows / 5


def test_the_range_is_stated_when_nothing_is_found():
    result = fluctuation_spectra(pulse_train(np.random.default_rng(16), 1000, 30, m=0.5))
    assert result.p3.kind is Kind.NONE_FOUND
    assert result.p3.searched == (result.shortest_searched, result.longest_searched) == pytest.approx((2, 160))
    assert result.features == ()


@pytest.mark.parametrize("gaps", [1, 2, 3])
@pytest.mark.parametrize("p3", [9.2, 30, 120])
def test_the_sidebands_of_regular_gaps_are_not_listed(p3, gaps):
    result = analysed(drifting(np.random.default_rng(17), p3, 0.04, 3), GAPS[gaps])
    assert [feature.p3.value for feature in result.features] == pytest.approx([p3], rel=0.01)


def test_a_drift_is_found_beside_a_stronger_ripple():
    ripple = 2 * np.sin(2 * np.pi * 4.31 * (TIME[:, None] + PHASE))
    result = analysed(drifting(np.random.default_rng(18), 9.2, 0.04, 3) + ripple)
    assert fundamentals(result) == pytest.approx([9.2], rel=0.01)
    assert "interference" in analysed(pulse_train(np.random.default_rng(18), ROWS, 20, m=0.3) + ripple).p3.reason


def test_regular_dropouts_are_no_period():
    assert not fluctuation_spectra(dropouts(np.random.default_rng(19), 2000, every=50).profiles).p3


def test_modulation_without_drift_has_p3_but_no_p2():
    rng = np.random.default_rng(2)
    swing = 0.4 * np.sin(2 * np.pi * TIME / 11)
    in_turn = pulse_train(rng, ROWS, 20, m=0.3, heights=np.stack([1 + swing, 1 - swing, 0 * swing], axis=1))
    for result in (analysed(drifting(rng, 11, np.inf, 3)), analysed(in_turn)):
        assert result.p3.value == pytest.approx(11, abs=0.03) and not result.p2


MODES = np.array([HEIGHTS, HEIGHTS[::-1]])
SWITCHING = np.array([[0.98, 0.02], [0.02, 0.98]])
APERIODIC = {
    "independent": lambda rng: pulse_train(rng, ROWS, 30, m=1.5, f=0.5),
    "giant pulses": lambda rng: pulse_train(rng, ROWS, 30, m=5, f=1),
    "nulls": lambda rng: pulse_train(rng, ROWS, 30, m=0.3, gain=emitting(rng, ROWS, 0.3, 10)),
    "long nulls": lambda rng: pulse_train(rng, ROWS, 100, gain=emitting(rng, ROWS, 0.3, 200)),
    "modes": lambda rng: pulse_train(rng, ROWS, 100, m=0.1, heights=MODES[chain(rng, SWITCHING, ROWS)]),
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
        profiles = without_baseline(ENVELOPE * 2 * rng.gamma(4, 1 / 4, (ROWS, 1)) + rng.standard_normal((ROWS, 128)))
        mean = profiles.mean(axis=0, dtype=np.float64)
        moments = Moments.of(Stretch(profiles, WINDOW.variance(profiles), TIME, TIME, ROWS), mean)
        index, error = modulation_index(moments, mean, WINDOW)
        assert np.isnan(index[WINDOW.mask]).all()
        misses.append(((index - 0.5) / error)[61:68])
    assert abs(np.mean(misses)) < 0.4 and np.std(misses) == pytest.approx(1, abs=0.2)


def test_the_spectra_of_white_noise_are_its_variance_whatever_the_gaps():
    profiles = 10 * ENVELOPE + np.random.default_rng(6).normal(0, 2, (ROWS, 128))
    for number in GAPS:
        result = fluctuation_spectra(profiles[number], number)
        assert (result.lrfs.mean(), result.two_dfs.mean()) == pytest.approx((4, 4), rel=0.05)
        assert result.lrfs.shape == (len(result.frequency), len(result.phase))


def test_a_series_that_is_smoothed_in_stretches_is_its_gaussian_mean():
    number = GAPS[1][:600]
    profiles = without_baseline(drifting(np.random.default_rng(7), 50, 0.04, 3)[number])
    layout = Layout.of(profiles.mean(axis=0), WINDOW, number, 1.0)
    step = 5
    stretches = [slice(0, 203), slice(203, 203), slice(203, 600)]
    parts = [SmoothedSums.of(Series.of(layout, profiles[rows], number[rows]), step) for rows in stretches]
    smoothed = Rowwise(tuple(parts)).joined().means()

    weight = np.exp(-0.5 * ((number / step - smoothed.slot[:, None]) / SMOOTHING) ** 2)
    expected = weight @ Series.of(layout, profiles, number).on / weight.sum(axis=1, keepdims=True)
    assert abs(smoothed.on - expected).max() < 1e-3 * abs(expected).max()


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
    assert fluctuation_spectra(rows).p3.kind is Kind.NONE_FOUND


def test_j0026_has_two_drift_rates(real):
    """McSweeney et al. (2022) give a P3 of about 33 and a P2 of 15.6°."""
    result = fluctuation_spectra(fastjit.open(real / "pulses/J0026-1955.npy", period=1.306, gate=0.3623))
    slow, fast = (feature for feature in result.features if feature.harmonic == 1)
    assert abs(result.p3.value - 33) < 1.5 * result.p3.error < 6
    assert slow.p2_degrees.value == pytest.approx(-15.6, abs=0.5)
    assert fast.p3.value < 15
    assert fast.p2_degrees.value == pytest.approx(-15.6, rel=0.15)


def test_b1929_has_its_own_period_and_not_that_of_the_sampling(real):
    result = fluctuation_spectra(fastjit.open(real / "search/B1929+10.dat", period=0.22652))
    assert [feature.p3.value for feature in result.features] == pytest.approx([11], abs=1)


def test_the_search_of_b1839_covers_the_peak_of_its_spectrum(real):
    assert fluctuation_spectra(fastjit.open(real / "pulses/B1839-04.fits")).longest_searched > 200
