"""The time, memory and size of report.html: for the demo, and for its results stretched to a long, wide observation."""

import statistics
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from fastjit.jobs.demo import demo
from fastjit.notebook.results import stored_of
from fastjit.report.page import report_page
from fastjit.results.stored import StoredResults
from fastjit.results.variables import Variables
from fastjit.results.writer import ResultsWriter
from fastjit.studies.catalogue import declarations

SIZES = {"pulse": 10**6, "group": 10**6 // 36, "channel": 4096, "channel_b": 4096}


def stretched(results: StoredResults, folder: Path) -> StoredResults:
    writer = ResultsWriter(folder)
    variables = Variables(results)
    made_anew = {
        "pulse_number": np.arange(SIZES["pulse"]),
        "frequency": np.linspace(2685, 2985, SIZES["channel"]),
        "channel_correlation": np.random.default_rng(0).random((SIZES["channel"],) * 2),
    }
    for name, shape in variables.shapes.items():
        variable = declarations()[name]
        sizes = [SIZES.get(dimension, size) for dimension, size in zip(variable.dimensions, shape, strict=True)]
        writer.put_variable(variable, np.resize(variables.read(name), sizes))
    for name, values in made_anew.items():
        writer.put_variable(declarations()[name], values)
    return writer.finish(results.summary | {"pulses": SIZES["pulse"], "channels": SIZES["channel"]})


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small = stored_of(demo(output=Path(folder) / "demo", overwrite=False)[0])
        for name, results in (("demo", small), ("stretched", stretched(small, Path(folder) / "stretched"))):
            seconds = []
            for _ in range(5):
                start = time.perf_counter()
                report_page(results)
                seconds.append(time.perf_counter() - start)
            tracemalloc.start()
            size = len(report_page(results).encode())
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print(f"{name}: {statistics.median(seconds):.2f} s, {peak / 1e6:.0f} MB of memory, {size / 1e3:.0f} kB")


if __name__ == "__main__":
    main()
