"""Results in a notebook: indexing them, showing them, and plotting them in the user's style."""

import dataclasses
import pickle
import zipfile
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import xarray
from matplotlib import pyplot

import fastjit
from fastjit import methods
from fastjit.results.estimate import Estimate, Kind
from fastjit.studies.jitter_model.result import FittedComponent

MODEL = fastjit.Model(
    [fastjit.Component(0.5, 0.02, modulation=0.5, jitter=0.3)],
    pulses=600,
    channels=4,
    bins=128,
    snr=30,
    period=0.25,
    band=(1200, 1600),
    source="<b>J0000</b>",
)


@pytest.fixture(scope="module")
def results():
    return fastjit.analyze(fastjit.simulate(MODEL), per_channel=True)


@pytest.fixture(autouse=True)
def _no_screen():
    matplotlib.use("agg")
    yield
    pyplot.close("all")


def test_any_name_can_be_looked_up(results):
    assert "toa" in results and "jitter_per_pulse" in results and "nonsense" not in results and 3 not in results
    jitter = results["jitter_per_pulse"]
    assert {"value": jitter.value, "error": jitter.error} == results.summary["jitter_per_pulse"]
    assert (jitter.unit, results["jitter_one_hour_s"].unit, results["efac"].unit) == ("cycles", "s", "")
    assert results["modes"] == 1 and results["toa"].dims == ("pulse",)
    assert set(results[["toa", "snr"]].data_vars) == {"toa", "snr"}
    assert all(name in results for name in results) and {"toa", "efac"} < set(results.keys())
    with pytest.raises(KeyError):
        results["nonsense"]
    assert pickle.loads(pickle.dumps(results))["jitter_per_pulse"] == jitter


def test_a_missing_estimate_says_why(results):
    ripple = results["ripple_hz"]
    assert not ripple and ripple.kind is Kind.NONE_FOUND and ripple.reason == results.summary["reasons"]["ripple_hz"]
    assert results["dm_offset"].kind is Kind.UNTESTED
    assert 0 < results["equad"].upper_limit < results["ecorr"].value


def test_dimensions_have_physical_coordinates(results, tmp_path):
    toa = results["channel_toa"]
    np.testing.assert_allclose(toa["frequency"], [1250, 1350, 1450, 1550])
    np.testing.assert_allclose(toa["time"], 0.25 * np.arange(600))
    np.testing.assert_allclose(results["mean_profile"]["phase"], np.arange(128) / 128)
    assert {"subband_frequency", "group_pulse_number"} <= set(results["subband_toa"].coords)
    assert {"frequency", "channel_b_frequency"} <= set(results["channel_correlation"].coords)
    fastjit.analyze(np.random.default_rng(0).normal(size=(9, 32)), output=tmp_path, report=False)
    assert "pulse_number" in xarray.open_zarr(tmp_path / "results.zarr")["toa"].coords


def test_the_summary_says_when_where_and_at_what_frequency(results, real):
    assert [results.summary[name] for name in ("duration_s", "frequency_mhz", "bandwidth_mhz")] == [150, 1400, 400]
    archive = fastjit.analyze(real / "archives/J1909-3744_gmrt.fits")
    assert archive["telescope"] == "GMRT" and 50000 < archive["start_mjd"] < 62000
    assert (archive["frequency_mhz"], archive["bandwidth_mhz"]) == pytest.approx((400, 200), abs=1)
    assert "GMRT · MJD" in archive._repr_html_()


def test_reprs_are_short_and_escaped(results):
    assert len(repr(results).splitlines()) < 8 and "Jitter per pulse: 0.00" in repr(results)
    assert "<b>J0000" not in results._repr_html_() and "&lt;b&gt;J0000" in results._repr_html_()
    jitter = methods.measure_jitter(fastjit.simulate(MODEL))
    assert repr(jitter.per_pulse) == f"<Estimate {jitter.per_pulse}>" and str(jitter.per_pulse).endswith(" cycles")
    assert str(jitter.per_pulse) in repr(jitter) and str(jitter.per_pulse) in jitter._repr_html_()
    assert "none found" in repr(results["ripple_hz"]) and "none found" in results["ripple_hz"]._repr_html_()


def test_every_figure_can_be_plotted(results):
    assert {"stack", "averaging", "channels"} <= set(results.figures) and "changes" not in results.figures
    for name in results.figures:
        figure = results.plot(name)
        assert all(axes.has_data() for axes in figure.axes) and figure.axes[0].get_xlabel()
        pyplot.close(figure)
    results.plot("spectra").canvas.draw()


def test_a_plot_takes_the_users_style_and_axes(results):
    with matplotlib.rc_context({"axes.prop_cycle": matplotlib.cycler(color=["#123456", "#654321"]), "font.size": 21}):
        axes = results.plot("acf", figsize=(3, 2)).axes[0]
        assert matplotlib.colors.to_hex(axes.lines[0].get_color()) == "#123456"
    assert axes.xaxis.label.get_fontsize() == 21 and axes.figure.get_size_inches().tolist() == [3, 2]

    figure, (left, right) = pyplot.subplots(1, 2)
    assert results.plot("averaging", [left, right]) is figure and right.get_ylabel() == "Mean mismatch"
    figure, (left, right) = pyplot.subplots(1, 2)
    results.plot("averaging", ax=left, panel=0)
    np.testing.assert_allclose(left.containers[-1][0].get_ydata().astype(float), results["toa_scatter"] * 250e3, 1e-6)
    results.plot("averaging", ax=right)
    assert len(figure.axes) == 3 and right.has_data()


def test_a_plot_that_cannot_be_made_says_why(results):
    for name, options, words in (
        ("nonsense", {}, "choose from stack"),
        ("changes", {}, "no figure 'changes'"),
        ("acf", {"panel": 4}, "panels 0 to 0"),
        ("averaging", {"ax": pyplot.subplots(3)[1]}, "2 panels"),
    ):
        with pytest.raises(fastjit.InputError, match=words):
            results.plot(name, **options)


def test_released_results_have_all_of_this(tmp_path):
    zipfile.ZipFile(Path(__file__).parents[1] / "samples/results-v1-whole.zip").extractall(tmp_path)
    old = fastjit.open_results(tmp_path)
    assert old["jitter_per_pulse"].value == old.summary["jitter_per_pulse"]["value"]
    assert old["start_mjd"] is None and "do not hold" in old["drift_curvature"].reason
    assert "Jitter per pulse" in repr(old) and len(old.figures) >= 15
    assert old.plot("averaging").axes


def test_an_estimate_with_a_unit_still_unpacks_as_value_and_error():
    estimate = Estimate(2.0, 0.5).with_unit("s")
    assert dataclasses.astuple(estimate) == (2.0, 0.5)
    assert pickle.loads(pickle.dumps(estimate)).unit == "s"
    component = FittedComponent(**dict.fromkeys(FittedComponent.declared, estimate))
    assert list(vars(component)) == ["phase", "width", "amplitude", "modulation", "jitter"]
