"""Running GIL-free work on several threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from fastjit.errors import InputError


def thread_count(threads: int | None) -> int:
    """The threads to use: as many as asked for, or every core that this process may run on."""
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if threads < 1:
        raise InputError(f"threads is {threads}; give 1 or more.")
    return threads


def in_batches(work: Callable[[list[slice]], None], rows: int, bins: int, threads: int | None) -> None:
    """Cut rows into batches of some megabytes, and give each thread's share to one call of `work`."""
    size = max(16, 2**22 // bins // 16 * 16)
    batches = [slice(start, min(start + size, rows)) for start in range(0, rows, size)]
    count = min(thread_count(threads), len(batches))
    if count == 1:
        work(batches)
    elif count:
        shares = [batches[i * len(batches) // count : (i + 1) * len(batches) // count] for i in range(count)]
        with ThreadPoolExecutor(count - 1) as pool:
            others = pool.map(work, shares[1:])
            work(shares[0])
            list(others)
