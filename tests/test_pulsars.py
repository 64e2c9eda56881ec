"""The truths that the tests' awkward pulsars state, against plain averages of their rows."""

import numpy as np
import pulsars
import pytest


def scatter_of_averages(profiles, template, block=100):
    """σ_τ √N for blocks of rows, under a taper that keeps a periodic pattern from leaking in at their ends."""
    toas = pulsars.first_order_toas(profiles, template)
    taper = np.hanning(block)
    sums = np.convolve(toas, taper, "valid")
    return sums.std() / np.linalg.norm(taper)


def test_a_wobbling_pulsar_has_the_jitter_that_it_states():
    pulsar = pulsars.wobbling(np.random.default_rng(0), 30_000, noise=0)
    measured = scatter_of_averages(pulsar.profiles, pulsar.profiles.mean(axis=0))
    assert measured == pytest.approx(pulsar.jitter, rel=0.08)


@pytest.mark.parametrize("generator", [pulsars.sawtooth, pulsars.wandering_drifter])
def test_a_drifter_has_the_jitter_that_it_states(generator):
    pulsar = generator(np.random.default_rng(0), 30_000, p3=7.3, noise=0)
    assert scatter_of_averages(pulsar.profiles, pulsar.mean_profile) == pytest.approx(pulsar.jitter, rel=0.08)


def test_the_instrument_hides_a_plain_pulsar():
    rippled = pulsars.in_step_ripple(np.random.default_rng(1), 20_000, channels=1, noise=0)
    clean = rippled.profiles[:, 0] - rippled.ripple
    assert pulsars.first_order_toas(clean, clean.mean(axis=0)).std() == pytest.approx(rippled.jitter, rel=0.02)

    interrupted = pulsars.dropouts(np.random.default_rng(2), 1280)
    off_pulse = interrupted.profiles[:, :32]
    assert interrupted.dropped.sum() == 40
    assert off_pulse[interrupted.dropped].mean() == pytest.approx(0.5, rel=0.01)
    assert off_pulse[interrupted.dropped].std() == pytest.approx(0.01, rel=0.1)


def test_a_wide_band_has_its_portrait_and_jitter_under_the_scintles():
    band = pulsars.wide_band(
        np.random.default_rng(3), 4000, 4, 128, jitter=0.003, index=-0.9, scintle=(5, 250), noise=0
    )
    intrinsic = band.profiles / band.gain[..., None]
    np.testing.assert_allclose(intrinsic.mean(axis=0), band.portrait, atol=0.015)
    for channel, jitter in enumerate(band.channel_jitter):
        toas = pulsars.first_order_toas(intrinsic[:, channel], band.portrait[channel])
        assert toas.std() == pytest.approx(jitter, rel=0.04)
    assert band.gain.std() == pytest.approx(1, abs=0.1)


def test_an_undersampled_pulsar_is_steady():
    series = pulsars.undersampled(np.random.default_rng(4), 2265, samples_per_turn=22.65, height=1e6)
    turn = (np.arange(len(series)) / 22.65).astype(int)
    energy = np.bincount(turn, series)
    np.testing.assert_allclose(energy, 1e6 * 0.45 * np.sqrt(2 * np.pi), rtol=1e-3)
