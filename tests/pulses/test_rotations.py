"""Dedispersing single pulses, gated profiles, and delays that must keep their digits."""

import numpy as np
import pytest
import xarray
from archives import delay, polyco, write_psrfits
from reference import delayed, gaussian, wrap

import fastjit
from fastjit.formats.core import cube

FREQUENCY, BINS, TEMPLATE = np.linspace(900, 700, 10), 128, gaussian(128)


def cut_together(shift, turns, number):
    """(row, 1, channel, bin) as DSPSR cuts them without -K. Row n starts as pulse n + 20 does at the centre."""
    phase = 20 + number[:, None, None] + np.arange(BINS) / BINS - turns[:, None]
    pulse = np.floor(phase).astype(int)
    rows = np.exp(-0.5 * ((phase - pulse - 0.5 - shift[pulse]) / 0.02) ** 2)
    return (rows + np.random.default_rng(1).normal(5, 0.001, rows.shape))[:, None]


@pytest.mark.parametrize("way", ["archive", "store", "dataset"])
def test_channels_cut_at_one_instant_are_shifted_across_rows(way, tmp_path, monkeypatch):
    monkeypatch.setattr(cube, "SLAB_BYTES", 16 * 4 * BINS * 2)
    shift, turns = np.random.default_rng(0).normal(0, 0.02, 130), delay(100, FREQUENCY, 800) / 0.05
    number, weight = np.r_[0:50, 53:80], np.ones((77, 10))
    weight[30, 2] = 0
    data = cut_together(shift, turns, number)
    data[30, 0, 2, 9] = 1e4
    source = tmp_path / "a.fits"
    write_psrfits(source, data, period=0.05, number=number, weight=weight, frequency=FREQUENCY, subint={"DM": 100.0})
    if way != "archive":
        source = fastjit.convert(source, tmp_path / "a.zarr")
    observation = fastjit.open(xarray.open_zarr(tmp_path / "a.zarr") if way == "dataset" else source)
    assert np.ptp(turns) > 6 and not observation.may_mix_pulses and "shifted across rows" in observation.warnings[0]

    table = fastjit.toas(observation, TEMPLATE).table
    planted, channel = shift[20 + number[table.subint]], table.channel
    np.testing.assert_allclose(table.shift, planted, atol=2e-4)
    np.testing.assert_allclose(
        table.seconds - 86400 * (60000 - table.day), (number[table.subint] + planted + turns[channel]) * 0.05, atol=1e-5
    )
    needed = number[:, None, None] + np.floor(turns[:, None] + [0.02, 0.98])
    whole = np.isin(needed, number).all(axis=2) & ~((needed == 30).any(axis=2) & (np.arange(10) == 2))
    assert sorted(zip(table.subint, channel, strict=True)) == list(zip(*whole.nonzero(), strict=True))
    if way == "archive":
        np.testing.assert_allclose(
            fastjit.analyze(observation, template=TEMPLATE)["toa"], shift[20 + number], atol=1e-4
        )
        rotated = fastjit.toas(fastjit.open(source, dedisperse="rotate"), TEMPLATE, subbands=1).table
        assert abs(rotated.shift - shift[20 + number]).max() > 0.02


@pytest.mark.parametrize("rows", [12, 300])
def test_pulses_wrapped_in_their_own_rows_are_rotated(rows, tmp_path):
    shift, turns = np.random.default_rng(0).normal(0, 0.01, rows), delay(100, FREQUENCY, 800) / 0.05
    data = delayed(TEMPLATE, shift[:, None] + turns) + np.random.default_rng(1).normal(0, 0.01, (rows, 10, BINS))
    write_psrfits(tmp_path / "a.fits", data[:, None], period=0.05, frequency=FREQUENCY, subint={"DM": 100.0})
    made = fastjit.toas(tmp_path / "a.fits", TEMPLATE, subbands=1)
    np.testing.assert_allclose(made.table.shift, shift, atol=4e-4)
    assert "wrapped round" in made.warnings[0]
    assert fastjit.open(tmp_path / "a.fits", dedisperse="shift").lag is not None


