"""The report: what it says, that a browser shows it, and that drawing it never costs a file."""

import base64
import dataclasses
import io
import json
import re
import shutil
import subprocess
import sys
import tracemalloc
import zipfile
from html.parser import HTMLParser
from pathlib import Path

import filelock
import matplotlib.image
import numpy as np
import pytest
from folders import contents
from hypothesis import given
from hypothesis import strategies as st
from reference import gaussian, pulses

import fastjit
from fastjit.figures.findings import as_phase, with_error
from fastjit.figures.marks import HEAT, Axis, Figure, Image, Line, Panel, Points
from fastjit.figures.source import Source
from fastjit.formats.outputs.folder import WORK_FOLDER
from fastjit.jobs.report import write_report
from fastjit.model.effects import Change, Mode, Nulls, Ripple, Subpulses
from fastjit.notebook.results import Results, stored_of
from fastjit.report.contents import FIGURES, describe_figures
from fastjit.report.layout import lay_out
from fastjit.report.page import report_page
from fastjit.report.publication import figure_file
from fastjit.report.scales import Scale
from fastjit.report.svg import panel_svg
from fastjit.results.estimate import Estimate
from fastjit.results.variables import Variables
from fastjit.results.writer import ResultsWriter
from fastjit.studies.catalogue import declarations

HEADER = "</title><script>document.title=1</script><img src=x>$\\frac{$ &amp; \"'"
BUSY = fastjit.Model(
    [fastjit.Component(0.97, 0.012, 1, 0.3, 0.2), fastjit.Component(0.04, 0.016, 0.6, 0.3, 0.2)],  # across phase 0
    pulses=1500,
    channels=4,
    bins=128,
    snr=40,
    period=0.253,
    source=HEADER,
    nulls=Nulls(0.1, 8),
    modes=(Mode(60), Mode(30, (0.3, 2.0))),
    subpulses=Subpulses(7.3, 0.03, 0.3),
    ripple=(Ripple(50, 0.02),),
)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(text)
        self.text = self.text.replace("\N{NO-BREAK SPACE}", " ")
        self.drawn = re.findall(r'<section id="([\w-]+)"><h2>[^<]*</h2><figure', text)
        self.absent = dict(re.findall(r'class="absent" id="([\w-]+)">.*? No figure: (.+)\.</p>', text))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("href", "src")]

    def handle_data(self, data):
        self.text += data


def whole_page(results):
    page = Page(report_page(stored_of(results)))
    assert sorted([*page.drawn, *page.absent]) == sorted(FIGURES)
    assert not re.search(r"a fault in fastjit|\b(nan|inf|None)\b", page.text)
    return page


def rebuilt(results, variables, **summary):
    """The same results, with other values."""
    writer, old = ResultsWriter(None), Variables(stored_of(results))
    for name, values in ({name: old.read(name) for name in old.shapes} | variables).items():
        writer.put_variable(declarations()[name], values)
    return Results(writer.finish(results.summary | summary))


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "busy"
    fastjit.analyze(fastjit.simulate(BUSY), per_channel=True, output=folder, threads=1)
    return folder


@pytest.fixture
def small(tmp_path):
    """The arguments of a quick analysis."""
    np.save(tmp_path / "in.npy", pulses(6, 32, [(0.5, 0.05, 0.5, 0.3)], 0.02))
    return "analyze", tmp_path / "in.npy", "-o", tmp_path / "out", "--quiet"


def test_page_tells_what_was_found(busy):
    results = fastjit.open_results(busy)
    page = whole_page(results)
    assert set(page.absent) <= {"changes", "model", "correction"}
    assert page.text.index("Findings") < page.text.index("Warnings") < page.text.index("Pulse stack")
    assert f"The jitter is {as_phase(results['jitter_per_pulse'], 0.253)} per pulse" in page.text
    for words in ("between 2 modes", "Nulls make up", r"P3 of 7\.[23]", r"ripple at (50\.0|49\.9)", "ECORR"):
        assert re.search(words, page.text)
    assert "is null:" not in page.text
    assert all(link.startswith(("#", "data:image/png")) for link in page.links)
    assert (busy / "report.html").read_bytes() == report_page(stored_of(results)).encode()


