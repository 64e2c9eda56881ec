"""Search-mode data: unpacking it, and folding it into single pulses."""

from fractions import Fraction

import numpy as np
import pytest
from archives import delay, read_tim, values
from reference import gaussian, wrap
from search_files import polyco_entry, unfolded, write_presto, write_search_psrfits, write_sigproc

import fastjit
from fastjit.formats.search import folded


def random_samples(shape, bits, signed=False):
    rng = np.random.default_rng(bits)
    if bits == 32:
        return rng.normal(size=shape).astype("f4")
    return rng.integers(0, 2**bits, shape) - signed * 2 ** (bits - 1)


def pulse_train(turns, shift, width=0.02):
    """The intensity at some phases, of pulses in the middle of each turn that are late by `shift`."""
    number = np.floor(turns).astype(int)
    late = np.where((number >= 0) & (number < len(shift)), shift[number % len(shift)], 0)
    return np.exp(-0.5 * ((turns - number - 0.5 - late) / width) ** 2)


def centred(bins, width=0.02):
    """The template of `pulse_train`, whose bins' centres are half a bin in."""
    return gaussian(bins, 0.5 - 0.5 / bins, width)


@pytest.mark.parametrize("channels", [1, 3, 16])
@pytest.mark.parametrize(
    ("bits", "signed"), [(1, 0), (2, 0), (2, 1), (4, 0), (4, 1), (8, 0), (8, 1), (16, 0), (16, 1), (32, 0)]
)
def test_sigproc_samples(bits, signed, channels, tmp_path, monkeypatch):
    monkeypatch.setattr(folded, "_CHUNK_VALUES", 17 * channels)
    samples = random_samples((64, 2, channels), bits, signed)
    write_sigproc(tmp_path / "a", samples, bits, "<>"[channels == 3], signed=-1 if signed else None)
    np.testing.assert_allclose(unfolded(tmp_path / "a"), samples.sum(axis=1), atol=1e-6)


@pytest.mark.parametrize(("bits", "signed"), [(1, 0), (2, 0), (4, 0), (8, 0), (8, 1), (16, 1), (32, 0)])
def test_psrfits_samples_are_scaled(bits, signed, tmp_path, monkeypatch):
    monkeypatch.setattr(folded, "_SLAB_VALUES", 16 * 32 * 5)  # slabs start within a byte
    rng, samples = np.random.default_rng(0), random_samples((4, 24, 4, 16), bits, signed)
    scale, offset = rng.integers(1, 9, (2, 4, 1, 4, 16))
    write_search_psrfits(tmp_path / "a", samples, bits, None, scale[:, 0], offset[:, 0], ZERO_OFF=-1.5, SIGNINT=signed)
    expected = ((samples - 1.5) * scale + offset)[:, :, :2].sum(axis=2).reshape(-1, 16)
    np.testing.assert_allclose(unfolded(tmp_path / "a"), expected, atol=1e-4)


def test_the_byte_0x01_is_channel_0_in_sigproc_and_7_in_psrfits(tmp_path):
    write_sigproc(tmp_path / "a.fil", np.zeros((0, 8)), 1)
    (tmp_path / "a.fil").write_bytes((tmp_path / "a.fil").read_bytes() + b"\x01" * 64)
    content = write_search_psrfits(tmp_path / "a.sf", np.ones((1, 64, 1, 8)), 1).read_bytes()
    (tmp_path / "a.sf").write_bytes(content.replace(b"\xff" * 64, b"\x01" * 64))
    assert (unfolded(tmp_path / "a.fil") == np.eye(8)[0]).all()
    assert (unfolded(tmp_path / "a.sf") == np.eye(8)[7]).all()


def test_one_4_bit_channel_with_an_odd_number_of_samples(tmp_path):
    samples = random_samples((51, 1), 4)
    assert fastjit.info(write_sigproc(tmp_path / "a.tim", samples, 4, data_type=2, nsamples=51))["samples"] == 51
    np.testing.assert_array_equal(unfolded(tmp_path / "a.tim", 17), samples)
    np.testing.assert_array_equal(unfolded(write_sigproc(tmp_path / "b.tim", samples, 4), 17), samples)