@pytest.mark.parametrize("seed", range(5))
def test_noise_or_interference_never_argues_against_shifting(seed, tmp_path):
    rng = np.random.default_rng(seed)
    data = np.cumsum(rng.normal(size=(40, 1, 10, BINS)), axis=-1) * (seed > 2) + rng.normal(size=(40, 1, 10, BINS))
    data[rng.integers(40), ..., 50:60] += 100 * (seed % 2)
    write_psrfits(tmp_path / "a.fits", data, period=0.05, frequency=FREQUENCY, subint={"DM": 100.0})
    assert fastjit.open(tmp_path / "a.fits").lag is not None


@pytest.mark.parametrize(("dm", "noise"), [(10, 0.01), (100, 0.01), (10, 3), (3000, 0.3)])
def test_a_long_observation_cut_at_one_instant_is_shifted(dm, noise, tmp_path):
    rng, turns = np.random.default_rng(0), delay(dm, FREQUENCY, 800) / 0.04
    data = cut_together(rng.normal(0, 0.02, 600), turns, np.arange(100, 400))
    data += rng.normal(0, noise, data.shape)
    write_psrfits(tmp_path / "a.fits", data, period=0.04, frequency=FREQUENCY, subint={"DM": dm})
    assert turns.max() > 0.45 and fastjit.open(tmp_path / "a.fits").lag is not None


def test_a_pulse_that_stays_in_its_row_loses_no_channels(tmp_path):
    shift = np.random.default_rng(0).normal(0, 0.01, 60)
    data = cut_together(shift, delay(3, FREQUENCY, 800) / 0.05, np.arange(20))
    write_psrfits(tmp_path / "a.fits", data, period=0.05, frequency=FREQUENCY, subint={"DM": 3.0})
    made = fastjit.toas(tmp_path / "a.fits", TEMPLATE, site="gbt")
    np.testing.assert_allclose(made.table.shift.reshape(20, 10) - shift[20:40, None], 0, atol=2e-4)
    assert made.warnings == ()


def test_dedispersion_after_folding_is_pointed_out(tmp_path):
    options = {"frequency": FREQUENCY, "subint": {"DM": 100.0}, "history": {"DEDISP": ("I", [0, 1])}}
    write_psrfits(tmp_path / "a.fits", np.tile(TEMPLATE, (4, 1, 10, 1)), **options)
    observation = fastjit.open(tmp_path / "a.fits")
    assert observation.header.dm_removed == 100 and "pam -D" in observation.warnings[0]


def test_gated_profiles_are_timed_in_turns_and_seconds(tmp_path):
    shift, turns = np.random.default_rng(0).normal(0, 0.002, 6), delay(5.5, FREQUENCY, 800) / 0.05
    data = delayed(TEMPLATE, 4 * (shift[:, None] + turns))[:, None]
    options = {"period": 0.05, "frequency": FREQUENCY, "subint": {"DM": 5.5}, "floats": True}
    write_psrfits(
        tmp_path / "a.fits", data, history={"NBIN": ("I", [128] * 2), "NBIN_PRD": ("I", [512] * 2)}, **options
    )
    write_psrfits(tmp_path / "unmarked.fits", data, **options)
    store = fastjit.convert(tmp_path / "a.fits", tmp_path / "a.zarr")
    for source in (tmp_path / "a.fits", store, fastjit.open(tmp_path / "unmarked.fits", gate=0.25)):
        for subbands in (None, 1):
            made = fastjit.toas(source, TEMPLATE, subbands=subbands)
            table = made.table
            planted = (table.subint + shift[table.subint]) * 0.05 + delay(5.5, table.frequency, 800)
            np.testing.assert_allclose(table.seconds - 86400 * (60000 - table.day), planted, atol=1e-8)
            np.testing.assert_allclose(table.shift, shift[table.subint], atol=1e-7)
            assert made.zapped == (0 if subbands else 6 * np.sum(abs(turns) > 0.125)) and "gate" in made.warnings[0]
    fastjit.make_template(store, tmp_path / "template.std")
    assert fastjit.open(tmp_path / "template.std").header.gate == 0.25
    write_psrfits(tmp_path / "whole.std", gaussian(512)[None, None, None])
    with pytest.raises(fastjit.InputError, match=r"whole\.std: it spans 1 turns and the data 0\.25"):
        fastjit.toas(store, tmp_path / "whole.std")


