"""The files that a job reads: no output may replace them, and they may not change under it."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from fastjit.errors import InputError

ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")


class State(NamedTuple):
    """What writing to a file, or putting another in its place, alters."""

    size: int
    modified: int
    changed: int


@dataclass(frozen=True)
class Source:
    """A local file, or a folder such as a store, as it was when it was opened."""

    path: str  # absolute
    state: State | None  # None if it is not to be watched

    @classmethod
    def watched(cls, path: str | os.PathLike[str]) -> Source:
        absolute = os.path.join(os.getcwd(), path)  # noqa: PTH109, PTH118  (pathlib is slow for a file a pulse)
        return cls(absolute, _state(absolute))

    @property
    def has_changed(self) -> bool:
        return self.state is not None and _state(self.path) != self.state


def _state(path: str) -> State | None:
    """A store's is that of its metadata, since other things may be saved in its folder."""
    candidates = [f"{path}/{mark}" for mark in ZARR_MARKS] if os.path.isdir(path) else [path]  # noqa: PTH112
    for candidate in candidates:
        try:
            status = os.stat(candidate)  # noqa: PTH116
        except (OSError, ValueError):
            continue
        return State(status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return None


def sources_of(*inputs: Any) -> tuple[Source, ...]:
    """The files behind any of these that is a path, or an array that knows its file. They are not watched."""
    paths = (_path_of(one) for one in inputs)
    return tuple(Source(str(Path(path).expanduser().absolute()), None) for path in paths if path)


def _path_of(thing: Any) -> str | os.PathLike[str] | None:
    encoding = getattr(thing, "encoding", None)
    for path in (
        thing,
        getattr(thing, "filename", None),  # numpy.memmap
        encoding.get("source") if isinstance(encoding, dict) else None,  # xarray
        getattr(getattr(thing, "store", None), "root", None),  # Zarr
    ):
        if isinstance(path, str | os.PathLike):
            return path
    return None


def check_not_inputs(targets: Iterable[Path], sources: Iterable[Source], own_folder: Path | None = None) -> None:
    """Refuse to replace a file or folder that is a source, lies in one, or holds one.

    The targets are no part of a store in which their `own_folder` was merely put.
    """
    existing = {target: target.resolve() for target in targets if target.exists()}
    if not existing:
        return
    paths = [Path(source.path) for source in sources]
    identities = {_identity(path) for path in paths}
    holders = set()
    for folder in {path.parent for path in paths}:
        real = folder.resolve()
        holders.update([real, *real.parents])
    identities.discard(None)
    if own_folder:
        identities -= {_identity(outer) for outer in own_folder.resolve().parents}
    for target, real in existing.items():
        if real in holders or any(_identity(place) in identities for place in (real, *real.parents)):
            raise InputError(f"{target}: it is one of the inputs, or a part of one; choose another -o.")


def _identity(path: Path) -> tuple[int, int] | None:
    """The same for all the names of a file."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino
