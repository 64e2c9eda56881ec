"""`fit_toas` and `autocorrelate` beside SciPy, FFTW's bare transform and PyPulse.

python bench/kernels.py [--all]
"""

import argparse
import statistics

import numpy as np
import pyfftw
from baseline import TEMPLATES, make_profiles, scipy_acfs, scipy_toas
from measure import interleave, ratio
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

import fastjit

ROUNDS = 21


def compare(kind: str, bins: int, dtype: str = "int16", threads: int = 1) -> None:
    template, profiles, harmonics = make_profiles(kind, bins, 2**24 // bins // 16 * 16 * (4 if threads > 1 else 1))
    profiles = profiles.astype(dtype)
    transform = pyfftw.builders.rfft(pyfftw.empty_aligned((16, bins), "float32"), planner_effort="FFTW_MEASURE")

    def fftw() -> None:
        for batch in profiles.reshape(-1, 16, bins):
            transform.input_array[:] = batch
            transform.execute()

    jobs = {
        "fastjit": lambda: fastjit.fit_toas(profiles, template, threads=threads),
        "SciPy": lambda: scipy_toas(profiles, template, harmonics),
        "FFTW": fftw,
    }
    fit = jobs["fastjit"]()
    disagreement = abs((fit.toa - jobs["SciPy"]() + 0.5) % 1 - 0.5) / fit.toa_error
    assert np.quantile(disagreement, 0.999) < 0.01, "the rivals do not give the same TOAs"
    show(f"TOAs, {kind}, {bins} bins, {dtype}, {threads} thread", interleave(jobs, ROUNDS), profiles)


def compare_acfs() -> None:
    _, profiles, _ = make_profiles("wide", 2048, 8192)
    jobs = {"fastjit": lambda: fastjit.autocorrelate(profiles, threads=1), "SciPy": lambda: scipy_acfs(profiles)}
    np.testing.assert_allclose(jobs["fastjit"](), jobs["SciPy"](), atol=1e-5)
    show("ACFs, 2048 bins, int16, 1 thread", interleave(jobs, ROUNDS), profiles)


def compare_pypulse() -> None:
    from pypulse.utils import get_toa3

    template, profiles, _ = make_profiles("narrow", 2048, 8192)
    few = profiles[:32].astype(float)
    jobs = {
        "fastjit": lambda: fastjit.fit_toas(profiles, template, threads=1),
        "PyPulse": lambda: [get_toa3(template, row, 100.0) for row in few],
    }
    seconds = interleave(jobs, 5)
    seconds["PyPulse"] = [value * len(profiles) / len(few) for value in seconds["PyPulse"]]
    show("TOAs, narrow, 2048 bins, int16, 1 thread", seconds, profiles)


def show(title: str, seconds: dict[str, list[float]], profiles: NDArray) -> None:
    cells = [
        f"{name} {statistics.median(values) / len(profiles) * 1e6:.2f} us ({ratio(values, seconds['fastjit']):.1f}x)"
        for name, values in seconds.items()
    ]
    print(f"{title:46}", *cells, sep="  ", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="also other sizes, types and threads")
    everything = parser.parse_args().all
    threadpool_limits(1)
    # Freeing a large block stops glibc from mapping SciPy's temporaries afresh, which would triple its time.
    np.ones(31 * 2**20, np.uint8)
    for kind in TEMPLATES:
        compare(kind, 2048)
    compare_pypulse()
    if everything:
        for kind in TEMPLATES:
            compare(kind, 2048, "float32")
            compare(kind, 2048, "float64")
            compare(kind, 2048, threads=2)
            for bins in (256, 300, 512, 1024, 1035, 4096, 8192):
                compare(kind, bins)
        compare_acfs()


if __name__ == "__main__":
    main()
