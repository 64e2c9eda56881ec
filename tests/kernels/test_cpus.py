"""The kernels on other processors, and their cache."""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core.codegen import get_host_cpu_features

import fastjit

TARGETS = {
    "avx2": {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2"},
    "generic": {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
}
FIT = """
import logging, numpy, fastjit
logging.basicConfig(level="INFO")
template = numpy.hanning(64) ** 8
print(round(float(fastjit.fit_toas(numpy.roll(template, 8).astype("f4"), template).toa), 4))
"""
ASSEMBLY = """
import numba, numpy
from fastjit.kernels.samples import as_samples
from fastjit.kernels.spectrum import transform_for, read_spectra
from fastjit.kernels.lanes import lane_of
probe = numba.njit(lambda samples, work, zero: lane_of(read_spectra(samples, zero, zero, work, zero)[2], 0))
probe(as_samples(numpy.ones((1, 1, 64), "f4"))[0], transform_for(64), 0)
print(*probe.inspect_asm().values())
"""


def python(*arguments, cwd=None, **environment):
    done = subprocess.run(
        [sys.executable, *arguments], env=os.environ | environment, cwd=cwd, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done


@pytest.mark.skipif(platform.machine() != "x86_64" or "+avx2" not in get_host_cpu_features(), reason="needs AVX2")
@pytest.mark.parametrize("target", TARGETS)
def test_kernels_are_right_and_vectorised(target):
    python(
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        str(Path(__file__).with_name("test_kernels.py")),
        **TARGETS[target],
    )
    assembly = python("-c", ASSEMBLY, **TARGETS[target]).stdout
    assert "zmm" not in assembly and ("ymm" in assembly) == (target == "avx2")
    assert assembly.count("addps") > 200 and assembly.count("addss") < 10


def test_the_cache_follows_the_source_and_forgives_damage(tmp_path):
    shutil.copytree(Path(fastjit.__file__).parent, tmp_path / "fastjit", ignore=shutil.ignore_patterns("__pycache__"))

    def fit():
        done = python("-c", FIT, cwd=tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
        return float(done.stdout), "Compiling" in done.stderr

    assert [fit(), fit()] == [(0.125, True), (0.125, False)]
    for saved in (tmp_path / "cache").rglob("*.nbc"):
        saved.write_bytes(saved.read_bytes()[:100])
    assert fit() == (0.125, True)
    helper = tmp_path / "fastjit/kernels/peak.py"
    helper.write_text(
        helper.read_text().replace("return best, sharpness, point,", "return best, sharpness, point * 2.0,")
    )
    assert fit() == (0.25, True)


def test_nowhere_to_cache_is_no_error(tmp_path):
    """A file where each cache folder should be stops even root from writing."""
    shutil.copytree(Path(fastjit.__file__).parent, tmp_path / "fastjit", ignore=shutil.ignore_patterns("__pycache__"))
    (blocked := tmp_path / "fastjit/kernels/__pycache__").touch()
    folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    assert float(python("-c", FIT, cwd=tmp_path, **folders).stdout) == 0.125
    assert not list(tmp_path.rglob("*.nb?"))
