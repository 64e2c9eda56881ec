"""Search-mode data in the forms that real programs write, and the checks of a reading against the data."""

import struct
from fractions import Fraction

import numpy as np
import pytest
from archives import delay, values
from reference import gaussian, wrap
from search_files import (
    chebyshev_predictor,
    new_polyco_entry,
    polyco_entry,
    pulsar,
    unfolded,
    write_presto,
    write_search_psrfits,
    write_sigproc,
)

import fastjit

PERIOD = 0.128
DM = 400.0  # it sweeps 8 channels by 0.58 turns


def warnings(path, **options):
    return " ".join(fastjit.open(path, **{"period": PERIOD, "dm": 0} | options).warnings)


def as_rows(samples):
    """(time, channel) or (time, product, channel) samples as the rows of a PSRFITS file."""
    return samples.reshape(-1, 256, *(samples.shape[1:] if samples.ndim == 3 else (1, samples.shape[1])))


def counts(level, height, noise, **options):
    return np.rint(level + height * pulsar(noise=noise / height, **options)).astype(int)


def pulse_times(observation):
    """Seconds after MJD 60000.5 of each TOA of `pulsar`, and its frequency."""
    table = fastjit.toas(observation, gaussian(64, 0.5 - 0.5 / 64, 0.02)).table
    return (table.day - 60000.5) * 86400 + table.seconds + PERIOD / 2, table.frequency


@pytest.mark.parametrize(
    ("bits", "level", "height", "noise", "signed", "said"),
    [
        (8, 110, 60, 3, 1, "are unsigned"),
        (8, 128, 60, 16, 1, "are unsigned"),
        (8, 40, 60, 3, 1, "are unsigned"),
        (8, 0, 60, 10, 1, "are signed"),
        (8, -90, 60, 3, 1, "are signed"),
        (8, 0, 60, 10, None, "read as signed"),
        (8, -40, 60, 3, 0, "read as signed"),
        (16, 0, 100, 30, None, "read as signed"),
        (16, 32768, 3000, 900, 1, "are unsigned"),
        (4, 0, 2, 1, None, "read as signed"),
        (4, 7, 2, 1, 1, "are unsigned"),
        (8, 0, 60, 10, -1, ""),
        (8, 128, 60, 16, None, ""),
        (16, 32768, 3000, 900, None, ""),
    ],
)
def test_the_data_settle_a_filterbanks_sign(bits, level, height, noise, signed, said, tmp_path):
    samples = counts(level, height, noise)
    path = write_sigproc(tmp_path / "a", samples, bits, signed=signed)
    np.testing.assert_array_equal(unfolded(path, 128), samples)
    assert said in warnings(path) and bool(said) == bool(warnings(path))


def test_a_stated_sign_is_kept_with_a_warning(tmp_path):
    samples = counts(128, 60, 10)
    path = write_sigproc(tmp_path / "a", samples, 8, signed=-1)
    assert "wrap round, yet the header says" in warnings(path)
    np.testing.assert_array_equal(unfolded(path, 128), samples.astype("i1"))


@pytest.mark.parametrize("bits", [2, 4, 8, 16, 32])
def test_awkward_data_do_not_change_the_reading(bits, tmp_path):
    rng = np.random.default_rng(bits)
    top = 2 ** min(bits, 16) - 1
    shape = 512, 8
    faint = rng.exponential(top / 20, shape)
    for samples in (
        rng.integers(0, top + 1, shape),
        np.where(rng.random(shape) < 0.1, top, faint),  # saturated by interference
        np.where(rng.random((512, 1)) < 0.1, 0, rng.normal(0.75 * top, top / 20, shape)),  # dropouts
        rng.normal(top / 2, top / 2, shape),
        rng.normal(100, 5, shape).astype(int) * 256,
        np.zeros(shape),
    ):
        path = write_sigproc(tmp_path / "a", np.clip(np.rint(samples), 0, top), bits)
        assert not any(word in warnings(path) for word in ("signed", "endian"))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("bits", "level", "signint"), [(16, 0, 0), (16, 0, 1), (16, 32768, 0), (16, 90, 0), (32, 0, 0)]
)
def test_wide_psrfits_values_in_a_column_of_bytes(bits, level, signint, order, tmp_path):
    samples = counts(level, 100, 10)
    path = write_search_psrfits(tmp_path / "a", as_rows(samples), bits, as_bytes=order, SIGNINT=signint)
    np.testing.assert_array_equal(unfolded(path, 128), samples)
    assert ("big-endian" in warnings(path)) == (order == ">")


