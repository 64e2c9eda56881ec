"""Running GIL-free work on several threads."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

from fastjit.errors import InputError

_TILE = 16  # rows; a share starts on a whole tile of the kernels
_LEAST_SHARE = 256


def thread_count(threads: int | None) -> int:
    """The threads to use: as many as asked for, or every core that this process may run on."""
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if threads < 1:
        raise InputError(f"threads is {threads}; give 1 or more.")
    return threads


def in_batches(work: Callable[[list[slice]], None], rows: int, batch: int, threads: int | None) -> None:
    """Share rows among threads, and give each share to one call of `work`, cut into batches of at most `batch`."""
    count = min(thread_count(threads), -(-rows // _LEAST_SHARE))
    share = -(-rows // (max(count, 1) * _TILE)) * _TILE
    batch = max(batch // _TILE, 1) * _TILE
    shares = [
        [
            slice(start, min(start + batch, first + share, rows))
            for start in range(first, min(first + share, rows), batch)
        ]
        for first in range(0, rows, max(share, 1))
    ]
    others = [_pool(thread_count(threads), os.getpid()).submit(work, batches) for batches in shares[1:]]
    try:
        for batches in shares[:1]:
            work(batches)
    finally:
        wait(others)
    for other in others:
        other.result()


@functools.lru_cache(maxsize=4)
def _pool(size: int, process: int) -> ThreadPoolExecutor:
    """Threads that outlast a call, and so keep their scratch space. A forked process needs its own."""
    return ThreadPoolExecutor(size, "fastjit-batches")
