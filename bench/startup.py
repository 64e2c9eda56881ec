"""What a small job costs beyond importing its libraries, and what the first run's compiling costs.

python bench/startup.py
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import FASTJIT, interleave, report, run

import fastjit

LIBRARIES = "import dask.threaded, numba, numpy, rich.progress, scipy.fft, scipy.linalg, zarr"


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        fastjit.simulate("vela", folder / "small.zarr", pulses=200, channels=16, bins=2048)
        pulses = np.exp(-(np.linspace(-20, 20, 300) ** 2)) + np.random.default_rng(0).normal(0, 0.1, (1843, 300))
        np.save(folder / "small.npy", pulses)
        analyze = [*FASTJIT, "analyze", "-o", folder / "out", "--overwrite", "--quiet"]
        jobs = {
            "first run": lambda: run(*analyze, folder / "small.npy", NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder)),
            "imports": lambda: run(sys.executable, "-c", LIBRARIES),
        }
        report(interleave(jobs, 3), "imports")
        jobs = {
            "imports": jobs["imports"],
            "--help": lambda: run(*FASTJIT, "--help"),
            "1843 x 300 .npy": lambda: run(*analyze, folder / "small.npy"),
            "200 x 16 x 2048 store": lambda: run(*analyze, folder / "small.zarr", "--per-channel"),
        }
        interleave(jobs, 1)
        report(interleave(jobs, 7), "imports")


if __name__ == "__main__":
    main()
