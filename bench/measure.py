"""Timing for the benchmarks. Rivals run in turn, so that a noisy machine slows them alike."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

FASTJIT = [sys.executable, "-m", "fastjit"]


def interleave(
    jobs: dict[str, Callable[[], object]], rounds: int, before: Callable[[], object] = lambda: None
) -> dict[str, list[float]]:
    """The seconds that each job took in each round. `before` runs untimed ahead of every job."""
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            before()
            start = time.perf_counter()
            job()
            seconds[name].append(time.perf_counter() - start)
    return seconds


def ratio(above: list[float], below: list[float]) -> float:
    """The median of the ratios, round by round."""
    return statistics.median(a / b for a, b in zip(above, below, strict=True))


def report(seconds: dict[str, list[float]], reference: str) -> None:
    for name, values in seconds.items():
        spread = f"{min(values):.2f} to {max(values):.2f}"
        print(
            f"  {name:28}{statistics.median(values):8.2f} s ({spread}), {ratio(values, seconds[reference]):.2f} x "
            f"{reference}",
            flush=True,
        )


def run(*command: object, **environment: str) -> float:
    """Run a command, and return the peak memory in GiB of its largest process."""
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, env=os.environ | environment)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{command} failed")
    return usage.ru_maxrss / 2**20


def files_in(path: Path) -> list[Path]:
    return [path] if path.is_file() else sorted(file for file in path.rglob("*") if file.is_file())


def evict(path: Path) -> None:
    """Drop a file or folder from the page cache. This needs Linux, but not root."""
    os.sync()
    for file in files_in(path):
        with file.open("rb") as opened:
            os.posix_fadvise(opened.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