def test_psrfits_whose_signint_was_left_at_0(tmp_path):
    for bits, level in ((8, 0), (16, 32768)):
        samples = counts(level, 60, 10)
        path = write_search_psrfits(tmp_path / str(bits), as_rows(samples), bits, SIGNINT=0)
        np.testing.assert_array_equal(unfolded(path, 128), samples)
        assert "wrap round" in warnings(path)


def test_samples_in_the_other_byte_order_than_their_header(tmp_path):
    samples = counts(1000, 500, 20, channels=1)
    paths = [write_presto(tmp_path / "a.dat", samples.astype(">f4").view("<f4"))]
    paths.append(write_sigproc(tmp_path / "b.fil", samples.astype(">i2").view("<i2"), 16))
    for path in paths:
        np.testing.assert_array_equal(unfolded(path, 128), samples)
        assert "big-endian" in warnings(path)


@pytest.mark.parametrize(
    "extra", [{"obs_number": 7}, {"gal_l": 1.5, "gal_b": 0.0}, {"observer": "A. N. Other", "x": ""}]
)
def test_unknown_keys_are_passed_over(extra, tmp_path):
    samples = counts(100, 60, 3)
    path = write_sigproc(tmp_path / "a", samples, 8, **extra, refdm=3.0)
    np.testing.assert_array_equal(unfolded(path, 128), samples)
    assert fastjit.info(path)["dm"] == 3 and ", ".join(extra) in warnings(path)


@pytest.mark.parametrize(
    ("key", "value", "usual", "other"), [("nsamples", 5120, "<i", "<q"), ("signed", -1, "b", "<i")]
)
def test_integers_of_another_size(key, value, usual, other, tmp_path):
    samples = counts(30, 60, 3)
    path = write_sigproc(tmp_path / "a", samples, 8, **{key: value})
    old, new = (key.encode() + struct.pack(code, value) for code in (usual, other))
    path.write_bytes(path.read_bytes().replace(old, new))
    np.testing.assert_array_equal(unfolded(path, 128), samples)
    assert not warnings(path)


@pytest.mark.parametrize(("promised", "spare"), [(15360, b""), (100, b""), (15360, b"abc")])
def test_a_stale_count_gives_way_to_the_size(promised, spare, tmp_path):
    path = write_sigproc(tmp_path / "a", pulsar(), nsamples=promised)
    path.write_bytes(path.read_bytes() + spare)
    assert fastjit.info(path)["samples"] == 5120 and f"its header says {promised}" in warnings(path)


@pytest.mark.parametrize(("number", "telescope"), [(9, None), (12, "VLA"), (30, "MWA")])
def test_telescope_numbers(number, telescope, tmp_path):
    assert fastjit.info(write_sigproc(tmp_path / "a", pulsar(), telescope_id=number))["telescope"] == telescope


