"""Real observations, against what PSRCHIVE makes of them."""

import csv
from fractions import Fraction

import numpy as np
import pytest
from archives import delay, read_tim, values
from astropy.io import fits
from reference import wrap

import fastjit
from fastjit.jobs.templates import load_template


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
        epoch = Fraction(fastjit.info(observation)["start_epoch"])
        assert abs(epoch - Fraction(entry["first_epoch_mjd"])) * 86400 < 1e-9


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


def real_toas(run, real, name, *options):
    template = real / "templates" / (name.partition(".")[0] + ".std")
    code, out, _ = run("toas", real / "archives" / name, "--template", template, *options)
    assert code == 0
    return read_tim(out)


@pytest.mark.parametrize("name", ["J1644-4559_iar.fits", "J1909-3744_gmrt.fits", "J0437-4715_meerkat.ar"])
def test_absolute_toas_follow_pat(real, run, name):
    ours = {(line.flags["-subint"], line.flags["-chan"]): line for line in real_toas(run, real, name)}
    theirs = read_tim((real / "psrchive" / (name.partition(".")[0] + ".tim")).read_text())
    pairs = [(ours[line.flags["-subint"], line.flags["-chan"]], line) for line in theirs]
    assert len(ours) < 1.01 * len(theirs)
    assert all(one.site == other.site and abs(one.frequency - other.frequency) < 1e-6 for one, other in pairs)
    pulls = [(one.mjd - other.mjd) * 86400 / other.error for one, other in pairs if float(one.flags["-snr"]) > 8]
    assert len(pulls) > 100 and np.mean(np.abs(pulls) < 0.05) >= 0.99
    assert np.median([one.error / other.error for one, other in pairs]) == pytest.approx(1, abs=0.01)


def test_band_summed_toas_follow_pat(real, run):
    ours = real_toas(run, real, "J1644-4559_iar.fits", "--subbands", 1)
    for one, other in zip(ours, read_tim((real / "psrchive/J1644-4559_iar_band_summed.tim").read_text()), strict=True):
        moved = float(one.mjd - other.mjd) * 86400 + delay(478.799911, other.frequency, one.frequency)
        assert abs(moved) < 0.05 * other.error


def test_rows_that_share_an_epoch_give_no_toas(real, run):
    code, out, err = run("toas", real / "pulses/B1839-04.fits", "--template", real / "templates/B1839-04.std")
    assert (code, out) == (2, "") and "no usable epochs" in err


def test_text_holds_what_the_archive_does(real):
    text = values(fastjit.open(real / "pulses/B1839-04_first40.pdv"))
    difference = text - values(fastjit.open(real / "pulses/B1839-04.fits"))[:40]
    assert np.ptp(difference, axis=-1).max() < 1e-4 * np.ptp(text)
    for name, rows in (("J1453-6413.asc", 333), ("J1559-5545.txt", 313)):
        expected = np.loadtxt(real / "pulses" / name)[:, 1].reshape(rows, 1, 1, 512)
        np.testing.assert_array_equal(values(fastjit.open(real / "pulses" / name)), expected)
    facts = fastjit.info(real / "pulses/J1453-6413.asc")
    assert [facts[key] for key in ("source", "telescope", "dm", "gaps")] == ["J1453-6413", "Parkes", 71.25, 0]


def test_templates_open_at_any_size(real):
    for path in (real / "templates").iterdir():
        assert load_template(path, 200).profile.max() == 1
    for bins in (2048, 512, 3000):
        model, drawn = (load_template(real / f"templates/two_components.{kind}", bins) for kind in ("m", "std"))
        np.testing.assert_allclose(model.profile, drawn.profile, atol=2e-4)


def test_both_forms_of_the_gbt_series_give_the_same_bright_pulses(real):
    first, second = (fastjit.open(real / f"search/GBT_J1807-0847.{kind}", period=0.16371) for kind in ("dat", "tim"))
    assert (first.pulses, first.frequency.tolist(), second.frequency.tolist()) == (131, [920], [920])
    template = fastjit.make_template(first)
    one, other = (fastjit.toas(observation, template).table for observation in (first, second))
    assert np.corrcoef(one.snr, other.snr)[0, 1] > 0.99 and set(one.snr.argsort()[-5:]) == set(other.snr.argsort()[-5:])
    # Two programs dedispersed them, each by whole samples of 164 µs.
    assert abs(np.mean(one.seconds - other.seconds)) < 164e-6 and np.corrcoef(one.shift, other.shift)[0, 1] > 0.95


def test_search_data_match_a_plain_reading(real):
    table = fits.getdata(real / "search/parkes_4bit.sf", "SUBINT")
    raw = np.stack([table["DATA"] >> 4, table["DATA"] & 15], axis=-1).reshape(2, 2048, 4, 416)
    scaled = (raw - 7.5) * table["DAT_SCL"].reshape(2, 1, 4, 416) + table["DAT_OFFS"].reshape(2, 1, 4, 416)
    plain = {
        "parkes_4bit.sf": scaled[:, :, :2].sum(axis=2),
        "parkes_8bit_1.fil": np.fromfile(real / "search/parkes_8bit_1.fil", "u1", offset=351),
    }
    for name, samples in plain.items():
        observation = fastjit.open(real / "search" / name, period=1024 * 0.000512, dm=0, bins=1024)
        assert (observation.frequency[0], observation.pulses) == (4030 if name.endswith(".fil") else 4028, 4)
        np.testing.assert_allclose(values(observation)[:, 0], samples.reshape(4, 1024, -1).swapaxes(1, 2), rtol=1e-5)