def test_figures_hold_the_results_in_their_units(busy):
    results = fastjit.open_results(busy)
    drawn = {section.name: section.figure for section in describe_figures(Source(stored_of(results)))}
    scatter = drawn["averaging"].panels[0]
    assert scatter.y.label == "TOA scatter (µs)"
    np.testing.assert_allclose(scatter.marks[-1].y, results["toa_scatter"] * 253e3)
    pair = drawn["subbands"].panels[0].marks[-1]
    assert np.corrcoef(pair.x, pair.y)[0, 1] == pytest.approx(results["subband_correlation"].min().item(), abs=1e-4)
    stack = drawn["stack"].panels[1].image
    assert 0.1 < stack.x[1] - stack.x[0] < 0.4 and stack.x[0] % 1 > 0.8  # one piece, though it wraps


def test_changes_and_the_model_are_drawn():
    steady = dataclasses.replace(BUSY, nulls=None, modes=(), subpulses=None, ripple=(), channels=1)
    results = fastjit.analyze(fastjit.simulate(dataclasses.replace(steady, changes=(Change(700, 300, (1, 2)),))))
    page = whole_page(results)
    assert {"changes", "model"} <= set(page.drawn) and re.search(r"abruptly at pulse (69|70)\d", page.text)
    assert f"predicts {as_phase(results['model_jitter_per_pulse'], 0.253)} per pulse" in page.text
    assert all(with_error(part.jitter) in page.text for part in results["model_components"])


@pytest.mark.parametrize(
    ("data", "missing", "reason"),
    [
        (np.random.default_rng(0).normal(size=(64, 3, 32)), "averaging", "no pulse was found"),
        (pulses(1, 64, [(0.5, 0.03, 0, 0)], 0.01), "stack", "only one row"),
        (pulses(3, 16, [(0.5, 0.08, 0.5, 0.3)], 0.01, channels=2), "dot-products", "too few"),
        (pulses(200, 64, [(0.5, 0.03, 0, 0)], 1.5), "snr", "bright enough"),
        (np.tile(gaussian(64), (40, 2, 1)), "arrival", "fewer than two"),
        (1e-18 * pulses(70, 33, [(0.5, 0.05, 0.5, 0.3)], 0.02), "subbands", "only one subband"),
    ],
)
def test_a_figure_that_the_data_cannot_support_says_why(data, missing, reason):
    assert reason in whole_page(fastjit.analyze(data, threads=1)).absent[missing]


@pytest.mark.parametrize("name", ["pulses/B1839-04.fits", "archives/J1644-4559_iar.fits"])
def test_real_pulsars(name, real):
    assert len(whole_page(fastjit.analyze(real / name, threads=1)).drawn) >= 13


def test_results_of_the_first_version(tmp_path):
    zipfile.ZipFile(Path(__file__).parents[1] / "samples/results-v1.zip").extractall(tmp_path)
    page = whole_page(fastjit.open_results(tmp_path))
    assert "acf" in page.drawn and "analyse the data again" in page.absent["stack"]


def test_a_long_wide_observation_stays_small(busy):
    results, rows, channels = fastjit.open_results(busy), 400_000, 2048
    old = Variables(stored_of(results))
    names = (name for name in old.shapes if declarations()[name].dimensions in (("pulse",), ("pulse", "component")))
    variables = {name: np.resize(old.read(name), (rows, *old.shapes[name][1:])) for name in names} | {
        "pulse_number": np.arange(rows),
        "frequency": np.linspace(1600, 1200, channels),
        "channel_rfi_score": np.full(channels, 0.5),
        "channel_correlation": np.random.default_rng(0).random((channels, channels)),
    }
    variables["rfi_score"][123_457] = 50
    large = rebuilt(results, variables, pulses=rows, channels=channels)
    tracemalloc.start()
    text = report_page(stored_of(large))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(text) < 600_000 and peak < 25e6 and "fault" not in Page(text).text
    assert 123_457 in FIGURES["interference"].draw(Source(stored_of(large))).panels[0].marks[-1].x


