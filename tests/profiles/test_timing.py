"""What leaves fastjit for other programs: TOAs, templates and CSV."""

import io
import shutil
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from archives import delay, polyco, read_tim, values, write_psrfits
from astropy.io import fits
from reference import delayed, gaussian, pulses

import fastjit
from fastjit.engine.plan import Plan
from fastjit.formats.core import cube
from fastjit.formats.outputs import sites, tim
from fastjit.jobs import toas
from fastjit.jobs.export import write_csv
from fastjit.jobs.templates import load_template

TEMPLATE, FREQUENCY = gaussian(128), 1400.0 + 10 * np.arange(5)
SITE = {"TELESCOP": "Green Bank", "FRONTEND": "Rcvr1_2", "BACKEND": "GUPPI"}


def noisy(shift):
    profiles = delayed(TEMPLATE, shift)
    return (profiles + np.random.default_rng(0).normal(3, 0.002, profiles.shape))[:, None]


def seconds(lines, start=60000):
    return np.array([float((line.mjd - start) * 86400) for line in lines])


@pytest.fixture
def template(tmp_path):
    np.save(tmp_path / "template.npy", TEMPLATE)
    return tmp_path / "template.npy"


def test_lines_are_absolute_times_with_ipta_flags(tmp_path, template, run):
    shift = np.random.default_rng(1).normal(0, 0.01, (12, 5))
    primary = SITE | {"STT_SMJD": 86399, "STT_OFFS": 0.123456789, "BE_DELAY": 2e-6}
    write_psrfits(
        tmp_path / "a.fits", delayed(TEMPLATE, shift)[:, None], frequency=FREQUENCY, primary=primary, floats=True
    )
    code, out, err = run("toas", tmp_path / "a.fits", "--template", template, "--band", "1405:1500")
    lines = read_tim(out)
    assert code == 0 and "Wrote 48 TOAs" in err
    planted = 0.123456789 + 2e-6 + (np.arange(12)[:, None] + shift[:, 1:]) * 0.1
    np.testing.assert_allclose(seconds(lines, 60000 + Fraction(86399, 86400)), planted.ravel(), atol=3e-9, rtol=0)
    assert (lines[5].name, lines[5].frequency, lines[5].site) == ("a.fits", 1420, "gbt")
    flags = "-fe Rcvr1_2 -be GUPPI -f Rcvr1_2_GUPPI -bw 10 -tobs 0.1 -tmplt template.npy -gof 1 -nbin 128 -nch 1"
    words = f"{flags} -subint 1 -chan 2 -wt 1".split()
    assert dict(zip(words[::2], words[1::2], strict=True)).items() <= lines[5].flags.items()


def test_a_time_that_rounds_up_to_midnight_carries():
    toa = np.ones(1, tim.TOA)
    toa["day"], toa["seconds"] = 60000, np.nextafter(86400, 0)
    assert b" 60001.000000000000000 " in tim.TimLines("gbt", "", None).format(toa, ["a"])


def test_12_pulses_in_groups_of_5(tmp_path, template, run):
    shift = np.r_[[0.01] * 5, [0.02] * 5, [0.3] * 2][:, None]
    write_psrfits(tmp_path / "a.fits", noisy(shift), primary=SITE)
    _, out, err = run("toas", tmp_path / "a.fits", "--template", template, "--group", 5)
    np.testing.assert_allclose(seconds(read_tim(out)), [0.201, 0.702], atol=1e-5)
    assert [line.flags["-tobs"] for line in read_tim(out)] == ["0.5"] * 2 and "leave 2 rows over" in err


def test_groups_keep_the_phase_of_a_changing_period_however_they_are_cut(tmp_path, monkeypatch):
    turns = np.r_[0:30, 40:70, 900:907] * 3001.0
    time = 2 * turns / (np.sqrt(300.0**2 + 2e-6 * turns) + 300)
    columns = {"OFFS_SUB": ("D", time), "TSUBINT": ("D", np.full(67, 10.0))}
    extra = [polyco(300.0, coefficients=(0, 0, 1e-6 * 1800), span=400)]
    write_psrfits(tmp_path / "a.fits", np.tile(TEMPLATE, (67, 1, 2, 1)), extra=extra, columns=columns, floats=True)
    whole = fastjit.toas(tmp_path / "a.fits", TEMPLATE, group=58, subbands=1)
    monkeypatch.setattr(cube, "SLAB_BYTES", 1)
    monkeypatch.setattr(toas, "_TASK_TOAS", 0)
    for made in (whole, fastjit.toas(tmp_path / "a.fits", TEMPLATE, group=58, subbands=1)):
        (found,) = made.table
        phase = 300 * found.seconds + 0.5e-6 * found.seconds**2
        assert abs(phase - round(phase)) < 1e-6 and abs(phase - turns[:58].mean()) <= 0.5
        assert (made.rows_left_over, found.duration, found.weight) == (9, 580, 116)
    assert fastjit.toas(tmp_path / "a.fits", TEMPLATE, group=7, subbands=1).rows_left_over == 4  # none spans the hours


