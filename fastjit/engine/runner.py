"""Running tasks as Dask graphs, on threads or on a cluster.

The tasks, and the order in which their results merge, depend on the data alone. With BLAS on one
thread, that makes a result the same bit for bit on any number of threads or workers.
"""

from __future__ import annotations

import contextlib
import functools
import sys
import tempfile
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import dask
import dask.threaded
from dask.delayed import Delayed

from fastjit.engine.blas import serial_blas
from fastjit.engine.cluster import watching_workers
from fastjit.formats.core.cube import Cube
from fastjit.threads import thread_count

#: Called with a stage's name, and its tasks done and in all.
Progress = Callable[[str, int, int], None]

_PREFIX = "fastjit"
_IN_MEMORY_BYTES = 128 * 2**20
_WINDOW = 4  # results in memory for each thread: enough that few threads wait for the slowest task


def task(function: Callable[..., Any], *inputs: Any) -> Delayed:
    """A task that calls `function` on `inputs`: other tasks, what `Runner.keep` gave, or plain values."""
    name = getattr(function, "func", function).__name__.strip("_")
    return _delay(functools.partial(_with_serial_blas, function), f"{_PREFIX}_{name}", inputs)


def cube_task(function: Callable[..., Any], cube: Cube, rows: slice) -> Delayed:
    """A task that calls `function(rows, cube)` with a cube that holds only what those rows need."""
    section = cube.section(rows)
    function = functools.partial(function, rows)
    if section.lazy:
        # The Dask arrays join the graph, so they are computed where they are used.
        arrays = section.arrays_to_compute()
        empty = section.with_computed(*[None] * len(arrays))
        return task(function, _delay(empty.with_computed, "gather", arrays))
    return task(functools.partial(function, section))


def _delay(function: Callable[..., Any], name: str, inputs: Sequence[Any]) -> Delayed:
    return dask.delayed(function, name=name, traverse=False)(*inputs, dask_key_name=f"{name}-{uuid.uuid4().hex}")


def _with_serial_blas(function: Callable[..., Any], *inputs: Any) -> Any:
    with serial_blas():
        return function(*inputs)


def _in_dask_task() -> bool:
    if "distributed" not in sys.modules:
        return False
    import distributed

    try:
        distributed.get_worker()
    except ValueError:
        return False
    return True


def current_client() -> Any:
    """The Dask client in use, or None. If distributed was never imported there cannot be one."""
    if "distributed" not in sys.modules:
        return None
    import distributed

    try:
        return distributed.get_client()
    except ValueError:
        return None


class Runner(contextlib.ExitStack):
    """Runs stages of tasks on the current Dask client, or on threads if there is none or `threads` is given."""

    def __init__(self, threads: int | None, progress: Progress | None) -> None:
        super().__init__()
        self.seconds: dict[str, float] = defaultdict(float)  # the wall time of each stage
        self._progress = progress or (lambda *_: None)
        if threads is None and _in_dask_task():  # tasks that waited for tasks could fill every worker
            threads = 1
        self._client: Any = current_client() if threads is None else None
        if self._client:
            self.enter_context(watching_workers(self._client))
        self.enter_context(serial_blas())
        self._threads = thread_count(threads)
        self._pool = ThreadPoolExecutor(self._threads, "fastjit")
        self.callback(self._pool.shutdown, cancel_futures=True)  # no task may outlive its folder

    def keep(self, stage: str, tasks: Sequence[Delayed]) -> list[Any]:
        """Run tasks and leave their results where they are. What is returned can be the input of later tasks."""
        results = self._run(stage, tasks, 0, len(tasks))
        return (
            results
            if self._client
            else [dask.delayed(result, name=uuid.uuid4().hex, traverse=False) for result in results]
        )

    def stream(self, stage: str, tasks: Sequence[Delayed]) -> Iterator[Any]:
        """The tasks' results in order, with only a few in memory at a time."""
        window = _WINDOW * max(sum(self._client.nthreads().values()) if self._client else self._threads, 1)
        for first in range(0, len(tasks), window):
            results = self._run(stage, tasks[first : first + window], first, len(tasks))
            yield from self._client.gather(results) if self._client else results

    @contextlib.contextmanager
    def scratch_folder(self, size: float) -> Iterator[Path | None]:
        """A temporary folder for so many bytes of sums, or None if they can stay in memory."""
        if size <= _IN_MEMORY_BYTES or self._client:  # workers spill by themselves
            yield None
            return
        with tempfile.TemporaryDirectory(prefix="fastjit-") as folder:
            try:
                yield Path(folder)
            finally:
                self._pool.shutdown(cancel_futures=True)

    @contextlib.contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[stage] += time.perf_counter() - start

    def _run(self, stage: str, tasks: Sequence[Delayed], done: int, total: int) -> list[Any]:
        def advance(key: str, *_: Any) -> None:
            nonlocal done
            if str(key).startswith(_PREFIX):
                done += 1
                self._progress(stage, min(done, total), total)  # the tasks that feed a stage's own end too

        self._progress(stage, done, total)
        with self.timing(stage):
            if self._client:
                return self._run_on_cluster(tasks, advance)
            # dask.compute would spend longer in preparing a small graph than its tasks take.
            graph = {key: work for one in tasks for key, work in one.__dask_graph__().items()}
            callbacks = [(None, None, None, advance, None)]
            return list(dask.threaded.get(graph, [one.key for one in tasks], pool=self._pool, callbacks=callbacks))

    def _run_on_cluster(self, tasks: Sequence[Delayed], advance: Callable[[str], None]) -> list[Any]:
        import distributed

        futures = self._client.compute(list(tasks), optimize_graph=False)
        try:
            for future in distributed.as_completed(futures, loop=self._client.loop):
                if future.status in ("error", "cancelled"):
                    future.result()
                advance(future.key)
        except BaseException:
            with contextlib.suppress(Exception):
                self._client.cancel(futures)
            raise
        return futures