@pytest.mark.parametrize(
    ("levels", "heights", "state"),
    [
        ((0, 0, 0, 0), (1, -0.95, 0, 0), "IQUV"),
        ((0, 0, 0, 0), (1, 0.2, 0.5, 0), "IQUV"),
        ((9, 0.5, 0, 0), (1, 0.9, 0, 0), "IQUV"),
        ((0, 0, 0, 0), (1, 0.8, 0.1, 0), "AABBCRCI"),
        ((9, 7, 0, 0), (1, 0.1, 0, 0), "AABBCRCI"),
        ((5, 5, 5, 5), (0, 0, 0, 0), "AABBCRCI"),
    ],
)
def test_four_products_are_told_apart_unless_the_user_names_them(levels, heights, state, tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.05, (5120, 4, 8))
    samples = np.array(levels)[:, None] + np.array(heights)[:, None] * pulsar(noise=0)[:, None] + noise
    intensity = {"IQUV": samples[:, 0], "AABBCRCI": samples[:, 0] + samples[:, 1]}
    filterbank = write_sigproc(tmp_path / "a.fil", samples)
    for path in (filterbank, write_search_psrfits(tmp_path / "a.sf", as_rows(samples), 32, POL_TYPE="")):
        np.testing.assert_allclose(unfolded(path, 128), intensity[state], atol=1e-5)
        assert state in warnings(path) and "--polarisation" in warnings(path)
    for named, expected in intensity.items():
        np.testing.assert_allclose(unfolded(filterbank, 128, polarisation=named), expected, atol=1e-5)
        assert not warnings(filterbank, polarisation=named)
    with pytest.raises(fastjit.InputError, match="needs 4"):
        warnings(write_sigproc(tmp_path / "b.fil", samples[:, :2]), polarisation="IQUV")


def test_dedispersed_data_are_not_dedispersed_again(tmp_path):
    samples = pulsar()
    samples[:, 3] += np.random.default_rng(1).normal(0, 100, 5120)
    filterbank = write_sigproc(tmp_path / "a.fil", samples, refdm=DM)
    archive = write_search_psrfits(tmp_path / "a.sf", as_rows(samples), 32, DM=DM)
    for path, reference in ((filterbank, 1500), (archive, 1465)):
        observation = fastjit.open(path, period=PERIOD, bins=128)
        assert (observation.header.dm, observation.dm_left, observation.header.reference_frequency) == (
            DM,
            0,
            reference,
        )
        assert "already dedispersed" in observation.warnings[0]
        np.testing.assert_allclose(values(observation)[:, 0], samples.reshape(40, 128, 8).swapaxes(1, 2), atol=1e-4)
    times, frequency = pulse_times(fastjit.open(filterbank, period=PERIOD))
    assert (frequency == 1500).all() and abs(np.median(wrap(times / PERIOD - 0.4))) < 1e-3

    overruled = fastjit.open(filterbank, period=PERIOD, dm=DM)
    assert overruled.dm_left == DM and "prefer DM 0" in overruled.warnings[0]


@pytest.mark.parametrize("dm", [5.0, 40.0, DM, 5000.0])
def test_interference_at_dm_0_is_not_taken_for_the_pulse(dm, tmp_path):
    rng = np.random.default_rng(0)
    time = np.arange(5120)[:, None] * 1e-3
    burst = 1000 * (abs(time - 2.6) < 0.002)
    for interference in (0, burst, np.sin(2 * np.pi * 8 * time / PERIOD), rng.normal(0, 3, time.shape)):
        path = write_sigproc(tmp_path / "a", pulsar(dm=dm, noise=0.5) + interference, refdm=dm)
        observation = fastjit.open(path, period=PERIOD)
        assert observation.dm_left == dm and not any("DM" in one or "reverse" in one for one in observation.warnings)


def test_a_band_that_is_upside_down_is_noticed(tmp_path):
    assert "reverse order" in warnings(write_sigproc(tmp_path / "a", pulsar(dm=DM)[:, ::-1]), dm=DM)


def test_a_band_split_across_filterbanks(tmp_path):
    samples = counts(100, 60, 3, channels=20, dm=DM)
    whole = fastjit.open(write_sigproc(tmp_path / "whole", samples[100:], 8), period=PERIOD, dm=DM)
    folder = tmp_path / "parts"
    folder.mkdir()
    write_sigproc(folder / "a", samples[100:, :11:-1], 32, fch1=1310.0, foff=10.0)
    write_sigproc(folder / "b", samples[2000:, :8], 8, tstart=60000.5 + 1.9 / 86400)
    write_sigproc(folder / "c", samples[100:2000, :8], 8)
    write_sigproc(folder / "d", samples[100:, 7:12], 16, fch1=1430.0)
    joined = fastjit.open(folder, period=PERIOD, dm=DM)
    assert joined.frequency.tolist() == whole.frequency.tolist() and joined.header == whole.header
    assert joined.warnings == ("The files' bands overlap, which leaves out 1 channel.",)
    np.testing.assert_allclose(values(joined), values(whole), atol=1e-4)

    before = joined.identity()
    write_sigproc(folder / "d", samples[101:, 7:12], 16, fch1=1430.0, tstart=60000.5 + 0.001 / 86400)
    assert joined.identity() != before and "cover 0.001 s" in warnings(folder)
    write_sigproc(folder / "d", samples[100:, 1:9], 16, fch1=1490.0)
    with pytest.raises(fastjit.InputError, match="mostly overlaps"):
        warnings(folder)


def test_a_band_split_across_psrfits_files(tmp_path):
    samples = as_rows(counts(100, 60, 3, dm=DM))
    weight = np.ones((20, 8))
    weight[5, 6] = 0
    weight[:, 1] = 0.5
    whole = write_search_psrfits(tmp_path / "whole", samples, weight=weight)
    low = write_search_psrfits(tmp_path / "low", samples[..., 3:], weight=weight[:, 3:], top=1470.0)
    high = write_search_psrfits(tmp_path / "high", samples[..., :3], weight=weight[:, :3])
    one, other = (fastjit.open(paths, period=PERIOD, dm=DM) for paths in (whole, [low, high]))
    np.testing.assert_array_equal(values(one), values(other))
    rows = slice(0, one.pulses)
    np.testing.assert_array_equal(one.cube.calibration(rows).weight, other.cube.calibration(rows).weight)


def test_an_inf_file_whose_descriptions_hold_equals_signs(tmp_path):
    path = write_presto(tmp_path / "a.dat", pulsar(1), barycentred=1, legend="1=yes, 0=no")
    observation = fastjit.open(path, period=PERIOD)
    assert (observation.pulses, observation.header.telescope, observation.warnings) == (40, "barycentre", ())


def peak_phase(observation):
    profile = values(observation).sum(axis=(0, 1, 2))
    return (0.5 / len(profile) - np.angle(np.fft.rfft(profile)[1]) / (2 * np.pi)) % 1


@pytest.mark.parametrize(
    ("write", "site", "span", "frequency"),
    [
        (polyco_entry, "meerkat", 60, 1400.0),
        (polyco_entry, "effelsberg", 14400, 100000.0),
        (polyco_entry, "7", 14400, 0.0),
        (new_polyco_entry, "meerkat", 60, 400.0),
        (polyco_entry, "@", 60, 1400.0),
        (new_polyco_entry, "bat", 60, 0.0),
    ],
)
def test_every_form_of_polyco_puts_the_pulse_at_its_phase(write, site, span, frequency, tmp_path):
    barycentric = site in ("@", "bat")
    path = write_presto(tmp_path / "a.dat", pulsar(1), barycentred=int(barycentric), epoch="60000.5")
    arrival = 0.4 * PERIOD + delay(12.5, frequency or np.inf, np.inf if barycentric else 1294.5)
    options = {"span": span, "dm": 12.5, "site": site}
    elsewhere = write("59000.5", "0.0", 3.0, [0.0] * 3, frequency=800.0, **options)
    entry = write("60000.5", f"{0.3 - arrival / PERIOD:.6f}", 1 / PERIOD, [0.0] * 4, frequency=frequency, **options)
    (tmp_path / "polyco").write_text(elsewhere + entry)
    assert peak_phase(fastjit.open(path, polyco=tmp_path / "polyco")) == pytest.approx(0.3, abs=0.002)