def test_a_delay_of_many_turns_follows_a_drifting_period(tmp_path):
    time = 60.0 * np.arange(20)
    spin = 300 + 2e-5 * time
    turns = delay(100, FREQUENCY, 800) * spin[:, None]
    columns = {"OFFS_SUB": ("D", time), "TSUBINT": ("D", np.full(20, 60.0)), "PERIOD": ("D", np.full(20, 1 / 300.015))}
    extra = [polyco(300.0, phase=1.5e11, coefficients=(0, 0, 2e-5 * 1800))]
    options = {"frequency": FREQUENCY, "subint": {"DM": 100.0}, "floats": True}
    write_psrfits(tmp_path / "a.fits", delayed(TEMPLATE, turns)[:, None], extra=extra, columns=columns, **options)
    assert np.ptp(turns[:, -1]) > 0.004 and turns.max() > 50
    assert abs(fastjit.toas(tmp_path / "a.fits", TEMPLATE, subbands=1).table.shift).max() < 1e-6
    table = fastjit.toas(tmp_path / "a.fits", TEMPLATE).table
    seconds = (table.seconds - 86400 * (60000 - table.day)).reshape(20, 10)
    phase = (seconds - time[:, None]) * spin[:, None]
    assert abs(wrap(phase - turns)).max() < 3e-7 and abs(phase).max() < 0.51


def test_a_float64_frequency_keeps_its_delay_to_1_ns_through_the_store(tmp_path):
    frequency, period = np.array([704.062, 800.0, 895.938]), 0.002
    data = delayed(TEMPLATE, delay(100, frequency, 800) / period)[None, None]
    write_psrfits(tmp_path / "a.fits", data, period=period, frequency=frequency, subint={"DM": 100.0}, floats=True)
    assert abs(delay(100, np.float32(704.062)) - delay(100, 704.062)) > 1e-8  # what float32 would lose
    store = fastjit.convert(tmp_path / "a.fits", tmp_path / "a.zarr")
    for options in ({}, {"subbands": 1}, {"subbands": 2}):
        assert abs(fastjit.toas(store, TEMPLATE, **options).table.shift).max() * period < 1e-9


def test_4096_narrow_channels_near_70_mhz_in_float32(tmp_path):
    frequency = (68 + np.arange(4096) * 0.00076294).astype("f4")
    centre, template = float(frequency.mean(dtype=float)), gaussian(32, width=0.06)
    data = delayed(template, 0.1 + delay(50, frequency, centre) / 0.003)[None, None]
    options = {"columns": {"DAT_FREQ": ("4096E", [frequency])}, "subint": {"DM": 50.0, "CHAN_BW": 0.00076294}}
    for day in (0, 1):
        primary = {"OBSFREQ": centre, "STT_IMJD": 60000 + day}
        write_psrfits(tmp_path / f"{day}.fits", data, period=0.003, frequency=frequency, primary=primary, **options)
    table = fastjit.toas(tmp_path, template, subbands=8).table
    assert len(table) == 16 and abs(table.shift - 0.1).max() < 1e-6
    np.testing.assert_allclose(table.frequency[:8], frequency.reshape(8, -1).mean(axis=1, dtype=float), rtol=1e-14)
