"""Real observations, against what PSRCHIVE makes of them."""

import csv
from fractions import Fraction

import numpy as np
import pytest
from archives import values
from astropy.io import fits
from reference import wrap

import fastjit


def tim_shifts(path, observation):
    """Rows of (row, channel, shift in cycles, error in cycles, frequency) from a .tim file."""
    rows, found = observation.rows, []
    for line in path.read_text().splitlines()[1:]:
        _, frequency, mjd, error, _, *flags = line.split()
        flags = dict(zip(flags[::2], flags[1::2], strict=True))
        row = int(flags["-subint"])
        seconds = float((Fraction(mjd) - int(rows.epoch_day[row])) * 86400) - rows.epoch_seconds[row]
        found.append(
            (
                row,
                int(flags.get("-chan", 0)),
                seconds / rows.period[row],
                float(error) * 1e-6 / rows.period[row],
                float(frequency),
            )
        )
    row, channel, *rest = np.transpose(found)
    return row.astype(int), channel.astype(int), *rest


def assert_like_pat(toa, error, snr, shift, pat_error):
    bright = snr > 8
    assert bright.sum() >= 50
    assert np.mean(abs(wrap(toa - shift))[bright] < 0.05 * pat_error[bright]) >= 0.99
    assert np.median((error / pat_error)[bright]) == pytest.approx(1, abs=0.02)


def test_b1839_follows_pat(real):
    _, shift, error = np.loadtxt(real / "psrchive/B1839-04.csv", delimiter=",", skiprows=1).T
    template = real / "templates/B1839-04.std"
    fit = fastjit.fit_toas(
        fits.getdata(real / "pulses/B1839-04.fits", "SUBINT")["DATA"], values(fastjit.open(template)).ravel()
    )
    assert_like_pat(fit.toa, fit.toa_error, fit.snr, shift, error)
    found = fastjit.analyze(real / "pulses/B1839-04.fits", template=template).dataset
    assert_like_pat(found.toa.values, found.toa_error.values, found.snr.values, shift, error)


def test_iar_band_sums_follow_pat(real):
    observation = fastjit.open(real / "archives/J1644-4559_iar.fits")
    _, _, shift, error, _ = tim_shifts(real / "psrchive/J1644-4559_iar_band_summed.tim", observation)
    results = fastjit.analyze(observation, template=real / "templates/J1644-4559_iar.std")
    assert_like_pat(*(results[name].values for name in ("toa", "toa_error", "snr")), shift, error)
    assert results.summary["pulses_per_row"] == pytest.approx(76.85, abs=0.01)
    assert results["pulse_number"][1] == 77
    assert results.summary["gaps"] == 0


@pytest.mark.parametrize("name", ["J1644-4559_iar.fits", "J1909-3744_gmrt.fits", "J0437-4715_meerkat.ar"])
def test_channel_toas_follow_pat(real, name):
    observation, stem = fastjit.open(real / "archives" / name), name.partition(".")[0]
    row, channel, shift, error, _ = tim_shifts(real / f"psrchive/{stem}.tim", observation)
    found = fastjit.analyze(observation, template=real / f"templates/{stem}.std", per_channel=True).dataset
    header, frequency = observation.header, observation.frequency[channel]
    shift -= header.dm / 2.41e-4 * (frequency**-2 - header.reference_frequency**-2) / observation.rows.period[row]
    assert_like_pat(
        *(found[f"channel_{key}"].values[row, channel] for key in ("toa", "toa_error", "snr")), shift, error
    )


def test_headers_match_psrchive(real):
    entries = [
        entry
        for entry in csv.DictReader((real / "psrchive/headers.csv").read_text().splitlines())
        if "timer" not in entry["file"]
    ]
    assert len(entries) == 7
    for entry in entries:
        observation = fastjit.open(real / entry["file"])
        assert observation.cube.shape == tuple(int(entry[key]) for key in ("rows", "polarisations", "channels", "bins"))
        assert observation.header.dm == pytest.approx(float(entry["dm"]))
        assert bool(observation.header.dm_removed) == (entry["dedispersed"] == "1")
        assert observation.rows.period[0] == pytest.approx(float(entry["first_period_s"]), abs=1e-12)
        if "B1839" not in entry["file"]:  # its rows share one epoch, so none is trusted
            seconds = (Fraction(entry["first_epoch_mjd"]) - int(observation.rows.epoch_day[0])) * 86400
            assert observation.rows.epoch_seconds[0] == pytest.approx(float(seconds), abs=1e-9)


def test_samples_match_astropy_and_survive_the_store(real, tmp_path):
    paths = [
        path
        for folder in ("archives", "templates")
        for path in (real / folder).iterdir()
        if path.read_bytes()[:6] == b"SIMPLE"
    ]
    assert len(paths) >= 10
    for path in paths:
        observation, table = fastjit.open(path), fits.getdata(path, "SUBINT")
        shape = observation.cube.shape
        scale, offset = (table[name].reshape(*shape[:3], 1).astype(float) for name in ("DAT_SCL", "DAT_OFFS"))
        expected = table["DATA"].reshape(shape) * np.where(scale == 0, 1, scale) + offset
        np.testing.assert_array_equal(values(observation), expected)
        np.testing.assert_array_equal(
            values(fastjit.convert(path, tmp_path / path.name, all_polarisations=True)), expected
        )


@pytest.mark.parametrize("name", ["pulses/B1839-04.fits", "pulses/B1133+16.npy", "archives/J1644-4559_iar.fits"])
def test_analyze_needs_no_options(real, name, run, tmp_path):
    assert run("analyze", real / name, "-o", tmp_path)[0] == 0
    results = fastjit.open_results(tmp_path)
    assert np.isfinite(results["toa"]).all()
    assert results.summary["significant_components"] >= 1
    assert results.summary["toa_residual_rms"] < 0.03


def test_timer_archive_is_refused_with_its_cure(real):
    with pytest.raises(fastjit.InputError, match="pam -a PSRFITS"):
        fastjit.open(real / "archives/timer_format.ar")
