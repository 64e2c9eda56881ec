"""Reading ranges of local files, and writing files whole."""

import contextlib
import hashlib
import os
import random
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError

#: Where a job builds its output, inside the output folder.
WORK_FOLDER = ".fastjit-work"

_probes = random.Random()


def open_input(path: str | Path) -> IO[bytes]:
    """Open a file for unbuffered reading, or say why it cannot be."""
    try:
        return open(path, "rb", buffering=0)  # noqa: PTH123
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path and its permissions.") from None


def read_into(file: IO[bytes], offset: int, target: NDArray[Any]) -> None:
    """Fill a contiguous array from a file."""
    file.seek(offset)
    view = target.reshape(-1).view(np.uint8).data
    while view:
        count = file.readinto(view)  # type: ignore[attr-defined]
        if not count:
            raise InputError(f"{file.name}: it ends early, at byte {file.tell()}; copy it again.")
        view = view[count:]


def read_past_cache(file: IO[bytes], pages: NDArray[np.uint8], size: int) -> bool:
    """Read a whole file of `size` bytes straight from the disk into aligned, whole pages.

    That spares the processor a copy, and the page cache a cube that would only flush it. Returns False,
    and leaves the reading to the caller, if the file is in the cache already or the system will not.
    """
    if not (hasattr(os, "O_DIRECT") and hasattr(os, "RWF_NOWAIT")):
        return False
    try:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
        # Two pages at a random place: a probe may itself bring a page in, and must not fool the next run.
        with contextlib.suppress(BlockingIOError):
            if (
                os.preadv(file.fileno(), [pages[:8192].data], _probes.randrange(max(size - 8192, 1)), os.RWF_NOWAIT)
                == 8192
            ):
                return False
        descriptor = os.open(file.name, os.O_RDONLY | os.O_DIRECT)
        try:
            return os.preadv(descriptor, [pages.data], 0) == size
        finally:
            os.close(descriptor)
    except OSError:
        return False
    finally:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_NORMAL)


def read_strided(file: IO[bytes], offset: int, stride: int, target: NDArray[np.uint8]) -> None:
    """Fill each row of a contiguous (row, byte) array from the file, `stride` bytes after the last."""
    rows, size = target.shape
    if size == stride or rows == 1:
        read_into(file, offset, target)
    elif stride > 16384:
        for index, row in enumerate(target):
            read_into(file, offset + index * stride, row)
    else:  # a system call costs as much as copying several pages
        batch = np.empty((min(rows, 2**20 // stride), stride), np.uint8)
        for first in range(0, rows, len(batch)):
            count = min(len(batch), rows - first)
            read_into(file, offset + first * stride, batch.reshape(-1)[: (count - 1) * stride + size])
            target[first : first + count] = batch[:count, :size]


def read_ahead(path: str | Path, ranges: Iterable[tuple[int, int]]) -> None:
    """Have the system start reading (offset, size) ranges of a file; a size of 0 runs to its end."""
    if not hasattr(os, "posix_fadvise"):
        return
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except OSError:
        return  # reading it will say why
    try:
        for offset, size in ranges:
            os.posix_fadvise(descriptor, offset, size, os.POSIX_FADV_WILLNEED)
    finally:
        os.close(descriptor)


def stamp(paths: Iterable[str | Path]) -> str:
    """A digest of the files' paths, sizes and times of change."""
    digest = hashlib.sha256()
    for path in paths:
        status = os.stat(path)  # noqa: PTH116
        digest.update(repr((str(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns)).encode())
    return digest.hexdigest()


@contextlib.contextmanager
def whole_file(path: Path, staging: Path) -> Iterator[IO[bytes]]:
    """Write a file in the folder `staging`, and move it to `path` only once it is whole."""
    draft = staging / f".{uuid.uuid4().hex}.part"
    try:
        with draft.open("wb") as file:
            yield file
        draft.replace(path)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise
