"""`analyze --per-channel` on a Vela store from a cold cache, beside a plain read of its files.

    python bench/cube.py FOLDER [--pulses N]

The full store needs 39 GB. It is simulated into FOLDER unless it is there already; delete it afterwards.
"""

import argparse
import mmap
import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from measure import FASTJIT, evict, files_in, interleave, report, run


def read_files(files: list[Path]) -> None:
    buffer = bytearray(8 * 2**20)
    for path in files:
        with path.open("rb", buffering=0) as file:
            while file.readinto(buffer):
                pass


def read_direct(files: list[Path]) -> None:
    """Past the page cache and on two threads: all that the disk can give."""

    def read(share: list[Path]) -> None:
        buffer = mmap.mmap(-1, 8 * 2**20, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
        buffer.madvise(mmap.MADV_HUGEPAGE)
        for path in share:
            descriptor = os.open(path, os.O_RDONLY | os.O_DIRECT)
            while os.readv(descriptor, [buffer]) == len(buffer):
                pass
            os.close(descriptor)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(read, [files[::2], files[1::2]]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--pulses", type=int, default=18254)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    store, output = options.folder / f"vela-{options.pulses}.zarr", options.folder / "results"
    if not (store / "zarr.json").exists():
        start = time.perf_counter()
        memory = run(*FASTJIT, "simulate", "--preset", "vela", "--pulses", options.pulses, "-o", store, "--quiet")
        print(f"simulate: {time.perf_counter() - start:.0f} s, {memory:.2f} GiB")
    run(*FASTJIT, "demo", "-o", options.folder / "demo", "--quiet")  # compiles the kernels

    files, memories = files_in(store), []
    analyze = [*FASTJIT, "analyze", store, "-o", output, "--per-channel", "--overwrite", "--quiet"]
    jobs = {
        "read": lambda: read_files(files),
        "two threads": lambda: memories.append(run(*analyze, "--threads", 2)),
        "direct read": lambda: read_direct(files),
        "two workers": lambda: run(*analyze, "--workers", 2),
    }
    print(f"{sum(file.stat().st_size for file in files) / 1e9:.1f} GB in {len(files)} files")
    seconds = interleave(jobs, options.rounds, before=lambda: evict(store))
    report(seconds, "read")
    report({name: seconds[name] for name in ("direct read", "two threads")}, "direct read")
    report({name: seconds[name] for name in ("two threads", "two workers")}, "two threads")
    print(f"  peak memory on two threads: {max(memories):.2f} GiB")


if __name__ == "__main__":
    main()
