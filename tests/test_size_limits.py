"""Sizes that would exhaust the memory are refused before any work starts."""

import subprocess
import sys

import numpy as np
import pytest

import fastjit
from fastjit.limits import MAX_COMPONENTS, MAX_MATRIX_CHANNELS, MAX_SUBBANDS


def test_a_model_of_too_many_components_is_refused(tmp_path, run):
    component = fastjit.Component(0.5, 0.01)
    assert len(fastjit.Model((component,) * MAX_COMPONENTS).components) == MAX_COMPONENTS
    with pytest.raises(fastjit.InputError, match=f"at most {MAX_COMPONENTS}"):
        fastjit.Model((component,) * (MAX_COMPONENTS + 1))
    (tmp_path / "a.toml").write_text("[[components]]\nphase = 0.5\nwidth = 0.01\n" * 3000)
    code, _, err = run("predict", tmp_path / "a.toml")
    assert code == 2 and "a.toml: it has 3000 components" in err


@pytest.mark.parametrize("option", [["--per-channel"], ["--subbands", MAX_SUBBANDS + 1]])
def test_matrices_of_too_many_channels_are_refused(option, tmp_path, run):
    np.save(tmp_path / "a.npy", np.ones((2, MAX_MATRIX_CHANNELS + 1, 16), "f4"))
    code, _, err = run("analyze", tmp_path / "a.npy", *option, "-o", tmp_path / "out")
    assert code == 2 and "correlate" in err and option[0] in err
    assert not (tmp_path / "out").exists()


def test_a_refusal_does_not_wait_for_numba(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((2, MAX_MATRIX_CHANNELS + 1, 16), "f4"))
    script = "import sys; from fastjit.cli.main import main; print(main(sys.argv[1:]), 'numba' in sys.modules)"
    command = [sys.executable, "-c", script, "analyze", tmp_path / "a.npy", "--per-channel", "-o", tmp_path / "out"]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "2 False\n"
