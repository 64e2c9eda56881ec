"""Profiles as text, however it was saved, and as .npz."""

import re
import tracemalloc
import zipfile

import numpy as np
import pytest
from archives import delay, values
from reference import delayed, gaussian
from search_files import write_presto
from text_files import DATA, FORMS, ONE, lines, pdv, sigproc_fold

import fastjit
from fastjit.formats.core import cube
from fastjit.formats.core.decoding import read_text
from fastjit.formats.plain import inflating, number_file

SAVED = {
    "clean": str.encode,
    "marked": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "code page and title": lambda text: ("Pulsar à 1400 MHz, 5 µs\n\nbin flux\n" + text).encode("cp1252"),
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "tabs and blank rows": lambda text: text.replace(" ", "\t").replace("\n", "\t\n\n").encode(),
    "commas": lambda text: text.replace(" ", ",").rstrip().encode(),
    "semicolons": lambda text: text.replace(" ", ";").replace(".", ",").replace("\n", ";;\r\n;;\r\n").encode(),
    "quotes": lambda text: (
        re.sub(r"\S+", r'"\g<0>"', text).replace(" ", "|").replace(".", ",").replace("|", ",").encode()
    ),
    "typeset": lambda text: text.replace("-", "−").replace(" ", "\xa0").encode(),
}


@pytest.mark.parametrize("saved", SAVED)
def test_text_as_people_save_it(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(number_file, "PART_BYTES", 1024)
    for form, (text, expected) in FORMS.items():
        (tmp_path / form).write_bytes(SAVED[saved](text))
        observation = fastjit.open(tmp_path / form)
        np.testing.assert_array_equal(values(observation), expected, form)
        assert observation.period == (0.5 if form == "fold" else None)


def test_small_text_is_decoded(tmp_path):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"):
        (tmp_path / "a").write_bytes("width = 1 # µs\r\nb = 2\rc\n".encode(encoding))
        assert read_text(tmp_path / "a") == "width = 1 # µs\nb = 2\nc\n"
    for content, cause in ((b" \n", "empty"), (bytes(range(256)), "not a text file"), (b"a" * 2**25, "over 16 MB")):
        (tmp_path / "a").write_bytes(content)
        with pytest.raises(fastjit.InputError, match=cause):
            read_text(tmp_path / "a")
    inf = write_presto(tmp_path / "a.dat", np.arange(64)).with_suffix(".inf")
    clean = fastjit.info(inf)
    inf.write_bytes(("Notes\n\n" + inf.read_text().replace(".", ",").replace("\n", "\r\n")).encode("utf-16"))
    assert fastjit.info(inf) == clean


def test_a_table_from_pandas_loses_its_labels(tmp_path):
    import pandas

    table = ONE[:, 0, 0].copy()
    table[0, 0] = table[2, 3] = np.nan
    for options in (
        {},
        {"index": False},
        {"sep": ";", "decimal": ","},
        {"sep": "\t", "na_rep": "#N/A", "index": False},
    ):
        pandas.DataFrame(table).to_csv(tmp_path / "a.csv", **options)
        np.testing.assert_array_equal(values(fastjit.open(tmp_path / "a.csv"))[:, 0, 0], table)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("12,5\n13,25\n" * 8, "two numbers or one with a decimal comma"),
        ("1 1,234\n2 987\n" * 8, "decimals or thousands"),
        (FORMS["bin value"][0].replace(" ", ";").replace(".", ",") + "1;1.234,5\n", "line 81 mixes points and commas"),
        (FORMS["matrix"][0] + "1 2 3\n", "line 6 has 3 numbers where the first has 16"),
        ("x" + FORMS["matrix"][0], "line 1 holds something other than numbers"),
        (FORMS["matrix"][0] + "Total\n", "line 6 holds something other than numbers"),
        ("# a\n" + re.sub(r"(?m)^7 .*\n", "", FORMS["bin value"][0], count=1), "line 8 is not the bin"),
        (FORMS["bin value"][0] + "1 0.5\n", "truncated"),
        (FORMS["pdv"][0].partition("\n3 0 0")[0], "truncated"),
        (FORMS["pdv"][0].replace("\n4 1 ", "\n4 2 "), "line 210 is not the bin"),
        (FORMS["pdv"][0] + pdv(DATA).replace("J0000", "J1111"), "differ in source"),
        (FORMS["fold"][0].replace("1400.", "700.", 1), "differ in source, band"),
        (FORMS["fold"][0] + FORMS["fold"][0].partition("\n")[0], "lack the 16 bins"),
        (lines(np.tile(np.arange(16), 2)[:, None]), "only the numbers of the bins"),
        (lines(DATA.reshape(-1, 4)), "are not profiles"),
        (
            "phase,flux\nca. 0,0.25\n" + "".join(f"{at / 32},{at % 3}\n" for at in range(1, 32)),
            "line 2 holds something",
        ),
        ("phase,flux\n" + "".join(f"{at / 32},\n" for at in range(32)), "only the numbers of the bins"),
        ("0.5 0.5 1\n", "not a component of paas"),
        ("Dear colleague,\nthe data are attached.\n", "not recognised"),
    ],
    ids=lambda value: value[:25],
)
def test_doubtful_text_is_refused(text, message, tmp_path):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(fastjit.InputError, match=rf"a\.txt: .*{message}"):
        values(fastjit.open(tmp_path / "a.txt"))


