"""Files that are damaged, mixed or nonsensical: each gives data or one clear message, in little memory."""

import gzip
import os
import subprocess
import sys

import numpy as np
import pytest
from archives import polyco, write_psrfits
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import gaussian
from search_files import polyco_entry, write_presto, write_search_psrfits, write_sigproc
from text_files import DATA, FORMS, pdv

import fastjit

SAMPLES = np.random.default_rng(0).integers(0, 16, (200, 4))
SUFFIXES = "fil", "inf", "sf", "fits", "polyco", "m", "pdv", "matrix", "fold", "bin", "npz", "npy"
EXAMPLES = int(os.environ.get("FASTJIT_FUZZ", 60))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    write_sigproc(folder / "a.fil", SAMPLES, 4, nsamples=200, refdm=3.0, signed=0)
    write_presto(folder / "a.dat", SAMPLES[:, 0], [(0, 150), (199, 199)])
    write_search_psrfits(folder / "a.sf", SAMPLES.reshape(2, 100, 1, 4), 4, DM=3.0)
    write_psrfits(folder / "a.fits", DATA, extra=[polyco(10.0)], subint={"DM": 300.0})
    (folder / "a.polyco").write_text(polyco_entry("60000.5", "12.25", 25.0, [1e-3, 0.0, 1e-4, 0.0], dm=3.0))
    (folder / "a.m").write_text("log height\n0.5 50 1 main\n0.4 0.02 0.1\n")
    (folder / "a.pdv").write_text(pdv(DATA[:2], lambda row, c: f"MJD(mid): 60000.{row} Tsub: 9 Freq: 140{c} BW: 1\n"))
    for form in ("matrix", "fold", "bin value"):
        (folder / f"a.{form.split()[0]}").write_text(FORMS[form][0])
    np.savez_compressed(folder / "a.npz", DATA[:2, 0], period=0.1)
    np.save(folder / "a.npy", DATA[:2, 0].astype("f4"))
    np.save(folder / "template.npy", gaussian(16, width=0.08))
    return folder


@pytest.mark.parametrize("suffix", SUFFIXES)
@settings(max_examples=EXAMPLES)
@given(
    changes=st.lists(
        st.tuples(st.integers(0, 2**20), st.sampled_from(b"019-+e.,; \nX#\0\x01\x7f\x80\xff")), max_size=3
    ),
    kept=st.none() | st.floats(0, 1),
)
def test_damage_gives_data_or_a_clear_error(files, suffix, changes, kept):
    content = bytearray((files / f"a.{suffix}").read_bytes())
    telling = [index for index, byte in enumerate(content) if byte != 32 and (byte or suffix not in ("sf", "fits"))]
    for place, byte in changes:
        content[telling[place * 7919 % len(telling)]] = byte
    path = files / f"damaged.{suffix}"
    path.write_bytes(content if kept is None or len(changes) > 1 else content[: int(kept * len(content))])
    (files / "damaged.dat").write_bytes((files / "a.dat").read_bytes())
    options = {"period": 0.04} if suffix in ("fil", "inf", "sf", "pdv") else {}
    try:
        observation = (
            fastjit.open(files / "a.fil", polyco=path) if suffix == "polyco" else fastjit.open(path, **options)
        )
        assert fastjit.info(observation)["pulses"] > 0
        assert np.isfinite(fastjit.toas(observation, files / "template.npy", subbands=1, threads=1).table.seconds).all()
    except fastjit.InputError as error:
        assert "damaged." in str(error) or (suffix == "polyco" and "a.fil" in str(error))
        assert "\n" not in str(error) and len(str(error)) < 500


def cut_short(name, size):
    return lambda path, files: path.write_bytes((files / name).read_bytes()[:size])


def filterbank(samples=SAMPLES, **keys):
    return lambda path, _: write_sigproc(path, samples, 8, **keys)


