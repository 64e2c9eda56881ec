"""The beat of the period with the sampling is taken out, and what is the pulsar's stays."""

import numpy as np
import pytest
import scipy.special
from pulsars import bump, undersampled
from search_files import write_presto

import fastjit
from fastjit.jobs.one_study import prepared
from fastjit.methods import compare_acfs, fluctuation_spectra, measure_jitter
from fastjit.results.estimate import Kind

SAMPLES = 22.6536  # in a turn
PERIOD = SAMPLES * 1e-3
BEAT = 1 / (1 - 0.6536)
TURNS = 1500


def series(rng, width, height, jitter=0.0, gain=1.0):
    """Gaussian pulses, averaged over each sample, in unit noise. The width and the jitter are in samples."""
    start = np.arange(int(TURNS * SAMPLES))
    turn = (start / SAMPLES).astype(int)
    centre = (np.arange(TURNS) + 0.5) * SAMPLES + rng.normal(0, jitter, TURNS)
    offset = start - centre[turn]
    share = scipy.special.ndtr((offset + 1) / width) - scipy.special.ndtr(offset / width)
    area = np.broadcast_to(gain * height * width * np.sqrt(2 * np.pi), TURNS)
    return area[turn] * share + rng.standard_normal(len(start))


def folded(tmp_path, samples, period_error=0.0):
    return fastjit.open(write_presto(tmp_path / "series.dat", samples), period=PERIOD * (1 + period_error))


def beat_of(observation):
    with prepared(observation) as pulses:
        return pulses.beat


@pytest.mark.parametrize(("height", "m", "period_error"), [(10, 0, 0), (30, 0, 1e-3), (100, 0.5, 1e-4)])
def test_an_undersampled_pulsar_without_jitter_has_no_jitter_p3_or_f(tmp_path, height, m, period_error):
    rng = np.random.default_rng(0)
    observation = folded(tmp_path, series(rng, 0.45, height, gain=rng.lognormal(0, m, TURNS)), period_error)
    assert measure_jitter(observation).per_pulse.kind is Kind.NONE_FOUND
    assert fluctuation_spectra(observation).features == ()
    assert compare_acfs(observation).jitter_parameter.kind is Kind.WITHDRAWN


def test_real_jitter_and_modulation_survive(tmp_path):
    modulation = 1 + 0.3 * np.sin(2 * np.pi * np.arange(TURNS) / 11)
    observation = folded(tmp_path, series(np.random.default_rng(1), 0.45, 30, 0.2, modulation), 3e-4)
    assert measure_jitter(observation).per_pulse.value == pytest.approx(0.2 / SAMPLES, rel=0.1)
    assert [feature.p3.value for feature in fluctuation_spectra(observation).features] == pytest.approx([11], rel=0.01)


def test_analyze_warns_of_the_beat_in_search_data_and_in_their_store(tmp_path):
    observation = folded(tmp_path, undersampled(np.random.default_rng(2), 20000))
    fastjit.convert(observation, tmp_path / "store.zarr")
    assert beat_of(fastjit.open(tmp_path / "store.zarr")).period == pytest.approx(BEAT, rel=1e-3)
    assert beat_of(fastjit.open(observation.to_xarray())).period == pytest.approx(BEAT, rel=1e-3)

    summary = fastjit.analyze(tmp_path / "store.zarr", output=tmp_path / "results", threads=1).summary
    assert any("beats with the sampling every 2.887 pulses" in warning for warning in summary["warnings"])
    assert summary["periodic_features"] == []
    assert summary["longest_period_searched_pulses"] > 100


def test_a_narrow_pulse_that_drifts_across_the_bins_has_no_jitter():
    rng = np.random.default_rng(3)
    profiles = 100 * bump(64, 0.3 + 0.0011 * np.arange(1000), 0.45 / 64) + rng.standard_normal((1000, 64))
    assert beat_of(fastjit.open(profiles)).period == pytest.approx(1 / (0.0011 * 64), rel=1e-3)
    assert measure_jitter(profiles).per_pulse.kind is Kind.NONE_FOUND


def test_a_resolved_pulse_keeps_a_wobble_that_is_in_step_with_the_bins():
    rng = np.random.default_rng(4)
    delay = 0.0011 * np.arange(1000)
    centre = 0.3 + delay + 0.004 * np.sin(2 * np.pi * 64 * delay)
    profiles = 30 * bump(64, centre, 0.04) + rng.standard_normal((1000, 64))
    assert beat_of(fastjit.open(profiles)) is None
    assert fluctuation_spectra(profiles).p3.value == pytest.approx(1 / (0.0011 * 64), rel=0.01)


def test_the_noise_has_the_colour_that_folding_gives_it(tmp_path):
    observation = folded(tmp_path, series(np.random.default_rng(5), 2.0, 4))
    profiles = observation.to_xarray().values.reshape(-1, observation.bins)
    power = np.mean(abs(np.fft.rfft(profiles - profiles.mean(axis=0))) ** 2, axis=0)
    with prepared(observation) as pulses:
        assert pulses.beat is None
        expected = observation.bins * pulses.mean.variance * pulses.mean.noise.colour
    assert power[1:-1] == pytest.approx(expected[1:-1], rel=0.1)
    assert measure_jitter(observation).per_pulse.kind is Kind.NONE_FOUND


def test_changes_of_brightness_are_no_beat(tmp_path):
    rng = np.random.default_rng(6)
    for _ in range(3):
        assert beat_of(folded(tmp_path, series(rng, 1.2, 4, gain=rng.lognormal(0, 0.8, TURNS)))) is None