def test_empty_lines_only_space_a_table_that_numbers_its_pulses(tmp_path):
    rows = [",".join(map(str, (number, *ONE[number, 0, 0]))) for number in range(5)]
    rows.insert(2, "," * 16)
    (tmp_path / "a").write_text("\n".join(["pulse," + ",".join(f"b{at}" for at in range(16)), *rows]))
    np.testing.assert_array_equal(values(fastjit.open(tmp_path / "a")), ONE)


def test_sigproc_headings_give_gaps_and_epochs(tmp_path):
    (tmp_path / "a").write_text(sigproc_fold(ONE))
    observation = fastjit.open(tmp_path / "a")
    assert observation.rows.pulse_number.tolist() == [0, 1, 2, 5, 6] and observation.header.dm == 12.5
    table = fastjit.toas(observation, gaussian(16, 0.5, 0.08)).table
    times = (table.day - 60000) * 86400 + table.seconds - table.shift / 2
    np.testing.assert_allclose(times, 86399 + np.array([0, 1, 2, 5, 6]) / 2, atol=1e-9, rtol=0)
    (tmp_path / "b").write_text(sigproc_fold(DATA[:, :1], late=0.1))
    assert np.isnan(fastjit.open(tmp_path / "b").rows.epoch_seconds).all()
    np.testing.assert_array_equal(values(fastjit.open(tmp_path / "b")), DATA[:, :1])


def test_pdv_with_channel_headings_can_be_dedispersed_and_timed(tmp_path):
    frequency, template = np.array([1300.0, 1400.0, 1500.0]), gaussian(32, width=0.06)
    data = np.tile(delayed(template, 0.1 + delay(40, frequency, 1400) / 0.25), (4, 1, 1, 1))
    heading = "# MJD(mid): {:.12f} Tsub: 86.400 Freq: {:.3f} BW: 100\n"
    text = pdv(
        data, lambda row, channel: heading.format(60000.5 + row / 1000, frequency[channel]), lambda c: [frequency[c]]
    )
    (tmp_path / "a").write_text(text)
    table = fastjit.toas(fastjit.open(tmp_path / "a", period=0.25, dm=40), template, subbands=1).table
    np.testing.assert_allclose(table.seconds, 43200.025 + 86.4 * np.arange(4), atol=1e-6, rtol=0)


def test_pdv_of_many_archives_or_of_one_channel(tmp_path):
    (tmp_path / "a").write_text("".join(pdv(DATA[[row]]) for row in range(5)))
    np.testing.assert_array_equal(values(fastjit.open(tmp_path / "a")), DATA)
    (tmp_path / "b").write_text(re.sub(r"(?m)^\d [02] .*\n", "", pdv(DATA)))
    np.testing.assert_array_equal(values(fastjit.open(tmp_path / "b")), DATA[:, :, 1:2])


def test_bins_cuts_one_long_column_into_rows(tmp_path):
    np.save(tmp_path / "a.npy", ONE.ravel())
    (tmp_path / "b").write_text(lines(ONE.reshape(-1, 1)))
    (tmp_path / "c").write_text(lines(enumerate(ONE.ravel())))
    for name in ("a.npy", "b", "c"):
        np.testing.assert_array_equal(values(fastjit.open(tmp_path / name, bins=16)), ONE)


def test_long_text_is_never_all_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(number_file, "PART_BYTES", 2**13)
    monkeypatch.setattr(cube, "SLAB_BYTES", 2**16)
    (tmp_path / "a").write_text(lines([np.rint(6 * gaussian(256, 20 / 256))]) * 4000)
    tracemalloc.start()
    assert fastjit.open(tmp_path / "a").cube.samples(slice(3990, 4000), 0, slice(0, 1))[9, 0, 20] == 6
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.25 * 4000 * 256 * 8


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("order", ["C", "F"])
def test_npz(save, order, tmp_path, monkeypatch):
    monkeypatch.setattr(inflating, "_STEP", 1000)
    data = np.random.default_rng(0).integers(0, 99, (40, 16, 32)).astype("f4", order=order)
    save(tmp_path / "a.npz", flux=data, mask=data[..., 0], freq=1400 + np.arange(16), period=0.25, DM=3, note="hi")
    observation = fastjit.open(tmp_path / "a.npz")
    np.testing.assert_array_equal(values(observation)[:, 0], data)
    np.testing.assert_array_equal(observation.cube.samples(slice(7, 31), 0, slice(3, 5)), data[7:31, 3:5])
    assert (observation.period, observation.header.dm_removed, observation.frequency[3]) == (0.25, 3, 1403)
    content = bytearray((tmp_path / "a.npz").read_bytes())
    content[9000] ^= 1
    (tmp_path / "b.npz").write_bytes(content)
    with pytest.raises(fastjit.InputError, match=r"b\.npz: .*damaged"):
        fastjit.open(tmp_path / "b.npz")


def test_npz_must_say_which_array(tmp_path):
    np.savez(tmp_path / "a.npz", on=ONE[:, 0], off=ONE[:, 0])
    np.savez(tmp_path / "b.npz", np.array([{}] * 20))
    with zipfile.ZipFile(tmp_path / "c.npz", "w") as archive:
        archive.writestr("a.fits", "")
    for name, message in (("a", "any of on, off"), ("b", "pickled"), ("c", "unpack it")):
        with pytest.raises(fastjit.InputError, match=message):
            fastjit.open(tmp_path / f"{name}.npz")
    np.savez(tmp_path / "a.npz", on=ONE[:, 0] + 1, profiles=ONE[:, 0])
    np.testing.assert_array_equal(values(fastjit.open(tmp_path / "a.npz")), ONE)
