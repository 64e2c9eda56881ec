"""The command line."""

import json
import pickle
import re
import subprocess
import sys

import numpy as np
import pytest
import xarray
from archives import write_psrfits
from reference import gaussian, pulses

import fastjit


@pytest.fixture
def data(tmp_path):
    np.save(tmp_path / "pulses.npy", pulses(80, 64, [(0.5, 0.03, 0.5, 0.3)], 0.02, channels=4))
    return tmp_path / "pulses.npy"


def test_demo_finds_the_truth(run, tmp_path):
    from fastjit.jobs.demo import MODEL
    from fastjit.model.expected import expected_findings

    code, out, _ = run("demo", "-o", tmp_path / "demo")
    assert code == 0 and "Truth" in out and (tmp_path / "demo/report.html").exists()
    assert re.search(r"Jitter in one hour +1\.\d+ ± 0\.\d+ µs +1\.16 µs", out)
    assert re.search(r"Mains ripple +none found +none", out)
    summary, truth = fastjit.open_results(tmp_path / "demo").summary, expected_findings(MODEL)
    assert summary["effective_width"] == pytest.approx(truth.pop("effective_width"), rel=0.01)
    for name, value in truth.items():
        assert abs(summary[name]["value"] - value) < 3 * summary[name]["error"]
    assert run("demo", "-o", tmp_path / "demo", "--quiet", "--no-report") == (0, "", "")
    assert not (tmp_path / "demo/report.html").exists()


def test_the_table_speaks_for_nulls_and_stderr_keeps_the_cautions(run, tmp_path):
    profiles = pulses(300, 64, [(0.5, 0.03, 0.3, 0.3)], 0.02)
    profiles[17, ..., 5:9] += 3
    np.save(tmp_path / "pulses.npy", profiles)
    code, out, err = run(
        "analyze", tmp_path / "pulses.npy", "-o", tmp_path / "out", "--exclude-rfi", "--arrival-bins", 1
    )
    assert code == 0 and "1 of 300 rows hold interference" in err and "is null" not in err
    for row in ("RFI +1 of 300 pulses, left out", "P3 +none found", "Jitter in one hour +the period is not known"):
        assert re.search(row, out)
    assert fastjit.open_results(tmp_path / "out").summary["arrival_width"] == 1 / 64


def test_analyze_leaves_the_promised_names(data, run, tmp_path):
    np.save(tmp_path / "template.npy", 3 * gaussian(64, width=0.03) + 1)
    options = "--subbands", 2, "--group", 4, "--per-channel", "--no-report", "--period", 0.5, "--profile"
    code, out, _ = run("analyze", data, "-o", tmp_path / "out", "--template", tmp_path / "template.npy", *options)
    assert code == 0 and "profiles per second" in out and "kernels" in out
    found = xarray.open_zarr(tmp_path / "out/results.zarr")
    promised = {
        "toa toa_error amplitude snr mismatch toa_residual acf_width": {"pulse": 80},
        "template mean_profile": {"bin": 64},
        "acf_single acf_average": {"lag": 33},
        "subband_toa": {"group": 20, "subband": 2},
        "subband_correlation": {"subband": 2, "subband_b": 2},
        "channel_toa channel_toa_error": {"pulse": 80, "channel": 4},
        "channel_correlation": {"channel": 4, "channel_b": 4},
        "pca_components": {"component": 16, "bin": 64},
        "pca_scores": {"pulse": 80, "component": 16},
    }
    for names, sizes in promised.items():
        assert all(list(found[name].sizes.items()) == list(sizes.items()) for name in names.split())
    assert all(variable.attrs["units"] for variable in found.variables.values())
    np.testing.assert_allclose(found.template, gaussian(64, width=0.03), atol=1e-5)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["period_s"], summary["version"], summary["options"]["group"]) == (0.5, fastjit.__version__, 4)
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == sorted(summary["files"])
    assert "report.html" not in summary["files"]