@pytest.mark.parametrize("channels", [2, 9])
def test_the_fold_follows_a_slow_reference(channels, tmp_path, monkeypatch):
    monkeypatch.setattr(folded, "_CHUNK_VALUES", 50 * channels)
    monkeypatch.setattr(folded, "_SLAB_VALUES", 1)
    samples, period, bins = 1000 + random_samples((3000, channels), 32), 77.3, 40
    samples[:, 1] = 128
    observation = fastjit.open(
        write_sigproc(tmp_path / "a", samples, foff=-60.0), period=period / 1e3, dm=90, bins=bins
    )
    lag = np.rint(delay(90, observation.frequency, 1500) * 1e3 / period * bins).astype(int)
    assert observation.pulses == int(3000 / period - lag.max() / bins)
    running = np.cumsum(np.pad(samples.astype(float), ((2, 2), (0, 0)), "edge"), axis=0)
    edges = []
    for place in np.arange(observation.pulses * bins + lag.max() + 1) * period / bins:
        cubic = np.polynomial.polynomial.polyfit([-1, 0, 1, 2], running[int(place) : int(place) + 4], 3)
        edges.append(np.polynomial.polynomial.polyval(place % 1, cubic))
    stream, found = np.diff(edges, axis=0) * bins / period, values(observation)[:, 0]
    for channel in range(channels):
        rows = stream[lag[channel] :, channel][: observation.pulses * bins].reshape(-1, bins)
        np.testing.assert_allclose(found[:, channel], np.roll(rows, lag[channel], axis=1), atol=2e-4)
    assert (found[:, 1] == 128).all()


def test_a_sweep_of_several_turns_gives_back_the_shifts_in_every_subband(tmp_path, run):
    rng, period, frequency = np.random.default_rng(0), 0.1003, 450 - 2.0 * np.arange(32)
    shift, sweep = rng.normal(0, 0.02, 70), delay(80, frequency, 450)
    turns = ((np.arange(28000)[:, None] + 0.5) * 2.5e-4 - sweep) / period
    samples = np.rint(60 + 120 * pulse_train(turns, shift) + rng.normal(0, 2, turns.shape))
    path = write_sigproc(tmp_path / "a.fil", samples, 8, fch1=450.0, foff=-2.0, tsamp=2.5e-4)
    np.save(tmp_path / "template.npy", centred(1000))
    options = path, "--period", period, "--dm", 80, "--template", tmp_path / "template.npy", "--subbands", 4
    assert 5 < sweep.max() / period < 6
    assert run("analyze", *options, "--group", 1, "--no-report", "-o", tmp_path / "out")[0] == 0
    found = fastjit.open_results(tmp_path / "out")
    assert found["subband_toa"].shape == (64, 4)
    np.testing.assert_allclose(found["toa"], shift[:64], atol=2e-4)
    drift = found["toa"] - found["toa_residual"]
    errors = found["subband_toa"].values + (drift - drift.mean()).values[:, None] - shift[:64, None]
    assert np.ptp(errors) < 8e-4
    lines = read_tim(run("toas", *options)[1])
    assert len(lines) == 256
    for line in lines:
        pulse = int(line.flags["-subint"])
        planted = (pulse + shift[pulse]) * period + delay(80, line.frequency, 450)
        assert abs(float((line.mjd - Fraction("60000.5")) * 86400) - planted) < 4.5 * line.error


def test_folding_adds_no_jitter_and_keeps_errors_honest(tmp_path):
    # 200.01 samples a turn: the nearest bin would be up to half a sample, or 0.0025 turns, out.
    clean = pulse_train((np.arange(200_000)[:, None] + 0.5) / 200.01, np.zeros(1))
    table = fastjit.toas(fastjit.open(write_sigproc(tmp_path / "a", clean), period=0.20001), centred(128)).table
    assert abs(table.shift).max() < 2e-6
    noisy = clean + np.random.default_rng(0).normal(0, 0.05, clean.shape)
    table = fastjit.toas(fastjit.open(write_sigproc(tmp_path / "b", noisy), period=0.20001), centred(128)).table
    assert 0.95 < np.std(table.shift * 0.20001 / table.error) < 1.1


def test_rows_are_moved_if_their_edges_would_cut_the_pulse(tmp_path):
    rng = np.random.default_rng(0)
    shift = rng.normal(0, 0.01, 41)
    samples = pulse_train((np.arange(8000)[:, None] + 0.5) / 200 + 0.5, shift) + rng.normal(0, 0.003, (8000, 1))
    made = fastjit.toas(fastjit.open(write_sigproc(tmp_path / "a", samples), period=0.2), centred(128))
    assert "do not cut the pulse" in made.warnings[0]
    np.testing.assert_allclose(made.table.seconds - 43200, (np.arange(39) + 0.5 + shift[1:40]) * 0.2, atol=5e-5, rtol=0)


