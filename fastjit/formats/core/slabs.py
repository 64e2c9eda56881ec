"""Walking through a cube slab by slab, with the disk kept ahead of the arithmetic."""

import collections
import itertools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

from fastjit.formats.core.cube import Cube, cut

Content = TypeVar("Content")

_HINTS_AHEAD = 8
_READERS = 3  # one slab in use and two on their way
_threads = threading.local()


def read_slabs(
    cube: Cube,
    read: Callable[[slice, slice], Content],
    rows: slice,
    channels: slice,
    polarisations: range,
    step: tuple[int, int] | None = None,
    first_channel: int = 0,
) -> Iterator[tuple[slice, slice, Content]]:
    """Each slab's rows and channels, and what `read` makes of them, which lasts until the next is asked for.

    Slabs are `step` rows and channels, or what suits the cube, counted from `first_channel`.
    """
    step = step or cube.slab_shape
    slabs = list(itertools.product(cut(rows, step[0]), cut(channels, step[1], first_channel)))

    def fetch(index: int) -> tuple[slice, slice, Content]:
        for next_rows, next_channels in slabs[index + _HINTS_AHEAD if index else 0 : index + _HINTS_AHEAD + 1]:
            for polarisation in polarisations:
                cube.prefetch(next_rows, polarisation, next_channels)
        return *slabs[index], read(*slabs[index])

    if not cube.stored or len(slabs) == 1:
        yield from map(fetch, range(len(slabs)))
        return
    # Readers take turns, and each has buffers of its own, so none overwrites a slab that is in use.
    if getattr(_threads, "process", None) != os.getpid():  # threads do not survive a fork
        _threads.process = os.getpid()
        _threads.readers = [ThreadPoolExecutor(1, "fastjit-reader") for _ in range(_READERS)]
    pending: collections.deque[Future[tuple[slice, slice, Content]]] = collections.deque()
    try:
        for index in range(len(slabs)):
            pending.append(_threads.readers[index % _READERS].submit(fetch, index))
            if len(pending) == _READERS:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        wait(pending)
