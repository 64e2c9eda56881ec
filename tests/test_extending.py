"""The new study and the new format that docs/design.md shows work as it says, each with one line in a list."""

import re
import sys
import types
from pathlib import Path

import numpy as np
import pytest
from numpy.random import default_rng
from pulsars import ONE, pulses

import fastjit
from fastjit.formats import recognising
from fastjit.studies import catalogue

DESIGN = (Path(__file__).parents[1] / "docs" / "design.md").read_text(encoding="utf-8")
STUDY, FORMAT = re.findall(r"```python\n(.*?)```", DESIGN, re.DOTALL)
PROFILES = pulses(default_rng(0), ONE, 100, 64, m=0.3, noise=0.01).astype("<f4")


def module_of(source, monkeypatch):
    module = types.ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", module)
    exec(source, vars(module))
    return module


@pytest.fixture
def with_peaks(monkeypatch):
    listed = catalogue.STUDIES
    extended = (*listed, module_of(STUDY, monkeypatch).measure_peaks)
    import fastjit.jobs.analyze  # noqa: F401  (so that every module that names the list is loaded)

    for name, module in list(sys.modules.items()):
        if name.startswith("fastjit.") and vars(module).get("STUDIES") is listed:
            monkeypatch.setattr(module, "STUDIES", extended)
    catalogue.declarations.cache_clear()
    yield
    catalogue.declarations.cache_clear()


def test_a_new_study(with_peaks, run, tmp_path):
    np.save(tmp_path / "in.npy", PROFILES)
    code, table, _ = run("analyze", tmp_path / "in.npy", "-o", tmp_path / "out")
    results = fastjit.open_results(tmp_path / "out")
    np.testing.assert_allclose(results["peak_height"], PROFILES.max(axis=1), atol=0.02)
    assert results["mean_peak"].value == pytest.approx(1, abs=0.1) and results["mean_peak"].unit == "input units"
    assert code == 0 and "Mean peak" in table and "Mean peak" in results._repr_html_()
    assert "Pulses peak at " in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_a_new_format(monkeypatch, tmp_path):
    monkeypatch.setattr(recognising, "FORMATS", (module_of(FORMAT, monkeypatch).RAW, *recognising.FORMATS))
    (tmp_path / "pulses.raw").write_bytes(b"RAWPULSE" + (64).to_bytes(4, "little") + PROFILES.tobytes())
    np.testing.assert_array_equal(fastjit.analyze(tmp_path / "pulses.raw")["toa"], fastjit.analyze(PROFILES)["toa"])
