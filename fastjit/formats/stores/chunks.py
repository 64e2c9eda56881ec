"""Zarr arrays read a chunk at a time, so that a damaged chunk is named and a missing one is never zeros.

Uncompressed chunks go straight into a reused buffer, several times faster than through the Zarr
library. Every other codec is left to the library.
"""

from __future__ import annotations

import hashlib
import itertools
import math
import operator
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import crc32c
import numpy as np
import zarr
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.cube import PAGE, SLAB_BYTES, cut, length, reused_buffer, within
from fastjit.formats.core.files import WORK_FOLDER, read_ahead, read_into, read_past_cache, stamp, whole_file

CHECKSUM_BYTES = 4
#: Arrays larger than this are read past the page cache. Smaller ones are worth keeping there.
LARGE_BYTES = 2**30


class ChunkError(InputError):
    def __init__(self, location: str, fault: str) -> None:
        super().__init__(f"{location}: this chunk {fault}; copy or convert the store again.")

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, self.args


def is_url(location: str) -> bool:
    return "://" in location


def checksum(payload: NDArray[Any]) -> bytes:
    """The trailer that Zarr's crc32c codec puts after a contiguous chunk."""
    return crc32c.crc32c(payload.reshape(-1).view(np.uint8).data).to_bytes(CHECKSUM_BYTES, "little")


@dataclass
class Folder:
    """A store's files, on this machine or at a URL."""

    location: str  # an absolute path or a URL
    storage_options: dict[str, Any] = field(default_factory=dict)

    def __truediv__(self, name: str) -> Folder:
        # In a chain such as zip://inner::outer.zip, the path is in the first link.
        path, link, rest = self.location.partition("::") if is_url(self.location) else (self.location, "", "")
        return Folder(f"{path}{'' if path.endswith('/') else '/'}{name}{link}{rest}", self.storage_options)

    def open_zarr(self) -> Any:
        options = self.storage_options if is_url(self.location) else None
        return zarr.open(self.location, mode="r", storage_options=options or None)

    def exists(self) -> bool:
        system, path = self._system()
        return bool(system.exists(path))

    def read(self, pages: NDArray[np.uint8], expected: int, past_cache: bool) -> int:
        """Read this file into aligned pages if it has the size expected, and return its size."""
        if is_url(self.location):
            system, path = self._system()
            content = system.cat_file(path)
            if len(content) == expected:
                pages[:expected] = np.frombuffer(content, np.uint8)
            return len(content)
        with open(self.location, "rb", buffering=0) as file:  # noqa: PTH123
            size = os.fstat(file.fileno()).st_size
            if size == expected and not (past_cache and read_past_cache(file, pages, size)):
                read_into(file, 0, pages[:size])
            return size

    def files(self) -> list[str]:
        """The names of all the files below, relative to here."""
        if not is_url(self.location):
            skip = len(self.location) + 1
            return sorted(
                f"{folder}/{name}"[skip:].replace(os.sep, "/")
                for folder, _, names in os.walk(self.location, followlinks=True)
                for name in names
            )
        system, path = self._system()
        return sorted(name[len(path) :].lstrip("/") for name in system.find(path))

    def fingerprint(self) -> str | None:
        if not is_url(self.location):
            return stamp(f"{self.location}/{name}" for name in self.files() if WORK_FOLDER not in name)
        system, path = self._system()
        system.invalidate_cache()
        listing = system.find(path, detail=True)
        versions = [
            (name, [str(entry[key]) for key in ("ETag", "etag", "generation", "mtime") if entry.get(key)])
            for name, entry in sorted(listing.items())
        ]
        if not versions or not all(version for _, version in versions):
            return None
        return hashlib.sha256(repr((self.location, versions)).encode()).hexdigest()

    def _system(self) -> tuple[Any, str]:
        import fsspec

        return fsspec.core.url_to_fs(self.location, **self.storage_options)