def test_variables_are_read_as_xarray_reads_them(vela_results):
    variables = Variables(stored_of(vela_results))
    for name in variables.shapes:
        np.testing.assert_array_equal(variables.read(name), vela_results[name])
    np.testing.assert_array_equal(variables.read("channel_toa", 7, [3, 1]), vela_results["channel_toa"][::7, [3, 1]])


@given(st.floats(-1e30, 1e30), st.floats(0, 1e30), st.booleans())
def test_any_axis_holds_its_values_and_has_ticks(low, span, log):
    values = np.float32([low, low + span]).astype(float)
    values = abs(values) + 1e-40 if log else values
    scale = Scale.of(Axis("", log), values, 6)
    assert (abs(scale.fraction(values) - 0.5) <= 0.5).all()
    assert 2 <= len(set(scale.ticks.values())) == len(scale.ticks) <= 9


def test_both_writers_put_a_cell_where_it_belongs():
    """Frequencies fall and have a gap; the one bright cell is at the lowest x and the highest y."""
    values = np.zeros((4, 2))
    values[0, 0] = 1
    image = Image.at(values, [0, 1], [1500, 1400, 1100, 1000], "", top=100)
    figure = Figure([Panel(Axis("$\\frac{$ <b>"), Axis(""), image=image)], "")
    (frame,) = lay_out(figure)
    svg = panel_svg(frame)
    assert "$\\frac{$ &lt;b&gt;" in svg
    embedded = matplotlib.image.imread(io.BytesIO(base64.b64decode(re.search('base64,([^"]*)', svg)[1])))
    sheet = matplotlib.image.imread(io.BytesIO(figure_file(figure, "png")))
    zoom = sheet.shape[1] / frame.panel.width
    top, bottom, left, right = (round(zoom * edge) for edge in (frame.top, frame.bottom, frame.left, frame.right))
    for picture in (embedded, sheet[top:bottom, left:right]):
        rows, columns = picture.shape[:2]
        green = picture[[rows // 12, rows // 2, -rows // 12]][:, [columns // 4, 3 * columns // 4], 1]
        np.testing.assert_allclose(green, [[0.98, 0.04], [0.86, 0.86], [0.04, 0.04]], atol=0.02)


def test_marks_land_on_their_values():
    axis = Axis("", log=True, limits=(1, 100))
    marks = [Points([10], [100]), Line([1, 10, np.nan, 100], [1, 10, 1, 100])]
    (frame,) = lay_out(Figure([Panel(axis, axis, marks)], ""))
    x, y = 5 * (frame.right - frame.left), 5 * (frame.bottom - frame.top)
    assert re.findall('d="([^"]*)"', panel_svg(frame))[:2] == [f"M{x} 0h0", f"m0 {2 * y} {x} {-y}m{x} {-y}"]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.3012, 0.0114, "0.301 ± 0.011"),
        (-2.0312e-6, 4.1e-8, "(-2.031 ± 0.041)e-6"),
        (120.4, 31, "120 ± 31"),
        (3.21e9, 2e8, "(3.21 ± 0.20)e9"),
        (0.5, np.nan, "0.5"),
    ],
)
def test_values_are_rounded_to_their_errors(value, error, text):
    assert with_error(Estimate(value, error)) == text


def test_times_allow_for_the_gate(busy):
    gated = rebuilt(fastjit.open_results(busy), {}, gate=0.5, jitter_per_pulse={"value": 0.02, "error": 0.002})
    assert "0.0200 ± 0.0020 cycles = 2.53 ± 0.25 ms" in whole_page(gated).text


def test_a_browser_shows_it_and_header_text_stays_text(busy, tmp_path):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    # Its sandbox cannot start in a container, and no name resolves, as on a machine that is offline.
    options = "--headless", "--no-sandbox", "--host-resolver-rules=MAP * ~NOTFOUND", "--enable-logging=stderr"
    places = f"--user-data-dir={tmp_path}/profile", f"--screenshot={tmp_path}/page.png", "--window-size=1000,3000"
    command = [chromium, *options, *places, "--dump-dom", (busy / "report.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=120)
    page = Page(shown.stdout)
    assert page.text.count(HEADER) == 3 and not page.tags & {"script", "img"}  # the title, heading and footer
    assert page.drawn == whole_page(fastjit.open_results(busy)).drawn
    assert "CONSOLE" not in shown.stderr  # where a bad path or a refused request would be told
    pixels = matplotlib.image.imread(tmp_path / "page.png")[..., :3] * 255
    assert np.mean(abs(pixels - list(bytes.fromhex(HEAT[0][1:]))).max(axis=-1) < 20) > 0.02  # the images


def test_figures_come_and_go_with_their_results(small, run, tmp_path):
    out = tmp_path / "out"
    assert run(*small)[0] == 0
    first = contents(out)
    assert run(*small, "--overwrite", "--no-report")[0] == 0 and not (out / "report.html").exists()
    assert run("report", out)[0] == 0 and contents(out) == first
    (out / "figure-mine.pdf").write_text("mine")
    assert "figures beside it" in run("report", out, "--figures", "pdf")[1]
    drawn = contents(out)
    assert {f"figure-{name}.pdf" for name in Page(first["report.html"].decode()).drawn} < set(drawn)
    assert drawn["figure-stack.pdf"].startswith(b"%PDF") and not (out / WORK_FOLDER).exists()
    assert run("report", out, "--figures", "pdf", "--quiet") == (0, "", "") and contents(out) == drawn
    assert run(*small, "--overwrite")[0] == 0
    assert contents(out) == first | {"figure-mine.pdf": b"mine"}


def test_report_refuses_and_changes_nothing(small, run, tmp_path):
    out = tmp_path / "out"
    run(*small, "--no-report")

    def refusal():
        before, (code, _, err) = contents(out), run("report", out)
        assert (code, err.count("\n")) == (2, 1) and contents(out) == before
        return err

    (out / "report.html").write_text("mine")
    assert "did not write" in refusal()
    (out / "report.html").unlink()
    (out / WORK_FOLDER / "interrupted").mkdir(parents=True)
    with filelock.FileLock(out / WORK_FOLDER / "lock"):
        assert "another fastjit" in refusal()
    chunk = out / "results.zarr/mean_profile/c.0"
    chunk.write_bytes(b"oops" + chunk.read_bytes()[4:])
    assert "mean_profile/c.0 is missing or damaged" in refusal()
    assert (out / WORK_FOLDER / "interrupted").exists()
    assert "summary.json" in run("report", tmp_path / "nowhere")[2]


def test_results_in_memory_go_to_a_named_place(small, tmp_path):
    results = fastjit.analyze(small[1])
    with pytest.raises(fastjit.InputError, match="only in memory"):
        write_report(results)
    page, first, *_ = write_report(results, tmp_path / "paper/a.html", figures="png")
    assert (
        page.read_bytes() == report_page(stored_of(results)).encode()
        and matplotlib.image.imread(first).shape[1] == 2160
    )
    assert write_report(results, tmp_path / "paper") == [tmp_path / "paper/report.html"]
    with pytest.raises(fastjit.InputError, match="already exists"):
        write_report(results, page)
    assert write_report(results, page, overwrite=True) == [page]


def test_a_fault_in_drawing_loses_no_result(small, tmp_path, monkeypatch, caplog):
    monkeypatch.setitem(FIGURES, "stack", dataclasses.replace(FIGURES["stack"], draw=lambda _: 1 / 0))
    fastjit.analyze(small[1], output=tmp_path / "a")
    page = Page((tmp_path / "a/report.html").read_text(encoding="utf-8"))
    assert "ZeroDivisionError" in page.absent["stack"] and "waterfall" in page.drawn
    monkeypatch.setattr("fastjit.report.page.lay_out", None)
    assert fastjit.analyze(small[1], output=tmp_path / "b")["toa"].size == 6
    assert "report.html" not in json.loads((tmp_path / "b/summary.json").read_text())["files"]
    assert "The report could not be drawn" in caplog.text


def test_the_page_needs_no_slow_import(busy):
    probe = "import sys, fastjit\nfrom fastjit.report.page import report_page\n"
    probe += "report_page(fastjit.open_results(sys.argv[1])._stored); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", probe, busy], capture_output=True, text=True, check=True).stdout
    assert not {"matplotlib", "xarray", "pandas"} & set(loaded.split())