@pytest.mark.parametrize(
    "first_line",
    [
        "J0000+000025-Feb-23  120000.00   60000.50000000000            12.500000-0.123-10.000",
        "Made by hand\nPSR J0000+0000 2023-02-25 12:00:00 60000.5 1.25e1",
    ],
)
def test_other_first_lines_of_a_polyco(first_line, tmp_path):
    (tmp_path / "polyco").write_text(f"{first_line}\n0 7.8125 gbt 60 2 1.5e3\n0 0")
    observation = fastjit.open(write_sigproc(tmp_path / "a", pulsar(dm=12.5)), polyco=tmp_path / "polyco")
    assert (observation.header.dm, observation.period) == (12.5, pytest.approx(PERIOD))


def test_a_tempo2_predictor_gives_the_dm_if_nothing_else_does(tmp_path):
    (tmp_path / "t2pred.dat").write_text(chebyshev_predictor(1 / PERIOD, DM))
    path = write_sigproc(tmp_path / "a", pulsar(dm=DM), tstart=60000.51)
    assert fastjit.open(path, polyco=tmp_path / "t2pred.dat").dm_left == pytest.approx(DM)


def test_the_three_files_that_tempo2_writes_fold_alike(peers, tmp_path):
    """At the barycentre it leaves dispersion out, so their different frequencies must not matter."""
    ephemeris = {"PSRJ": "J0000+0000", "RAJ": "08:35:20", "DECJ": "-45:10:35", "F0": 1 / PERIOD, "PEPOCH": 57000}
    ephemeris |= {"DM": 12.5, "TZRMJD": 57000.1, "TZRFRQ": 1400, "TZRSITE": "pks", "EPHEM": "DE405", "CLK": "TT(TAI)"}
    (tmp_path / "a.par").write_text("".join(f"{key} {value}\n" for key, value in ephemeris.items()))
    peers("tempo2", "-f", "a.par", "-polyco", "57000 57001 240 8 12 @ 800", cwd=tmp_path)
    peers("tempo2", "-f", "a.par", "-pred", "@ 57000.68 57000.72 1000 1200 8 2 3600", cwd=tmp_path)
    path = write_presto(tmp_path / "a.dat", np.ones(5120), barycentred=1, epoch="57000.7")
    first, *others = (
        fastjit.open(path, polyco=tmp_path / name).rows.epoch_seconds
        for name in ("polyco_new.dat", "newpolyco.dat", "t2pred.dat")
    )
    for other in others:
        np.testing.assert_allclose(other, first, atol=1e-6, rtol=0)


def test_times_after_a_leap_second_allow_for_it(tmp_path):
    start = 57754 - Fraction(2, 86400)
    samples = pulsar(1, noise=0.01)
    series = write_presto(tmp_path / "a.dat", samples, epoch=f"57753.{round(start % 1 * 10**15)}")
    files = [
        write_sigproc(tmp_path / "a.fil", samples[:4000], tstart=float(start)),
        write_sigproc(tmp_path / "b.fil", samples[4000:], tstart=57754 + 1 / 86400),
    ]
    for paths in (series, files):
        observation = fastjit.open(paths, period=PERIOD)
        assert "leap second" in observation.warnings[0]
        after_midnight = pulse_times(observation)[0] + (60000.5 - 57754) * 86400
        elapsed = 2 + after_midnight + (after_midnight > 0)
        assert abs(wrap(elapsed / PERIOD - 0.4)).max() < 1e-3
        assert ((after_midnight < 0).sum(), (after_midnight > 0).sum()) == (15, 16)
    barycentred = write_presto(series, samples, barycentred=1, epoch="57753.99998")
    assert fastjit.open(barycentred, period=PERIOD).pulses == 40


def test_real_files_raise_no_doubts(real):
    for name, period, dm in (
        ("B0626+24.dat", 0.47662, None),
        ("B1929+10.dat", 0.22652, None),
        ("GBT_J1807-0847.dat", 0.16371, None),
        ("GBT_J1807-0847.tim", 0.16371, None),
        ("four_products.sf", 0.002, 0),
        ("parkes_4bit.sf", 0.0337, 56.7),
        ("parkes_8bit_1.fil", 0.0337, 56.7),
    ):
        found = fastjit.open(real / "search" / name, period=period, dm=dm).warnings
        assert [one for one in found if not one.startswith("Rows start")] == [], name
