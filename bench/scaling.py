"""Time and memory against the number of pulses, and what Dask costs for each task and each merge.

python bench/scaling.py FOLDER
"""

import argparse
import functools
import pickle
import time
from pathlib import Path

import numpy as np
from measure import FASTJIT, interleave, report, run

import fastjit
from fastjit.engine.cluster import cluster_client
from fastjit.engine.cube_pass import block_tasks
from fastjit.engine.plan import Plan
from fastjit.engine.runner import Runner, task
from fastjit.profiles.template import normalise_template
from fastjit.reducers.covariance import Covariance
from fastjit.reducers.pairs import PairMoments
from fastjit.reducers.sums import ProfileSums, Total


def many_pulses(folder: Path) -> None:
    memory: dict[str, float] = {}

    def analyze(name: str) -> None:
        memory[name] = run(
            *FASTJIT,
            "analyze",
            folder / f"{name}.zarr",
            "-o",
            folder / "results",
            "--overwrite",
            "--quiet",
            "--threads",
            2,
        )

    for pulses in (10**5, 10**6):
        fastjit.simulate("vela", folder / f"{pulses}.zarr", pulses=pulses, channels=1, bins=512, overwrite=True)
    print("Single-channel pulses of 512 bins")
    report(interleave({name: functools.partial(analyze, name) for name in ("100000", "1000000")}, 3), "100000")
    print("  peak GiB:", {name: round(peak, 2) for name, peak in memory.items()})


def task_costs() -> None:
    for place, workers in (("threads", None), ("workers", 2)):
        with cluster_client(workers, None), Runner(None, None) as runner:
            runner.keep("warming up", [task(int) for _ in range(50)])
            start = time.perf_counter()
            runner.keep("empty tasks", [task(int) for _ in range(3000)])
            print(f"An empty task on two {place}: {(time.perf_counter() - start) / 3:.2f} ms")


def sizes(folder: Path) -> None:
    """For the Vela geometry, where the principal components take 256 harmonics."""
    plan = Plan.make(fastjit.simulate("vela", folder / "tiny.zarr", pulses=64, overwrite=True), None, 24, 36, True)
    templates = [(slice(0, 512), normalise_template(np.hanning(2048) ** 99))]
    (order,) = block_tasks(plan, [slice(0, 64)], np.zeros(64), templates)
    sums = ProfileSums.of(np.ones((1, 2048)), np.ones(1), np.zeros(1, int))
    travelling = {
        "a task of the pass over the cube": dict(order.dask),
        "a merge of pulse sums": (sums, Covariance.of(np.ones((1, 512)))),
        "a merge of channel sums": (PairMoments.of(np.ones((1, 512))), Total(np.ones((512, 1025)))),
    }
    for name, value in travelling.items():
        print(f"{name}: {len(pickle.dumps(value)) / 1e6:.3f} MB")
    full = Plan.make(fastjit.simulate("vela"), None, 24, 36, True)
    print(
        f"The Vela cube: {len(full.blocks)} blocks, {len(full.batches)} batches, {full.left_bytes / 1e6:.0f} MB left "
        "by the pass"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    scratch = parser.parse_args().folder
    many_pulses(scratch)
    task_costs()
    sizes(scratch)