def test_weights_set_the_sum_and_its_frequency(tmp_path):
    weight, shift = np.array([1, 0, 0.5, 0, 0]), np.array([0.001, 0.2, -0.002, 0.3, 0.1])  # 60% are zeroed
    data = noisy(np.tile(shift + delay(30, FREQUENCY, 1420) / 0.1, (3, 1)))
    data[:, :, 1, 7] = 1e6
    write_psrfits(tmp_path / "a.fits", data, weight=weight, frequency=FREQUENCY, subint={"DM": 30.0})
    made = fastjit.toas(tmp_path / "a.fits", TEMPLATE)
    assert (made.written, made.zapped, set(made.table.channel)) == (6, 9, {0, 2})
    table, middle = fastjit.toas(tmp_path / "a.fits", TEMPLATE, subbands=1).table, 1400 + 20 / 3
    np.testing.assert_allclose(table.frequency, middle, rtol=1e-14)
    np.testing.assert_allclose(table.seconds, 0.1 * np.arange(3) + delay(30, middle, 1420), atol=1e-5)
    assert fastjit.info(tmp_path / "a.fits")["zapped_fraction"] == 0.6


def test_dedispersed_data_are_at_the_centre_frequency_unless_asked(tmp_path):
    options = {"frequency": FREQUENCY, "subint": {"DM": 30.0}, "dedispersed": True}
    write_psrfits(tmp_path / "a.fits", noisy(np.full((2, 5), 0.1)), **options)
    for own, frequency in ((False, np.full(5, 1420)), (True, FREQUENCY)):
        table = fastjit.toas(tmp_path / "a.fits", TEMPLATE, own_frequency=own).table[:5]
        np.testing.assert_allclose(table.frequency, frequency)
        np.testing.assert_allclose(table.seconds, 0.01 + delay(30, frequency, 1420), atol=2e-5)


def test_every_profile_is_accounted_for(tmp_path, template, run):
    data = noisy(np.zeros((6, 1)))
    data[1], data[2, ..., 5], data[3], data[4] = 0, np.nan, np.arange(128) % 2, data[4] - 0.998 * TEMPLATE
    scale = {"DAT_SCL": ("E", [1, 1, 1, 1, 1, -1])}
    write_psrfits(tmp_path / "a.fits", data * np.reshape([1, 1, 1, 1, 1, -1], (6, 1, 1, 1)), floats=True, columns=scale)
    _, out, err = run("toas", tmp_path / "a.fits", "--template", template, "--min-snr", 8)
    np.testing.assert_allclose(seconds(read_tim(out)), [0, 0.5], atol=2e-5)
    assert "Wrote 2 TOAs. Left out: 2 zapped, 1 failed fits, 1 cut." in err and "give --site" in err


@pytest.mark.parametrize(
    "change", [{"primary": {"STT_IMJD": "*"}}, {"number": [0, 0, 0]}, {"columns": {"PERIOD": None}}]
)
def test_no_epoch_or_period_gives_a_message_and_no_times(change, tmp_path, template, run):
    write_psrfits(tmp_path / "a.fits", noisy(np.zeros((3, 1))), **change)
    for source in (tmp_path / "a.fits", template):
        code, out, err = run("toas", source, "--template", template, "-o", tmp_path / "a.tim")
        assert (code, out, err.count("\n")) == (2, "", 1) and ("no usable epochs" in err or "--period" in err)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.fits", "template.npy"]


