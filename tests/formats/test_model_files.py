"""Models in TOML: written, read back, and refused with a reason."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import fastjit
from fastjit.formats.model_file import model_text
from fastjit.model import effects
from fastjit.model.model import VELA

ROOT = Path(__file__).parents[2]
COMPONENT = "\n[[components]]\nphase = 0.5\nwidth = 0.02\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_model_survives_its_file(tmp_path, encoding):
    model = dataclasses.replace(VELA, source='Véla "B0833"\\\n', snr=np.inf, drift=np.float64(1e-7), bins=np.int64(64))
    (tmp_path / "m.toml").write_text(model_text(model, "two\nlines"), encoding, newline="\r\n")
    assert fastjit.load_model(tmp_path / "m.toml") == model


def test_the_first_format_is_still_read():
    model = fastjit.load_model(ROOT / "tests" / "samples" / "model-v1.toml")
    assert model.components[1] == fastjit.Component(0.52, 0.016, 0.6, 0.5, 0.4, width_index=-0.3, phase_slope=-0.01)
    assert (model.band, model.modes[1].scales, model.ripple[0].frequency) == ((1200, 1600), (0.4, 1.8), 50)


def test_the_first_format_gives_the_samples_of_its_release():
    model = fastjit.load_model(ROOT / "tests" / "samples" / "model-v1.toml")
    small = dataclasses.replace(model, pulses=1300, channels=4, bins=32)
    samples = fastjit.draw_profiles(small, seed=3).ravel()
    # Sums, since the last bits of a sine differ between processors.
    weights = np.cos(np.outer([0, 1, 2, 3], np.arange(samples.size)))
    assert weights @ samples == pytest.approx([7349.673, 8.208, 20.299, 32.325], abs=0.005)


def test_the_second_format_is_still_read():
    model = fastjit.load_model(ROOT / "tests" / "samples" / "model-v2.toml")
    assert model.drift_curvature == 1e-8
    assert model.subpulses == effects.Subpulses(7.3, 0.03, 0.5, sharpness=2, wander=0.1, wander_pulses=150)
    assert model.wobble == effects.Wobble(0.002, memory_pulses=6, period_pulses=12)
    assert model.dropouts == effects.Dropouts(0.02)


def test_a_path_is_simulated_and_whole_numbers_may_have_exponents(tmp_path):
    (tmp_path / "m.toml").write_text("pulses =\xa01e2\nperiod = 2" + COMPONENT, "utf-8")
    observation = fastjit.simulate(str(tmp_path / "m.toml"))
    assert (observation.pulses, observation.period) == (100, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("perod = 1" + COMPONENT, "did you mean 'period'"),
        (COMPONENT + "snr = 3", "move it above the first table"),
        (COMPONENT * 2 + "f = 0.3", "in [[components]] 2, the key 'f' is unknown; choose from phase"),
        (COMPONENT + "jitter = -1", "jitter is -1.0; give 0 to 100"),
        (COMPONENT + "jitter = nan", "jitter is nan"),
        (COMPONENT + 'jitter = "0.3"', "give a number"),
        (COMPONENT + "jitter = 0,3", "not valid TOML"),
        ("[[components]]\nphase = 0.5", "'width' is missing"),
        ("period = 1", "add a [[components]] table"),
        ("bins = 64.5" + COMPONENT, "give a whole number"),
        ("bins = true" + COMPONENT, "give a whole number"),
        ("band = 1400" + COMPONENT, "give a list"),
        ("band = [1400]" + COMPONENT, "a low and a high frequency"),
        ("nulls = 0.3" + COMPONENT, "one table, with keys among fraction"),
        (COMPONENT + "[nulls]\nfraction = 0.99", "dwell_pulses is 10.0; give 99 or more"),
        (COMPONENT + "[[modes]]\ndwell_pulses = 9\nscales = [1, 2]", "one for each of the 1 components"),
        (COMPONENT + "[[narrowband]]\nfrequency = 50", "1200 to 1600 MHz"),
        ("format_version = 3" + COMPONENT, "upgrade fastjit"),
        ("drift_curvature = nan" + COMPONENT, "drift_curvature is nan"),
        (COMPONENT + "[wobble]\nrms = 0.3", "10 times the narrowest width"),
        (COMPONENT + "[wobble]\nrms = 0.01\nperiod_pulses = 0", "period_pulses is 0.0; give 2 or more"),
        (COMPONENT + "[subpulses]\np3 = 5\nsharpness = 3", "less than half of p3"),
        (COMPONENT + "[subpulses]\np3 = 5\nwander = 20", "wander is 20.0; give 0 to 1"),
        (COMPONENT + "[dropouts]\nfraction = 0.1\ngain = 2", "in [dropouts], gain is 2.0"),
        ("", "empty"),
    ],
)
def test_a_bad_model_gets_one_message(run, tmp_path, text, message):
    (tmp_path / "m.toml").write_text(text)
    code, _, error = run("simulate", "--model", tmp_path / "m.toml", "-o", tmp_path / "s.zarr")
    assert code == 2 and message in error and "m.toml" in error and error.count("\n") == 1
    assert not (tmp_path / "s.zarr").exists()


@pytest.mark.parametrize("name", ["missing.toml", "velar", "."])
def test_what_is_no_model_is_refused(name):
    with pytest.raises(fastjit.InputError, match=name):
        fastjit.simulate(name)