def test_a_polyco_follows_a_drifting_period_through_its_segments(tmp_path):
    spin, rate, minute = Fraction("9.7"), Fraction("0.0004"), Fraction(1, 1440)
    text = polyco_entry("60000.5", "0.0", 3.0, [0.0] * 3, name="1111+11")
    for index in range(3):
        mjd = round(Fraction("60000.5") + index * minute, 11)
        time = (mjd - Fraction("60000.5")) * 86400
        whole, part = divmod(150_000_000_000 + spin * time + rate * time**2 / 2, 1)
        terms = [float(part - round(part, 6)), 0.0, float(rate * 1800), 0.0]
        phase = f"{whole}{float(round(part, 6)):.6f}".replace(f"{whole}0.", f"{whole}.")
        text += polyco_entry(f"{float(mjd):.11f}", phase, float(spin + rate * time), terms, dm=300.0, frequency=1400.0)
    (tmp_path / "polyco.dat").write_text(text, "utf-16")

    frequency, shift = 1500 - 150.0 * np.arange(3), np.random.default_rng(0).normal(0, 0.01, 1300)
    time = (np.arange(120_000)[:, None] + 0.5) * 1e-3 - delay(300, frequency, 1400)
    samples = pulse_train(9.7 * time + 0.0002 * time**2, shift, 0.04)
    path = write_sigproc(tmp_path / "a", samples, foff=-150.0)
    observation = fastjit.open(path, polyco=tmp_path / "polyco.dat")
    table = fastjit.toas(observation, centred(64, 0.04)).table
    assert observation.header.dm == 300 and np.ptp(observation.rows.period) > 4e-4 and len(table) > 3400
    time = table.seconds - 43200 - delay(300, table.frequency, 1400)
    turns = 9.7 * time + 0.0002 * time**2
    np.testing.assert_allclose(wrap(turns), shift[np.rint(turns).astype(int)], atol=1e-4)
    with pytest.raises(fastjit.InputError, match=r"polyco\.dat: it does not cover"):
        fastjit.open(write_sigproc(tmp_path / "b", samples, tstart=60000.501), polyco=tmp_path / "polyco.dat")


def test_a_tempo2_predictor_folds_too(tmp_path):
    lines = ["ChebyModelSet 1 segments", "ChebyModel BEGIN", "TIME_RANGE 60000.45 60000.55", "FREQ_RANGE 1400 1600"]
    lines += ["DISPERSION_CONSTANT 0", "NCOEFF_TIME 2", "NCOEFF_FREQ 1", "COEFFS 600000000003", "COEFFS 86400"]
    (tmp_path / "t2pred.dat").write_text("\n".join([*lines, "ChebyModel END"]))
    rows = fastjit.open(write_sigproc(tmp_path / "a", np.ones((1000, 1))), polyco=tmp_path / "t2pred.dat").rows
    np.testing.assert_allclose(rows.epoch_seconds, 43200.025 + 0.1 * np.arange(9), atol=1e-9, rtol=0)


def test_presto_series_skip_their_padding_and_keep_their_epoch(tmp_path, run):
    samples = random_samples(320, 32)
    path = write_presto(tmp_path / "a.dat", samples, [(0, 99), (160, 255), (319, 319)])
    for given in (path, path.with_suffix(".inf"), [path, path.with_suffix(".inf")]):
        np.testing.assert_allclose(unfolded(given)[:, 0], np.r_[samples[:96], samples[160:256]], atol=1e-6)
    facts = fastjit.info(fastjit.open(path, period=0.032))
    assert (facts["start_epoch"], facts["missing_pulses"], facts["dm"]) == ("60000.123456789012345", 2, 12.5)
    assert facts["highest_frequency_mhz"] == 1294.5
    code, out, err = run("info", path, "--json")
    assert code == 0 and '"samples": 196' in out and "--period" in err
    with pytest.raises(fastjit.InputError, match="barycentred"):
        fastjit.toas(fastjit.open(write_presto(path, samples, barycentred=1), period=0.032), centred(16))


def test_files_are_joined_in_time_order_around_gaps_and_zapped_rows(tmp_path):
    samples, weight = random_samples((7, 64, 1, 2), 8), np.array([[1, 0.5], [1, 0], [1, 1]])
    write_search_psrfits(tmp_path / "z.sf", samples[:3], number=[10, 11, 12], weight=weight)
    write_search_psrfits(tmp_path / "a.sf", samples[3:], number=[13, 15, 16, 17], NSTOT=4 * 64 - 20)
    expected = samples.reshape(-1, 2)[:-32].astype(float)
    expected[64:128, 1] = np.nan
    np.testing.assert_array_equal(unfolded(tmp_path), expected)
    observation = fastjit.open(tmp_path, period=0.032)
    assert observation.rows.pulse_number.tolist() == [*range(8), *range(10, 15)]
    assert observation.rows.epoch_seconds[0] == pytest.approx(100.25 + 0.64, abs=1e-12)
    assert observation.cube.calibration(slice(0, 5)).weight[:, 1].tolist() == [0.5, 0.5, 0, 0, 1]
    store = fastjit.convert(observation, tmp_path / "store")
    np.testing.assert_array_equal(values(store), values(observation))