def test_simulate_convert_info(run, tmp_path):
    assert (
        run("simulate", "--preset", "vela", "--pulses", 200, "--channels", 8, "--bins", 64, "-o", tmp_path / "a")[0]
        == 0
    )
    code, _, err = run("convert", tmp_path / "a", "-o", tmp_path / "b", "--band", "2685:2985")
    assert code == 0 and "2 channels outside the band" in err
    facts = json.loads(run("info", tmp_path / "b", "--json")[1])
    assert [facts[key] for key in ("pulses", "channels", "bins", "period_s", "dm", "gaps")] == [
        200,
        6,
        64,
        0.0893,
        67.97,
        2,
    ]
    assert "simulated Vela" in run("info", tmp_path / "b")[1]


def test_header_text_cannot_restyle_the_terminal(run, tmp_path):
    write_psrfits(
        tmp_path / "a.fits",
        pulses(4, 32, [(0.5, 0.05, 0, 0)], 0.01)[:, None, None],
        primary={"SRC_NAME": "[/bold]X[2J"},
    )
    (tmp_path / "a.fits").write_bytes((tmp_path / "a.fits").read_bytes().replace(b"X[2J", b"\x1b[2J"))
    assert "[/bold] [2J" in run("info", tmp_path / "a.fits")[1]


def saved(array):
    return lambda path, _: np.save(path, array)


BAD_FILES = {
    "No such file": lambda path, _: None,
    "empty": lambda path, _: path.touch(),
    "truncated": lambda path, good: path.write_bytes(good.read_bytes()[:-100]),
    "header": lambda path, good: path.write_bytes(good.read_bytes()[:40]),
    "not recognised": lambda path, _: path.write_bytes(pickle.dumps([1, 2])),
    "holds no PSRFITS": lambda path, _: path.mkdir(),
    "pickled": saved(np.array([{}])),
    "real numbers": saved(np.ones((4, 32), complex)),
    "no profiles": saved(np.ones((0, 32))),
    "8 phase bins": saved(np.ones((32, 8))),
    "its shape": saved(np.ones((2, 3, 3, 3, 32))),
    "zapped": saved(np.zeros((4, 3, 32))),
}


@pytest.mark.parametrize("cause", BAD_FILES)
def test_bad_files_exit_2_with_one_message(cause, data, run, tmp_path):
    BAD_FILES[cause](tmp_path / "bad.npy", data)
    code, out, err = run("analyze", tmp_path / "bad.npy", "-o", tmp_path / "out", "--quiet")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert "bad.npy" in err and cause in err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--subbands", 5], "4 channels"),
        (["--group", 81], "80 rows"),
        (["--group", 0], "1 or more"),
        (["--arrival-bins", "nan"], "bins wide"),
        (["--band", "1:2"], "no frequencies"),
        (["--band", "2:1"], "below"),
        (["--period", -1], "period"),
        (["--period", "nan"], "period"),
        (["--dm", -3], "DM"),
        (["--template", "nowhere.npy"], "nowhere.npy"),
        (["--threads", 2, "--workers", 2], "not allowed"),
    ],
)
def test_bad_options_exit_2(options, cause, data, run, tmp_path):
    code, _, err = run("analyze", data, "-o", tmp_path / "out", *options)
    assert (code, err.count("\n")) == (2, 1) and cause in err
    assert not (tmp_path / "out").exists()


def test_help_imports_no_library():
    probe = "import sys\nfrom fastjit.cli.main import main\n"
    probe += "try: main(['analyze', '--help'])\nexcept SystemExit: print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True, check=True).stdout.split()
    assert "--per-channel" in loaded
    assert not {"numpy", "numba", "scipy", "zarr", "dask", "xarray", "rich"} & set(loaded)


def test_every_public_name_is_documented():
    assert all(getattr(fastjit, name).__doc__ for name in fastjit.__all__)