def test_pint_reads_every_line_whatever_the_names(tmp_path, run):
    toa = pytest.importorskip("pint.toa")
    names = ["Crab 1.ar", "time\nJUMP.ar", "#3", "e", "model.ar", "end é.ar"]
    for index, name in enumerate(names):
        primary = SITE | {"STT_SMJD": 100 * index, "FRONTEND": "-L wide", "BACKEND": "*"}
        write_psrfits(tmp_path / name, noisy(np.zeros((1, 2)) + 0.1), primary=primary)
    np.save(template := tmp_path / "my\ntemplate 1.npy", TEMPLATE)
    assert run("toas", *(tmp_path / name for name in names), "--template", template, "-o", tmp_path / "a.tim")[0] == 0
    ours, (theirs, commands) = read_tim((tmp_path / "a.tim").read_text()), toa.read_toa_file(str(tmp_path / "a.tim"))
    assert len(ours) == len(theirs) == 12 and [command[0] for command in commands] == [["FORMAT", "1"]]
    for line, read in zip(ours, theirs, strict=True):
        assert abs(Fraction(read.mjd.jd1 - 2400000.5) + Fraction(read.mjd.jd2) - line.mjd) * 86400 < 1e-10
        assert (read.obs, read.freq.value, read.flags["fe"]) == ("gbt", line.frequency, "_L_wide")
        assert not line.name.startswith("C")
    for telescope in (
        "Arecibo",
        "PARKES",
        "Jodrell",
        "Nançay",
        "Effelsberg",
        "MeerKAT",
        "IAR1",
        "KAT-7",
        "Ooty",
        "SRT",
    ):
        assert toa.get_observatory(sites.site_of(telescope))


def test_output_files_are_replaced_only_on_request_and_whole(tmp_path, template, run):
    write_psrfits(tmp_path / "a.fits", noisy(np.zeros((3, 1))))
    (tmp_path / "a.tim").write_text("mine")
    command = "toas", tmp_path / "a.fits", "--template", template, "-o"
    for rest, cause in (
        ([tmp_path / "a.tim"], "--overwrite"),
        ([tmp_path / "a.tim", "--overwrite", "--min-snr", 1e9], "3 cut"),
        ([tmp_path / "a.fits", "--overwrite"], "one of the inputs"),
        ([tmp_path / "no" / "a.tim"], "cannot write"),
        ([tmp_path], "not a folder"),
    ):
        code, _, err = run(*command, *rest)
        assert code == 2 and cause in err and (tmp_path / "a.tim").read_text() == "mine"
    assert run(*command, tmp_path / "a.tim", "--overwrite", "--quiet") == (0, "", "")
    assert len(read_tim((tmp_path / "a.tim").read_text())) == 3 and len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize("bins", [48, 127, 256, 1000])
def test_a_template_of_another_size_keeps_the_centres_of_its_bins(bins):
    resized = load_template(gaussian(bins, 0.3 - 0.5 / bins, 0.04), 128).profile
    assert abs(fastjit.fit_toas(gaussian(128, 0.3 - 0.5 / 128, 0.04), resized).toa) < 1e-7


def test_paas_models(tmp_path):
    from scipy.special import i0e, i1e

    width, phase = np.sqrt(1 - i1e(80) / i0e(80)) / (2 * np.pi), (np.arange(200) + 0.5) / 200
    (tmp_path / "a.m").write_text(
        f"# a model\nlog height\nfix relative phases\n0.5 500 2 main pulse\n\n-0.1 {width} 1\n"
    )
    expected = sum(h * np.exp(k * (np.cos(2 * np.pi * (phase - c)) - 1)) for c, k, h in ((0.5, 500, 2), (-0.1, 80, 1)))
    np.testing.assert_allclose(values(fastjit.open(tmp_path / "a.m", bins=200)).ravel(), expected, atol=1e-10)
    np.testing.assert_allclose(load_template(tmp_path / "a.m", 200).profile, expected / expected.max(), atol=1e-4)


@pytest.mark.parametrize("name", ["a.std", "a.txt", "a.npy"])
def test_a_template_is_denoised_and_reads_back(name, tmp_path, run, monkeypatch):
    if name == "a.txt":
        monkeypatch.setattr(Plan, "sample_rows", 128)
        monkeypatch.setattr(cube, "SLAB_BYTES", 1)
    data = pulses(401, 128, [(0.5 - 0.4, 0.02, 0, 0)], 0.2, drift=0.002, channels=2)
    write_psrfits(tmp_path / "data.fits", data[:, None], primary=SITE)
    assert run("template", tmp_path / "data.fits", "-o", tmp_path / name)[0] == 0
    made = values(fastjit.open(tmp_path / name)).ravel()
    np.testing.assert_allclose(made, TEMPLATE, atol=0.025)
    assert abs(np.fft.rfft(made)[40:]).max() < 0.01 * 0.2 * np.sqrt(128 / 802)  # of the noise in a harmonic
    if name == "a.std":
        with fits.open(tmp_path / name) as units:
            units.verify("exception")
            row = units["SUBINT"].data[0]
            np.testing.assert_allclose(row["DATA"].ravel() * float(row["DAT_SCL"]), made)
            assert (units[0].header["SRC_NAME"], row["DAT_FREQ"], row["PERIOD"]) == ("J0000+0000", 1400, 0.1)