@pytest.mark.parametrize(
    ("make", "options", "cause"),
    [
        (filterbank(), [], "give --period or --polyco"),
        (filterbank(), ["--period", 1], "no whole turn"),
        (filterbank(), ["--period", 0.002], "too few for 16 bins"),
        (filterbank(), ["--period", 0.04, "--bins", 4096], "give --bins 40 or fewer"),
        (filterbank(), ["--period", 0.04, "--bins", 8], "give 16 to 131072"),
        (filterbank(), ["--period", 0.04, "--dm", 90000], "dispersion sweep"),
        (filterbank(), ["--period", 0.04, "--dm", "nan"], "DM of nan"),
        (filterbank(), ["--period", 0], "period of 0"),
        (filterbank(), ["--period", 0.04, "--polyco", "a"], "not both"),
        (filterbank(), ["--period", 0.04, "--band", "1:2"], "no channel lies"),
        (filterbank(), ["--period", 0.04, "--subbands", 5], "4 channels"),
        (filterbank(0 * SAMPLES), ["--period", 0.04], "zapped"),
        (filterbank(nchans=7), [], "truncated within a sample"),
        (filterbank(SAMPLES[:0]), [], "no samples"),
        (filterbank(nbits=3), [], "nbits 3"),
        (filterbank(tsamp=-1.0), [], "cannot last"),
        (filterbank(foff=-900.0), [], "frequencies"),
        (filterbank(foff=None, fofg=-10.0), [], "'fofg' but no 'foff'"),
        (filterbank(data_type=3), [], "not a filterbank"),
        (cut_short("a.fil", 100), [], "truncated"),
        (cut_short("a.sf", 5900), [], "truncated"),
        (cut_short("a.npz", -30), [], "truncated"),
        (cut_short("a.dat", None), [], "put bad.inf beside it"),
        (cut_short("a.inf", None), [], "is not beside it"),
        (cut_short("a.fits", None), ["--bins", 32], "already folded"),
        (cut_short("a.fits", None), ["--gate", 2], "cannot span"),
        (lambda path, files: path.write_bytes(gzip.compress((files / "a.fits").read_bytes())), [], "gunzip"),
        (lambda path, _: path.write_bytes(bytes(9000)), [], "header"),
        (lambda path, _: path.write_text("FORMAT 1\na.ar 1400 60000.5 1 gbt\n"), [], "holds TOAs"),
        (lambda path, _: os.mkfifo(path), [], "pipe"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_exits_2_with_one_message_and_no_output(make, options, cause, files, tmp_path, run):
    make(path := tmp_path / ("bad.inf" if "not beside" in cause else "bad.dat"), files)
    code, out, err = run("toas", path, *options, "--template", files / "template.npy", "-o", tmp_path / "a.tim")
    assert (code, out, err.count("\n")) == (2, "", 1) and path.name in err and cause in err
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "cause"),
    [("flat.npy", "flat"), ("nan.txt", "NaN"), ("short.txt", "3 phase bins"), ("a.fil", "time series")],
)
def test_a_nonsensical_template(name, cause, files, run):
    np.save(files / "flat.npy", np.ones(64))
    np.savetxt(files / "nan.txt", np.r_[gaussian(20), np.nan])
    np.savetxt(files / "short.txt", [1, 2, 1])
    code, out, err = run("toas", files / "a.fits", "--template", files / name)
    assert (code, out) == (2, "") and name in err and cause in err


def test_files_that_do_not_belong_together(files, tmp_path):
    later = 60000.5 + 0.2 / 86400
    for index, (keys, cause) in enumerate(
        [
            ({"tstart": later, "source_name": "other"}, "source"),
            ({"tstart": later, "fch1": 700.0}, "band"),
            ({"tstart": later, "tsamp": 2e-3}, "sampling"),
            ({"tstart": later + 0.0005 / 86400}, "does not go on"),
            ({}, "overlaps"),
        ]
    ):
        with pytest.raises(fastjit.InputError, match=rf"{index}\.fil: .*{cause}"):
            fastjit.open([files / "a.fil", write_sigproc(tmp_path / f"{index}.fil", SAMPLES, 4, **keys)], period=0.04)
    assert (
        fastjit.open(
            [write_sigproc(tmp_path / "b", SAMPLES, 4, tstart=later), files / "a.fil"], period=0.04, dm=0
        ).pulses
        == 10
    )
    for pair in (("a.fits", "a.sf"), ("a.sf", "a.fits"), ("a.fits", "a.fil"), ("a.matrix", "a.fold")):
        with pytest.raises(fastjit.InputError, match=pair[1]):
            fastjit.open([files / name for name in pair], period=0.04)
    write_psrfits(tmp_path / "b.fits", DATA, number=np.arange(5, 10), subint={"DM": 300.0}, primary={"TELESCOP": "GBT"})
    with pytest.raises(fastjit.InputError, match="its telescope"):
        fastjit.open([files / "a.fits", tmp_path / "b.fits"])


CAPPED = """
import os, resource, sys
import fastjit.formats.search.folding, fastjit.jobs.info
from fastjit.cli.main import main
used = int(open("/proc/self/statm").read().split()[0]) * os.sysconf("SC_PAGE_SIZE")
resource.setrlimit(resource.RLIMIT_AS, (used + 2**28,) * 2)
print(*(main(["info", path, "--period", "1"]) for path in sys.argv[1:]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is set from /proc")
def test_huge_promises_are_refused_under_a_memory_cap(files, tmp_path):
    def card(key, value):
        return f"{key:8}= {value:20}".encode()

    for name, source, key, old in (
        ("bins", "a.fits", "NBIN", 16),
        ("channels", "a.fits", "NCHAN", 3),
        ("rows", "a.fits", "NAXIS2", 5),
        ("samples", "a.sf", "NSBLK", 100),
    ):
        (tmp_path / name).write_bytes((files / source).read_bytes().replace(card(key, old), card(key, 2 * 10**9)))
    write_sigproc(tmp_path / "wide", SAMPLES, nchans=2**31 - 1)
    write_sigproc(tmp_path / "slow", SAMPLES, tsamp=1e300)
    (tmp_path / "npy").write_bytes(
        (files / "a.npy").read_bytes().replace(b"(2, 3, 16), }       ", b"(99999999, 3, 16), }")
    )
    (tmp_path / "pdv").write_text(pdv(DATA).replace("Nsub: 5", "Nsub: 999999999999"))
    (tmp_path / "line").write_text("1 " * 2**23)
    for name, start in (
        ("fits header", b"SIMPLE  ="),
        ("sigproc header", b"\x0c\0\0\0HEADER_START"),
        ("zip", b"PK\3\4"),
    ):
        (tmp_path / name).write_bytes(start)
        os.truncate(tmp_path / name, 2**30)
    paths = sorted(tmp_path.iterdir())
    done = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["2"] * len(paths)
    assert all(path.name in line for path, line in zip(paths, done.stderr.splitlines(), strict=True))