class ChunkedArray:
    """One array of a store. If it is `complete`, a missing chunk is an error; if not, its values are NaN."""

    def __init__(self, array: Any, folder: Folder, complete: bool) -> None:
        self.folder, self.complete, self._array = folder, complete, array
        self.shape: tuple[int, ...] = array.shape
        self.chunks: tuple[int, ...] = array.chunks
        self.dtype: np.dtype[Any] = array.dtype if complete else np.result_type(array.dtype, np.float32)
        self._files: tuple[int, ...] = array.shards or array.chunks
        codecs = [codec.to_dict() for codec in getattr(array.metadata, "codecs", ())]
        names = [codec["name"] for codec in codecs]
        self._direct = names in (["bytes"], ["bytes", "crc32c"])
        self._checked = names[-1:] == ["crc32c"]
        large, long_reads = array.nbytes > LARGE_BYTES, math.prod(self.chunks) * self.dtype.itemsize >= SLAB_BYTES // 4
        self._past_cache = large and long_reads
        if self._direct:
            big = codecs[0].get("configuration", {}).get("endian") == "big"
            self._stored = array.dtype.newbyteorder(">" if big else "<")

    def read(self, region: tuple[slice, ...], buffer: str | None = None) -> NDArray[Any]:
        """Read a region of the leading axes. With a `buffer`, the result lasts only until that is next used."""
        region = (*region, *(slice(0, size) for size in self.shape[len(region) :]))
        parts = list(itertools.product(*map(cut, region, self._files)))
        shape = tuple(map(length, region))
        values = reused_buffer(f"{buffer} region", shape, self.dtype) if buffer else np.empty(shape, self.dtype)
        for part in parts:
            content = self._read_part(part, buffer or "chunk")
            if buffer and len(parts) == 1 and content is not None and self.complete:
                return content
            values[tuple(map(within, part, region))] = np.nan if content is None else content
        return values

    def prefetch(self, region: tuple[slice, ...]) -> None:
        if self._direct and not self._past_cache and not is_url(self.folder.location):
            region = (*region, *(slice(0, size) for size in self.shape[len(region) :]))
            for part in itertools.product(*map(cut, region, self._files)):
                read_ahead(self._file(part).location, [(0, 0)])

    @property
    def file_count(self) -> int:
        return math.prod(self._grid)

    @property
    def _grid(self) -> tuple[int, ...]:
        return tuple(-(-size // step) for size, step in zip(self.shape, self._files, strict=True))

    def count_missing(self) -> tuple[int, str | None]:
        """How many chunks have no file, and the first of them. It takes no longer if a header promises very many."""
        present = set(self.folder.files())
        found = 0
        for name in present:
            index = tuple(map(int, re.findall(r"\d+", name)))
            inside = len(index) == len(self.shape) and all(map(operator.lt, index, self._grid))
            found += inside and name == self._array.metadata.encode_chunk_key(index)
        keys = map(self._array.metadata.encode_chunk_key, np.ndindex(*(min(size, found + 1) for size in self._grid)))
        missing = self.file_count - found
        return missing, next((key for key in keys if key not in present), None) if missing else None

    def _file(self, part: tuple[slice, ...]) -> Folder:
        index = tuple(span.start // step for span, step in zip(part, self._files, strict=True))
        return self.folder / self._array.metadata.encode_chunk_key(index)

    def _read_part(self, part: tuple[slice, ...], buffer: str) -> NDArray[Any] | None:
        file = self._file(part)
        try:
            if self._direct:
                chunk = read_chunk(file, self.chunks, self._stored, self._checked, buffer, self._past_cache)
                return chunk[
                    tuple(
                        slice(span.start % step, span.start % step + length(span))
                        for span, step in zip(part, self.chunks, strict=True)
                    )
                ]
            if not file.exists():
                raise FileNotFoundError
            return np.asarray(self._array[part])
        except FileNotFoundError:
            if self.complete:
                raise ChunkError(file.location, "is missing") from None
            return None
        except (InputError, MemoryError):
            raise
        except Exception as error:  # each codec and file system has errors of its own
            raise ChunkError(file.location, f"cannot be read ({error})") from None


def read_chunk(
    file: Folder, shape: tuple[int, ...], dtype: np.dtype[Any], checked: bool, buffer: str, past_cache: bool = False
) -> NDArray[Any]:
    """Read an uncompressed chunk into a reused buffer, and check its size and any checksum."""
    size = math.prod(shape) * dtype.itemsize
    expected = size + CHECKSUM_BYTES * checked
    raw = reused_buffer(buffer, (-(-expected // PAGE) * PAGE,), np.uint8)
    if (found := file.read(raw, expected, past_cache)) != expected:
        raise ChunkError(file.location, f"has {found} bytes instead of {expected}")
    if checked and checksum(raw[:size]) != raw[size:expected].tobytes():
        raise ChunkError(file.location, "fails its checksum")
    return raw[:size].view(dtype).reshape(shape)


def write_chunk(path: Path, values: NDArray[Any], shape: tuple[int, ...], staging: Path) -> None:
    """Write a checksummed chunk, padded to `shape`. It appears whole, so a task may safely run twice."""
    if values.shape != shape or not values.flags.c_contiguous or values.dtype != values.dtype.newbyteorder("<"):
        padded = reused_buffer("written", shape, values.dtype.newbyteorder("<"))
        if values.shape != shape:
            padded[...] = 0
        padded[tuple(map(slice, values.shape))] = values
        values = padded
    with whole_file(path, staging) as file:
        file.write(values.reshape(-1).view(np.uint8).data)
        file.write(checksum(values))