def test_noise_makes_no_template(tmp_path, run):
    np.save(tmp_path / "noise.npy", np.random.default_rng(0).normal(size=(50, 64)))
    code, _, err = run("template", tmp_path / "noise.npy", "-o", tmp_path / "a.std")
    assert code == 2 and "no pulse" in err and len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("suffix", ["txt", "fits"])
def test_version_1_templates_open(suffix):
    profile = load_template(Path(__file__).parents[1] / f"samples/template-v1.{suffix}", 16).profile
    np.testing.assert_allclose(profile, gaussian(16, 0.5, 0.06), atol=2e-3)


def test_csv_holds_every_variable_of_each_pulse_exactly(tmp_path, run):
    data = pulses(40, 64, [(0.5, 0.03, 0.3, 0.3)], 0.01, channels=2)
    data[7] = 0
    np.save(tmp_path / "a.npy", data)
    assert run("analyze", tmp_path / "a.npy", "--per-channel", "--no-report", "-o", tmp_path / "out")[0] == 0
    assert run("csv", tmp_path / "out", "-o", tmp_path / "a.csv")[0] == 0
    table, results = (
        np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True),
        fastjit.open_results(tmp_path / "out"),
    )
    assert table.dtype.names[:3] == ("row", "pulse_number", "toa") and np.isnan(table["toa"][7])
    for name, variable in results.dataset.variables.items():
        if variable.dims == ("pulse",):
            np.testing.assert_array_equal(table[name].astype(variable.dtype), variable)
    np.testing.assert_array_equal(table["channel_toa_1"].astype("f4"), results["channel_toa"][:, 1].astype("f4"))
    write_csv(results, stream := io.StringIO(), variables=["snr", "toa"])
    assert stream.getvalue() == run("csv", tmp_path / "out", "--variables", "snr,toa")[1]
    assert stream.getvalue().startswith("row,snr,toa\n0,")
    write_csv(results, stream := io.StringIO(), variables="toa")
    assert stream.getvalue().startswith("row,toa\n0,")
    assert "choose from" in run("csv", tmp_path / "out", "--variables", "template")[2]
    shutil.rmtree(tmp_path / "out" / "results.zarr")
    assert run("csv", tmp_path / "out")[:2] == (2, "")


def test_the_toas_of_a_group_lie_within_one_turn_however_long_the_sweep(tmp_path):
    frequency = 300.0 + 20 * np.arange(5)
    late = delay(80, frequency, 340)
    data = noisy(np.tile(late / 0.1, (120, 1)))
    write_psrfits(tmp_path / "a.fits", data, frequency=frequency, subint={"DM": 80.0, "CHAN_BW": 20.0})
    table = fastjit.toas(tmp_path / "a.fits", TEMPLATE, group=40).table
    assert np.ptp(late) > 1
    assert all(np.ptp(table.seconds[table.subint == group]) < 0.1 for group in range(3))
    turns = (table.seconds - late[table.channel]) / 0.1
    np.testing.assert_allclose(turns, np.rint(turns), atol=1e-4)


def test_one_channel_is_moved_from_each_rows_own_frequency(tmp_path):
    frequency = np.random.default_rng(0).uniform(1380, 1420, (12, 1))
    data = noisy(delay(100, frequency, frequency[0]) / 0.1)
    write_psrfits(tmp_path / "a.fits", data, frequency=frequency, subint={"DM": 100.0, "CHAN_BW": 200.0})
    for source in (tmp_path / "a.fits", fastjit.convert(tmp_path / "a.fits", tmp_path / "store")):
        np.testing.assert_allclose(fastjit.analyze(source, template=TEMPLATE)["toa"], 0, atol=2e-4)


@pytest.mark.parametrize(
    ("telescope", "site", "warned"),
    [("MWA128T", "mwa", False), ("GB43m", "gb140", False), ("Molonglo", "mo", False), ("Ooty", "ort", True)],
)
def test_a_site_is_known_to_both_programs_or_warned_of(telescope, site, warned, tmp_path, template, run):
    write_psrfits(tmp_path / "a.fits", noisy(np.zeros((1, 1))), primary={"TELESCOP": telescope})
    _, out, err = run("toas", tmp_path / "a.fits", "--template", template)
    assert read_tim(out)[0].site == site
    assert ("--site" in err) == warned
